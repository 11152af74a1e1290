"""Walks that end, through the native models, the studies, files and reports."""

import pickle

import cvxpy as cp
import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from conftest import close, seeds
from crossed.judge import check_strategy
from crossed.walks import PlainWalk, WordsWalk

import pr_models as pr

PAGES = ["home", "blog", "shop", "cart", "paid"]
LINKS = "home blog, home shop, blog home, shop home, shop cart, cart shop, cart paid, paid home"
WEB = pr.Graph([[float(f"{a} {b}" in LINKS) for b in PAGES] for a in PAGES], PAGES)
GOING_ON = {"home": 0.6, "blog": 0.4, "shop": 0.8, "cart": 0.9}
CONTROL = pr.Links(["blog", "home", "paid"], add=["shop", "cart"], max_added=1)
WALK = {"until": "paid", "teleport": {"home": 3, "blog": 1}}
FUNNEL = pr.Problem(WEB, CONTROL, maximize=pr.visits("paid"), damping=GOING_ON, **WALK)
HITTING = pr.Problem(WEB, CONTROL, minimize=pr.visits(PAGES[:-1]), damping=1, **WALK)
#: No relaxed programme holds counts or a ratio, and a huge penalty defeats the reference.
UNFIT = "links(", "added(", "removed(", "reaches(", " / ", "1e+09"
BOTH = pytest.mark.parametrize("problem", [FUNNEL, HITTING], ids=["funnel", "hitting"])


def iterated(problem, dampings=None, steps=2000):
    """Value iteration, as a user would write it."""
    links = WEB.to_scipy().toarray() > 0
    if dampings is None:
        dampings = [0.6, 0.4, 0.8, 0.9, 0] if problem is FUNNEL else [1, 1, 1, 1, 0]
    reward, best = (np.eye(5)[4], max) if problem is FUNNEL else (1 - np.eye(5)[4], min)
    rows = [[row] for row in links]
    for page in (0, 1, 4):
        rows[page] += [links[page] | (np.arange(5) == new) for new in (2, 3)]
    values = np.zeros(5)
    for _ in range(steps):
        ahead = [best(values[row].mean() for row in own) for own in rows]
        before, values = values, reward + np.multiply(dampings, ahead)
        if np.array_equal(before, values):
            break
    return values


def drawn(seed):
    """A crossed case that has a relaxed optimum."""
    for attempt in range(100 * seed, 100 * seed + 100):
        case = (WordsWalk if seed % 3 == 2 else PlainWalk)(attempt)
        quantities = [case.objective, *(rule[0] for rule in case.constraints.values())]
        is_unfit = any(word in str(q.expression) for q in quantities for word in UNFIT)
        if case.stuck is None and not is_unfit:
            case.relax = True
            if np.isfinite(optimum := case.optimum()):
                return case, case.sense * optimum
    raise AssertionError("no case was drawn")


@pytest.mark.parametrize("seed", seeds(3))
def test_every_form_finds_the_optimum_of_a_crossed_case(seed, tmp_path):
    case, optimum = drawn(seed)
    problem, due = case.problem(), pytest.approx(optimum, rel=1e-5, abs=1e-6)
    builders = [pr.to_cvxpy]
    try:
        pr.export(problem, tmp_path / "walk.lp")
    except pr.InputError as error:
        assert "not piecewise linear" in str(error)  # noqa: PT017
    else:
        builders.append(pr.to_pyomo)
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.readModel(str(tmp_path / "walk.lp"))
        highs.run()
        assert highs.getObjectiveValue() == due
    for build in builders:
        for form in ("sparse", "reduced", "dense"):
            solution = build(problem, form=form).solve()
            assert solution.value == due
            assert pr.verify(problem, solution).status == solution.status


