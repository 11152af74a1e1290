"""Each rule of the checker catches what it should, and the tests notice if it stops doing so."""

import ast
import copy
import json
import shutil
import types
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import ROOT, close

import pr_models as pr
from pr_models.problems.problem import model_of
from pr_models.results.solution import strategy_of
from pr_models.solvers.certificates import admissibility, checker

#: Page h links to a and b, which link back. Page c is dangling.
WEB = pr.Graph.from_edges([("h", "a"), ("h", "b"), ("a", "h"), ("b", "h")], ["c"])
HALF = {"a": 0.5, "b": 0.5}
THIRDS = {"a": 1 / 3, "b": 1 / 3, "c": 1 / 3}
DEAL = pr.Choices({"deal": {"add": [("h", "c")], "remove": [("h", "a")]}})


def links(**options):
    return pr.Links("h", **{"add": "all", "remove": "all", **options})


def weights(**options):
    return pr.Weights("h", **{"add": "all", **options})


#: The control; a row of h that it allows and one that it does not; and the cause.
WHOLE = [
    (links(add=["a"]), HALF, THIRDS, 'link to "c" is forbidden'),
    (links(add=[("h", "a")]), HALF, THIRDS, 'link to "c" is forbidden'),
    (links(), {"c": 1}, {"h": 1}, 'link to "h" is forbidden'),
    (links(self_links=True), {"h": 1}, {"h": 1, "jump": 0.5}, "do not add up to 1"),
    (links(remove=["a"]), {"b": 1}, {"a": 1}, 'link to "b" is obligatory'),
    (links(remove=[("h", "a")]), {"b": 1}, {"jump": 1}, 'link to "b" is obligatory'),
    (links(min_links=2), HALF, {"a": 1}, "min_links = 2"),
    (links(max_links=1), {"a": 1}, HALF, "max_links = 1"),
    (links(max_links=1), {"jump": 1}, {}, "max_links = 1"),
    (links(max_added=0), HALF, THIRDS, "max_added = 0"),
    (links(max_removed=1), {"a": 1}, {"c": 1}, "max_removed = 1"),
    (links(max_changed=1), THIRDS, {"a": 0.5, "c": 0.5}, "max_changed = 1"),
    (DEAL, {"b": 0.5, "c": 0.5}, THIRDS, '"deal" is made only in part'),
    (DEAL, {"b": 0.5, "c": 0.5}, {"c": 1}, 'link to "b" is obligatory'),
    (pr.Links("h", add="c", undirected=True, max_links=2), HALF, THIRDS, "max_links = 2"),
    (links(), THIRDS, {"a": 0.6, "b": 0.4}, "not those of discrete links"),
    (links(), {"jump": 1}, {"a": 0.5, "jump": 0.5}, "not those of discrete links"),
    (weights(), {"a": 1}, {"a": 1.5, "b": -0.5}, "negative share"),
    (weights(freedom=0.4), {"a": 0.7, "b": 0.3}, {"a": 0.71, "b": 0.29}, "than freedom allows"),
    (weights(), {"c": 1}, {"a": 0.5, "jump": 0.5}, "jump has too large a share"),
    (weights(min_share=0.2), {"a": 0.8, "b": 0.2}, {"a": 1}, "less than min_share"),
    (weights(min_share={("h", "c"): 0.2}), {"a": 0.8, "c": 0.2}, HALF, "less than min_share"),
    (weights(max_share=0.5), HALF, {"a": 0.4, "c": 0.6}, "more than max_share"),
    (weights(max_share={("h", "b"): 0}), {"a": 1}, HALF, "more than max_share"),
    (weights(where=pr.share("a") <= 0.4), THIRDS, HALF, "its row violates"),
    (weights(where=pr.share("a") >= 0.4), HALF, THIRDS, "its row violates"),
    (weights(where=pr.share("a") == 0.5), HALF, THIRDS, "its row violates"),
    (weights(where=pr.moved("l1") <= 0.7), THIRDS, {"a": 1}, "its row violates"),
    (weights(where=pr.moved("l2") <= 0.6), THIRDS, {"a": 1}, "its row violates"),
]
RELAXED = [
    (links(remove=["a"]), {"a": 0.4, "b": 0.6}, {"a": 0.6, "b": 0.4}, "an obligatory link"),
    (links(remove=["a"]), {"b": 1}, {"b": 0.5, "jump": 0.5}, "its jump is forbidden"),
    (links(max_removed=1), {"a": 0.9, "b": 0.1}, {"jump": 1}, "its jump is forbidden"),
    (links(min_links=1), {"c": 1}, {"jump": 1}, "its jump is forbidden"),
    (links(min_links=2), THIRDS, {"a": 0.6, "b": 0.4}, "min_links = 2"),
    (links(max_removed=1), {"a": 0.5, "c": 0.5}, {"a": 0.4, "c": 0.6}, "max_removed = 1"),
    (links(remove=["a"], max_links=2), {"a": 0.25, "b": 0.5, "c": 0.25}, THIRDS, "max_links = 2"),
    (links(max_added=0, max_links=1), {"a": 0.3, "b": 0.3, "jump": 0.4}, THIRDS, "max_added = 0"),
]
CASES = [(*case, False) for case in WHOLE] + [(*case, True) for case in RELAXED]
CASES.append((pr.Links("a"), HALF, {"a": 1}, "under no control", False))
CASES.append((pr.Links("a"), HALF, {"a": 0.6, "b": 0.4}, "under no control", False))
CASES.append((pr.Links("a"), HALF, {**HALF, "c": 1e-12}, "under no control", False))
STEERED = [
    (pr.Teleport("all", 0.4), [0.55, 0.15, 0.15, 0.15], [0.6, 0.1, 0.15, 0.15], "freedom allows"),
    (pr.Teleport("h", 0.4), [0.55, 0.15, 0.15, 0.15], [0.5, 0.2, 0.15, 0.15], "not among"),
    (pr.Teleport("all", min_share=0.1), [0.7, 0.1, 0.1, 0.1], [0.8, 0, 0.1, 0.1], "min_share"),
    (pr.Teleport("all", max_share=0.5), [0.5, 0.5, 0, 0], [0.6, 0.4, 0, 0], "max_share"),
    (pr.Teleport("all"), [0.5, 0.5, 0, 0], [0.5, 0.4, 0, 0], "does not add up to 1"),
]
CASES += [(*case, False) for case in STEERED]
PROBLEMS = [pr.Problem(WEB, case[0], maximize=pr.rank("a")) for case in CASES]


