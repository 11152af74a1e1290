"""Discrete links under coupling, budgets, exclusions and reaches."""

import json

import numpy as np
import pytest
from conftest import close, seeds
from reference import (
    combinatorial_case,
    coupled_case,
    links_control,
    random_case,
    shares,
    stationary,
)

import pr_models as pr
from pr_models.compiled.facultative import is_facultative
from pr_models.problems.problem import model_of
from pr_models.results.certificate import AnchoredCertificate
from pr_models.solvers.certificates.bound import prove
from pr_models.solvers.certificates.old_formats.old_bounds import rank_ranges
from pr_models.solvers.discrete import stages


def check(case, method, via="highspy"):
    problem, optimum = case.problem(), case.optimum()
    if optimum is None:
        with pytest.raises(pr.InfeasibleError):
            pr.solve(problem, method, via)
        return
    solution = pr.solve(problem, method, via)
    assert (solution.status, solution.value) == ("optimal", close(optimum, 1e-6))
    assert case.sense * solution.checked_bound >= case.sense * optimum - 1e-11
    assert {change.action for change in solution.changes} <= {"add", "remove"}
    assert pr.verify(problem, solution).solution.bound_source == solution.bound_source


@pytest.mark.parametrize("seed", seeds(6))
def test_counts_and_reaches_match_enumeration(seed, monkeypatch):
    # A tree's bounds leave out `reaches`, so HiGHS may as well take over early.
    monkeypatch.setattr(stages, "TUNING", stages.TUNING._replace(small_tree_work=0.5))
    check(combinatorial_case(seed), "auto")
    check(combinatorial_case(seed), "milp", ["highspy", "cvxpy", "pyomo"][seed % 3])


@pytest.mark.parametrize("seed", seeds(5))
def test_coupling_matches_enumeration(seed):
    check(coupled_case(seed, kinds=[links_control]), "auto")
    check(random_case(seed, kinds=[links_control]), "milp")


@pytest.mark.parametrize("seed", seeds(5))
def test_links_beside_weights(seed):
    """The optimum is the best, over the discrete actions, of a programme in the weights alone."""
    case = next(
        c
        for c in (coupled_case(100 * seed + k, most=200) for k in range(100))
        if len(set(map(type, c.controls))) == 2
    )
    pages = next(control.pages for control in case.controls if isinstance(control, pr.Links))
    strategies, tests, best = case.strategies(), case.tests, []
    for rows in np.unique(strategies[:, list(pages)], axis=0):
        same = (strategies[:, list(pages)] == rows).all(axis=(1, 2))
        case.strategies, case.tests = lambda s=strategies[same]: s, [(k, e[same]) for k, e in tests]
        best += [value for value in [case.relaxed_optimum()] if value is not None]
    if best:
        assert pr.solve(case.problem()).value == close(
            case.sense * max(case.sense * v for v in best), 1e-6
        )
    else:
        with pytest.raises(pr.InfeasibleError):
            pr.solve(case.problem())


@pytest.mark.parametrize("seed", seeds(15))
def test_any_anchor_gives_a_bound(seed):
    case, random = combinatorial_case(seed), np.random.default_rng(seed)
    model, optimum = model_of(case.problem()), case.optimum()
    action_sets = model.action_sets.expanded()
    low, high = rank_ranges(model, action_sets)
    feasible = np.all([(abs(e) if k == "==" else e) <= 1e-11 for k, e in case.tests], axis=0)
    ranks = stationary(case.transitions(case.strategies()[feasible]))
    assert ((low - 1e-15 <= ranks) & (ranks <= high + 1e-15)).all()
    for _ in range(0 if optimum is None else 5):
        flips = is_facultative(action_sets) & (random.random(len(action_sets.owner)) < 0.3)
        anchor = {
            "source": action_sets.entries.source[flips],
            "target": action_sets.entries.target[flips],
            "probes": np.arange(random.integers(case.n)),
        }
        prices = random.random(len(case.tests)) * random.choice([0, 0.01, 0.3])
        bias = case.sense * pr.mean_reward(
            case.graph, case.objective.expression, case.damping, case.z, case.Z
        )
        assert (
            prove(model, AnchoredCertificate(bias, prices, **anchor)).bound
            >= case.sense * optimum - 1e-11
        )


def exact_greedy(graph, boosted, editable, budget):
    weights, chosen = graph.to_scipy().toarray(), 0

    def value(link=None):
        tried = weights.copy()
        tried[link or ([], [])] = 1
        S = shares(tried)
        P = 0.85 * (S + (1 - S.sum(1, keepdims=True)) / len(S)) + 0.15 / len(S)
        return stationary(P)[boosted].sum()

    while chosen < budget:
        best = max(
            ((i, j) for i in editable for j in boosted if i != j and not weights[i, j]), key=value
        )
        weights[best], chosen = value(best) > value(), chosen + 1
    return value()