@pytest.mark.parametrize("seed", seeds(4))
def test_exact_mode_and_audit_on_a_crossed_case(seed):
    cases = (PlainWalk(56 * attempt) for attempt in range(20 * seed, 20 * seed + 20))
    case = next(c for c in cases if c.stuck is None and c.has_whole_links and c.enumerated)
    problem, optimum = case.problem(), case.sense * case.optimum()
    solution = pr.solve(problem, exact=True)
    check_strategy(case, solution)
    assert float(solution.exact) == close(optimum)
    assert case.z @ solution.bias == close(optimum)
    assert pr.why(solution).first_order_gain <= 1e-8 * (1 + abs(optimum))
    assert pr.explain(problem)
    for S in case.strategies[:: len(case.strategies) // 3 + 1]:
        found = pr.audit(problem, strategy=pr.Graph(S))
        assert found.value == close(case.objective.values(S[None])[0])
        assert found.passed == (abs(found.value - optimum) <= 1e-6 * abs(optimum) + 1e-12)


@BOTH
def test_the_bias_is_the_value_from_each_page(problem):
    solution, values = pr.solve(problem), iterated(problem)
    assert solution.bias == close(values)
    assert pr.why(solution).bias == close(values)
    assert pr.audit(problem, values, solution.graph)
    assert not pr.audit(problem, values + 1)
    assert {link.verdict for link in pr.why(solution).links("paid")} == {"indifferent"}


def test_visits_have_the_same_bias_under_one_damping(nine):
    site = nine.controls[0].pages
    problem, bias = nine.replace(maximize=pr.visits(site)), pr.solve(nine).bias
    solution = pr.solve(problem)
    assert solution.bias == close(bias)
    assert pr.why(solution).bias == close(bias)
    assert pr.mean_reward(solution.graph, pr.visits(site)) == close(bias)
    assert pr.audit(problem, bias)
    losses = [pr.audit(stated, strategy=nine.graph).pages[0].size for stated in (nine, problem)]
    assert losses[0] == close(0.15 * losses[1])


@pytest.mark.parametrize(
    ("problem", "slip", "words"),
    [
        (FUNNEL, lambda: iterated(FUNNEL, [0.6, 0.4, 0.8, 0.9, 0.9]), "the walk goes on"),
        (FUNNEL, lambda: iterated(FUNNEL, [0.7] * 4 + [0]), "0.7, not each page's own"),
        (FUNNEL, lambda: iterated(FUNNEL) - np.eye(5)[4], "counted on arrival"),
        (HITTING, lambda: iterated(HITTING, [0.99] * 4 + [0]), "0.99, not 1."),
        (HITTING, lambda: iterated(HITTING, steps=20), "after 20 from 0"),
        (HITTING, lambda: -iterated(HITTING), "Change their sign"),
    ],
)
def test_audit_names_the_slip(problem, slip, words):
    found = pr.audit(problem, slip())
    assert not found
    assert words in found.diagnosis[0]


def test_audit_does_not_evaluate_a_forbidden_trap():
    shares = np.eye(5)[[1, 0, 3, 4, 0]]
    found = pr.audit(HITTING, iterated(HITTING), shares)
    assert not found.admissible
    assert np.isnan(found.value)
    assert "home" in {finding.page for finding in found.pages}


@pytest.mark.parametrize("form", ["sparse", "reduced", "dense"])
def test_an_added_constraint_is_adopted_and_proved(form):
    rule = pr.visits({("blog", "cart"): 1}) + pr.visits("shop") <= 0.45
    due = pr.solve(FUNNEL.replace(constraints=[rule]), relax=True).value
    assert due < pr.solve(FUNNEL).value - 1e-3
    ours, theirs = pr.to_cvxpy(FUNNEL, form=form), pr.to_pyomo(FUNNEL, form=form)
    flow = ours.link_flow[ours.links.index(("blog", "cart"))]
    ours.constraints.append(0.4 * flow + ours.expression(pr.visits("shop")) <= 0.45)
    theirs.model.cap = pyo.Constraint(expr=2 * theirs.expression(rule.left) <= 0.9)
    for solution in (ours.solve(), theirs.solve()):
        assert (solution.status, solution.value) == ("optimal", close(due))
        assert len(solution.constraints) == 1


@pytest.mark.parametrize("form", ["sparse", "dense"])
def test_a_concave_objective_is_proved_and_the_links_of_a_goal_are_left_to_the_solver(form):
    native = pr.to_cvxpy(FUNNEL, form=form)
    native.objective = cp.Maximize(cp.log(native.expression(pr.visits("paid"))))
    native.constraints.append(native.link_flow[native.links.index(("paid", "shop"))] <= 1)
    solution = native.solve()
    assert solution.checked_bound == close(np.log(pr.solve(FUNNEL).value), 1e-6)
    assert not solution.constraints


def test_the_gradient_is_the_slope():
    moved = WEB.to_scipy().toarray().astype(float)
    moved[2, [0, 3]] += -2e-6, 2e-6  # the share of each link moves by 1e-6
    graph = pr.Graph(moved, PAGES)
    after = pr.evaluate(graph, FUNNEL.objective, GOING_ON, **WALK)
    slope = (after - pr.solve(FUNNEL).baseline) / (0.8 * 1e-6)
    slopes = pr.gradient(FUNNEL)
    assert slopes["shop", "cart"] - slopes["shop", "home"] == close(slope, 1e-4)
    assert not slopes.block("paid").any()


def test_the_other_studies():
    value = pr.solve(HITTING).value
    assert pr.solve(pickle.loads(pickle.dumps(HITTING))).value == value
    assert "at damping 1, until a walk reaches" in repr(HITTING)
    assert pr.sweep(HITTING, "damping", [0.5, 1]).rows[1]["value"] == value
    example = pr.explain(FUNNEL).partition("Your problem")[2]
    assert "α = (0.6, 0.4, 0.8, 0.9, 0)" in example
    assert f"x[5] = {pr.solve(FUNNEL).value:.4g}" in example
    assert "π" not in example
    comparison = pr.compare(FUNNEL)
    assert comparison.agree
    assert sum(trial.optimum is not None for trial in comparison.trials) == 2
    _, highest = pr.fragile(WEB, "cart", [("blog", "cart")], damping=GOING_ON, **WALK)
    solution = pr.solve(highest)
    assert solution.value == close(solution.rank[3])
    chain = pr.Graph.from_edges([(k, k + 1) for k in range(9)])
    error = pr.crawl_error(chain, pr.visits("0"), "0", np.linspace(0, 0.5, 10))
    assert error == close(pr.crawl_error(chain, pr.rank("0"), "0", 0.5))


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: pr.to_cvxpy(FUNNEL).rank, r"rank needs one damping.*visits\(pages"),
        (lambda: pr.to_pyomo(FUNNEL, form="dense").rank, "rank needs one damping"),
        (lambda: pr.to_cvxpy(FUNNEL).occupation, "occupation needs one damping"),
        (lambda: pr.to_cvxpy(FUNNEL, form="dense").expression(pr.rank("cart")), "per step"),
        (lambda: pr.audit(FUNNEL, transitions=np.eye(5)), "Give the shares S"),
        (lambda: pr.sweep(FUNNEL, "damping", [0.5]), "the damping is a table"),
        (lambda: pr.boost(WEB, "cart", until="paid"), r"maximise visits\(pages\)"),
        (lambda: pr.MDP.from_problem(FUNNEL), "from_problem needs one damping"),
        (lambda: pr.crawl_error(WEB, pr.visits("cart"), "home", [1, 1, 1, 1, 0]), "below 1"),
    ],
)
def test_a_refusal_gives_the_remedy(call, words):
    with pytest.raises(pr.InputError, match=words):
        call()