def rows(shares):
    """A row of page h; or a list of the shares of h, a, b and c in the teleportation."""
    table = np.zeros((5, 5))
    if isinstance(shares, list):
        table[-1, [WEB.index(name) for name in "habc"]] = shares
        return sp.csr_array(table)
    for name, share in shares.items():
        table[WEB.index("h"), -1 if name == "jump" else WEB.index(name)] = share
    return sp.csr_array(table)


def is_judged_rightly(module, place):
    _, good, bad, cause, relaxed = CASES[place]
    causes = [fault.cause for fault in module.violations(PROBLEMS[place], rows(bad), relaxed)]
    passes = not list(module.violations(PROBLEMS[place], rows(good), relaxed))
    return passes and any(cause in found for found in causes)


@pytest.mark.parametrize("place", range(len(CASES)))
def test_each_rule_tells_a_good_row_from_a_bad_one(place):
    assert is_judged_rightly(admissibility, place)


TREE = ast.parse(Path(admissibility.__file__).read_text("utf-8"))
FLIPPED = {ast.Lt: ast.GtE, ast.Gt: ast.LtE, ast.LtE: ast.Gt, ast.NotEq: ast.Eq, ast.Eq: ast.NotEq}


def planted_faults():
    """The checker with one rule left out, or one comparison reversed, in every possible way."""
    for place, node in enumerate(ast.walk(TREE)):
        is_rule = isinstance(node, ast.Expr) and isinstance(node.value, ast.Yield | ast.YieldFrom)
        if is_rule or (isinstance(node, ast.Compare) and type(node.ops[0]) in FLIPPED):
            yield pytest.param(place, id=ast.unparse(node)[:70])


@pytest.mark.parametrize("place", list(planted_faults()))
def test_a_fault_planted_in_any_rule_is_noticed(place):
    tree = copy.deepcopy(TREE)
    node = list(ast.walk(tree))[place]
    if isinstance(node, ast.Compare):
        node.ops[0] = FLIPPED[type(node.ops[0])]()
    else:
        node.value = ast.YieldFrom(ast.Tuple([], ast.Load()))
    faulty = types.ModuleType(admissibility.__name__)
    exec(compile(ast.fix_missing_locations(tree), "faulty", "exec"), vars(faulty))

    def notices(case):
        try:
            return not is_judged_rightly(faulty, case)
        except (AttributeError, IndexError, RuntimeWarning, pr.InputError):
            return True

    assert any(map(notices, range(len(CASES))))