@pytest.mark.parametrize("seed", seeds(3))
def test_greedy_is_never_worse_than_exact_greedy(seed):
    web = pr.instances.web_graph(60, 3, seed)
    boosted = np.random.default_rng(seed).choice(60, 1 + seed % 3, replace=False).tolist()
    problem = pr.boost(web, boosted, 5, editable="all")
    solution = pr.solve(problem, "greedy")
    assert solution.value >= exact_greedy(web, boosted, range(60), 5) - 1e-12
    assert len(solution.changes) <= 5
    assert (
        pr.verify(problem, solution).solution.bound
        >= pr.solve(problem, "milp", time_limit=0.5).value
    )


def test_suggest(cli, tmp_path):
    graph = pr.instances.path("sqlite-docs").with_suffix(".csv.gz")
    options = "--links", 4, "--edit", "lang_*", "--per-page", 1, "--protect", "c3ref/open.html"
    status, out, _ = cli(
        "suggest",
        graph,
        "--boost",
        "security.html",
        "backup.html",
        *options,
        "--json",
        "--out",
        tmp_path,
    )
    result = json.loads(out)
    sources = [link["source"] for link in result["links"]]
    assert (status, len(set(sources))) == (0, 4)
    assert all(source.startswith("lang_") for source in sources)
    assert sum(link["gain"] for link in result["links"]) == close(
        result["value"] - result["baseline"]
    )
    assert result["constraints"]["keep c3ref/open.html"]["slack"] >= 0


def test_suggest_edits_only_crawled_pages_of_the_same_site():
    a, b = "https://a.org/", "https://b.org/"
    web = pr.Graph.from_edges([(a, b), (b, a), (b, a + "pdf"), (a + "new", a), (a, a + "pdf")])
    assert [change.source for change in pr.solve(pr.boost(web, a + "new")).changes] == [a]


def test_fragile_links(nine):
    links, weights = (
        [("2", "1"), ("5", "1"), ("1", "2"), ("9", "1")],
        nine.graph.to_scipy().toarray(),
    )
    for budget in (None, 1):
        ranks = []
        for flags in np.ndindex(2, 2, 2, 2):
            tried = weights.copy()
            for link, flag in zip(links, flags, strict=True):
                place = tuple(map(nine.graph.index, link))
                tried[place] = abs(tried[place] - flag)
            ranks += [pr.pagerank(pr.Graph(tried))[0]] * (sum(flags) <= (budget or 4))
        found = [pr.solve(problem).value for problem in pr.fragile(nine.graph, "1", links, budget)]
        assert found == [close(min(ranks)), close(max(ranks))]


def test_a_search_bound_is_labelled(nine, no_tree):
    solution = pr.solve(nine.replace(constraints=[pr.rank("1") <= 0.2]))
    assert (solution.method, solution.bound_source) == ("milp", "search")
    assert solution.checked_bound > solution.bound
    assert "NOT rechecked" in repr(pr.verify(solution.problem, solution))
    for native in (
        pr.to_cvxpy(solution.problem, whole=True),
        pr.to_pyomo(solution.problem, whole=True),
    ):
        assert native.solve().value == close(solution.value)


def test_not_found_and_infeasible_differ(nine, request):
    problem = nine.replace(
        controls=pr.Links(["3", "4"], add=["1", "2"]), constraints=[pr.rank("1") == 0.2]
    )
    with pytest.raises(pr.InfeasibleError) as proved:
        pr.solve(problem)
    assert proved.value.certificate is not None
    request.getfixturevalue("no_tree")
    with pytest.raises(pr.NoStrategyError, match="does not prove"):
        pr.solve(problem, "lp")
    with pytest.raises(pr.InfeasibleError, match="search"):
        pr.solve(problem)


@pytest.mark.parametrize("name", ["hollins-coupled", "cnr-coupled"])
def test_real_crawls(shared, name):
    problem = pr.read_problem(shared / "cases" / f"{name}.toml")
    solution = pr.verify(problem, pr.solve(problem, gap=1e-4)).solution
    assert (solution.relaxed, solution.bound_source) == (False, "certificate")
    assert solution.gap <= 1e-4
    assert all(result.slack >= 0 for result in solution.constraints.values())


def test_a_bound_from_highs_is_marked_wherever_the_status_is_shown(nine, no_tree, tmp_path):
    problem = nine.replace(controls=pr.Links(["3", "4"], add="all"))
    problem = problem.replace(constraints={"cap": pr.rank("1") <= 0.15})
    solution = pr.solve(problem)
    assert (solution.status, solution.bound_source) == ("optimal", "search")
    solution.write(tmp_path)
    assert "NOT rechecked" in (tmp_path / "report.html").read_text("utf-8")
    shown = (
        solution,
        pr.verify(problem, tmp_path),
        pr.sweep(problem, "cap", [0.15]),
        pr.compare(problem),
    )
    for own in shown:
        assert "optimal (HiGHS's search, NOT rechecked)" in repr(own)