STATED = """
graph = "links.csv"
damping = {damping}
until = {until}
teleport = {{ home = 3, blog = 1 }}
tables.going_on = "going-on.csv"
sets.goal = ["paid"]
objective.maximize = "visits(goal)"
control = {{ kind = "links", pages = ["blog", "home"], add = ["shop", "cart"], max_added = 1 }}
"""


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = (",".join(link.split()) for link in LINKS.split(","))
    (tmp_path / "links.csv").write_text("\n".join(["source,target", *rows]))
    rows = (f"{page},{damping}" for page, damping in (GOING_ON | {"paid": 1}).items())
    (tmp_path / "going-on.csv").write_text("\n".join(["page,damping", *rows]))
    (tmp_path / "goal.txt").write_text("paid\n")
    return tmp_path


@pytest.mark.parametrize(
    ("damping", "until"), [('"going_on"', '"goal"'), ('"going-on.csv"', '{ file = "goal.txt" }')]
)
def test_a_result_verifies_after_its_sources_are_gone(damping, until, files, cli):
    (files / "funnel.toml").write_text(STATED.format(damping=damping, until=until))
    status, out, _ = cli("solve", "funnel.toml", "--out", "result")
    assert status == 0
    assert "with a damping for each page, until a walk reaches" in out
    assert "with a damping for each page" in (files / "result" / "report.html").read_text("utf-8")
    (files / "going-on.csv").write_text(
        "page,damping\nhome,0.5\nblog,0.5\nshop,0.5\ncart,0.5\npaid,0"
    )
    with pytest.raises(pr.VerificationError):
        pr.verify(pr.read_problem("funnel.toml"), "result")
    for name in ("links.csv", "going-on.csv", "goal.txt"):
        (files / name).unlink()
    assert pr.verify("result").solution.value == close(iterated(FUNNEL) @ [0.75, 0.25, 0, 0, 0])


def test_the_commands_take_a_table_of_dampings(files, cli):
    status, out, _ = cli("rank", "links.csv", "--damping", "going-on.csv")
    ranks = dict(line.split(",") for line in out.splitlines()[1:])
    assert [float(ranks[page]) for page in PAGES] == close(pr.pagerank(WEB, GOING_ON | {"paid": 1}))
    (files / "edits.csv").write_text("source,target,action\npaid,paid,add\npaid,home,remove\n")
    for words, message in [
        ("what-if links.csv edits.csv --damping going-on.csv", 'no path leads from page "paid"'),
        ("suggest links.csv --boost cart --damping going-on.csv", "under one damping"),
        ("rank links.csv --damping 0,85", "give a number such as 0.85"),
    ]:
        status, _, err = cli(*words.split())
        assert status == 2
        assert message in err