@pytest.fixture
def fair():
    web = pr.Graph.from_edges([("h", "a"), ("h", "b"), ("a", "h"), ("b", "h")])
    control = pr.Links("h", remove="all", max_links=1)
    return pr.Problem(web, control, maximize=pr.min(pr.rank("a"), pr.rank("b")))


def test_max_links_holds_on_a_page_that_violates_it_as_given(fair):
    solution = pr.solve(fair)
    assert (solution.status, solution.value) == ("optimal", close(10 / 47))
    assert solution.graph.link_count == 2
    assert pr.solve(fair, relax=True).value == close(19 / 74, 1e-6)


@pytest.mark.parametrize("method", ["auto", "lp", "lagrangian", "milp"])
def test_a_limit_that_forces_a_removal_makes_a_ban_on_removals_infeasible(fair, method):
    for objective in (fair.objective, pr.rank("a")):
        banned = fair.replace(maximize=objective, constraints={"keep": pr.removed(all, all) <= 0})
        with pytest.raises(pr.InfeasibleError, match="It is proved") as refusal:
            pr.solve(banned, method)
        assert refusal.value.conflict == ("keep",)


def test_verify_rejects_a_released_result_that_violates_a_limit(tmp_path):
    """The result was written by the release of format 1, which called it optimal."""
    folder = ROOT / "tests" / "unsound" / "1"
    problem = pr.read_problem(folder / "over-the-limit.toml")
    with pytest.raises(pr.VerificationError, match=r'page "h" .* max_links = 1'):
        pr.verify(problem, folder / "over-the-limit")
    # As a mixture of single links, the same row is sound.
    shutil.copytree(folder / "over-the-limit", tmp_path / "relaxed")
    file = tmp_path / "relaxed" / "result.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"relaxed": True}))
    assert pr.verify(problem, tmp_path / "relaxed").status == "optimal"


def test_a_mistake_in_the_compiled_controls_cannot_reach_the_user(nine):
    problem = nine.replace(controls=pr.Links(["3", "4"], add="all", max_added=1))
    model_of(problem).action_sets.rules.limits[:, 2] = 5
    with pytest.raises(pr.Error, match=r"the checker rejects .* max_added = 1"):
        pr.solve(problem)


def test_a_mistake_in_a_compiled_expression_cannot_reach_the_user(nine):
    halved = nine.replace()
    model_of(halved).objective.reward.page[:] /= 2
    with pytest.raises(pr.Error, match="that bound is false"):
        pr.solve(halved)
    capped = nine.replace(constraints={"cap": pr.rank("1") <= 0.2})
    model_of(capped).couplings[0].excess.reward.page[:] /= 2
    with pytest.raises(pr.NoStrategyError, match='"cap"'):
        pr.solve(capped, relax=True)


def test_a_wrong_pagerank_is_not_believed(nine):
    solution = pr.solve(nine)
    with pytest.raises(pr.Error, match="misses its equation"):
        checker.assess(nine, strategy_of(solution), np.roll(solution.rank, 1))


def test_a_huge_penalty_that_goes_unused_widens_no_tolerance(nine):
    small = 1e-3 * nine.objective - 1e12 * pr.clicks("1", "9")
    stopped = pr.solve(nine.replace(maximize=small), "value-iteration", time_limit=0)
    assert stopped.status == "feasible"
    best = pr.solve(nine)
    capped = nine.replace(constraints={"cap": pr.rank("1") + 1e12 * pr.clicks("1", "9") <= 0.2})
    assert checker.assess(capped, strategy_of(best), best.rank).violated == ["cap"]


def test_moved_counts_a_link_that_max_share_closes():
    control = pr.Weights("h", add="all", max_share={("h", "b"): 0}, where=pr.moved("l1") <= 1.2)
    solution = pr.solve(pr.Problem(WEB, control, maximize=pr.rank("c")))
    shares = {change.target: change.share for change in solution.changes}
    assert shares == pytest.approx({"a": 0.4, "b": 0, "c": 0.6}, abs=1e-5)


@pytest.mark.parametrize("via", ["highspy", "cvxpy", "pyomo"])
@pytest.mark.parametrize(("distance", "least"), [("l1", 0.4), ("l2", 0.06**0.5)])
def test_controls_that_leave_a_page_no_row_name_it(via, distance, least):
    def solved(radius):
        control = pr.Weights("a", add="all", max_share=0.8, where=pr.moved(distance) <= radius)
        return pr.solve(pr.Problem(WEB, control, maximize=pr.rank("c")), via=via)

    with pytest.raises(pr.InputError, match='no row of page "a" meets moved'):
        solved(0.99 * least)
    assert solved(1.01 * least).status == "optimal"
