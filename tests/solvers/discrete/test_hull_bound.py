"""Branch and bound on the hull LP, checked against enumeration step by step."""

import json
from functools import partial
from itertools import product

import numpy as np
import pytest
from conftest import close, seeds
from crossed.cases import Case
from crossed.decisions import DecisionsCase
from crossed.judge import judge
from hard_numbers import KINDS, hard_case

import pr_models as pr
from pr_models.compiled.count_limits import with_implied_limits
from pr_models.compiled.linearisation import tangents_of
from pr_models.problems.problem import model_of
from pr_models.results import certificate as kinds
from pr_models.solvers.certificates.trees import recheck
from pr_models.solvers.certificates.trees.nodes import MADE, UNMADE
from pr_models.solvers.discrete.candidates import Incumbent, evaluated
from pr_models.solvers.discrete.trees import hull_tree
from pr_models.solvers.run import Run
from pr_models.web.fundamental_matrix import FundamentalMatrix


@pytest.fixture
def no_enumeration(monkeypatch):
    """Small problems then go the way of large ones."""
    monkeypatch.setattr(hull_tree, "ENUMERATED", 1)
    monkeypatch.setattr(hull_tree, "FEW_DECISIONS", 0)


class Stubborn(Incumbent):
    """Keeps its first strategy, so that many others beat the cutoff."""

    def offer(self, found, name):
        self.point = self.point or found


def random_budget(seed, ends=False):
    """Additions and removals under a budget, with a floor or a minimum in turn."""
    random = np.random.default_rng([seed, 25])
    web = pr.instances.web_graph(int(random.integers(12, 40)), 3, seed)
    present = np.transpose(web.to_scipy().nonzero())
    absent = np.argwhere(web.to_scipy().toarray() + np.eye(len(web)) == 0)
    goal = random.choice(len(web), 3, replace=False).tolist()
    absent = absent[np.isin(absent[:, 1], goal)]
    add, remove = (
        [(str(i), str(j)) for i, j in random.permutation(links)[:count]]
        for links, count in ((absent, 6), (present, 3))
    )
    rules = [pr.added("all", "all") + pr.removed("all", "all") <= 2 + seed % 4]
    each = partial(pr.visits, by="page") if ends else pr.ranks
    if seed % 3 == 1:
        rules.append(each("all") >= 0.85 * pr.current(each("all")))
    objective = pr.min(each(goal)) if seed % 3 == 2 else (pr.visits if ends else pr.rank)(goal)
    damping = random.choice([0, 0.6, 0.9, 0.98], len(web), p=[0.1, 0.2, 0.2, 0.5]) if ends else 0.85
    control = pr.Links("all", add=add, remove=remove)
    return pr.Problem(web, control, maximize=objective, constraints=rules, damping=damping)


def check_every_step(problem):
    """How many strategies beat the incumbent. Each must survive all steps to a leaf above it."""
    model = model_of(problem)
    model = recheck.without_constant(model.variant(with_implied_limits(model)))
    tangents = tangents_of(model, model.present) if model.nonlinear else ()
    data = recheck.TreeData(model, tangents, FundamentalMatrix(model.surfer.present))
    decisions = data.root.binaries.decisions
    every = map(np.array, product([False, True], repeat=len(decisions)))
    tried = [(made, evaluated(model, decisions.strategy(made))) for made in every]
    tried = sorted((own for own in tried if own[1].feasible), key=lambda own: own[1].values[0])
    if not tried:
        return 0
    incumbent = Stubborn(model, Run(gap=1e-6))
    incumbent.offer(tried[int(0.8 * len(tried))][1], "")
    tree = hull_tree.HullTree(data, incumbent)
    tree.grow(0.3)
    better = [own for own in tried if own[1].values[0] > incumbent.cutoff]
    checker, waiting = recheck.TreeChecker(data), [(recheck.Case(), better)]
    for step in tree.proof()[1]:
        case, left = waiting.pop()
        for made, point in left:
            node, rank = checker.node(case), point.chain.rank
            assert not made[node.state == UNMADE].any()
            assert made[node.state == MADE].all()
            assert (node.low <= rank * (1 + 1e-9)).all()
            assert (rank <= node.high * (1 + 1e-9)).all()
            if isinstance(step, kinds.Leaf):
                assert point.values[0] <= step.bound + 1e-11 * abs(step.bound)
        cases = checker.after(case, step)
        if len(cases) == 2:
            first = [own for own in left if in_first_branch(data, step, *own)]
            second = [own for own in left if not in_first_branch(data, step, *own)]
            waiting += zip(cases, (second, first), strict=True)
        elif cases:
            waiting.append((cases[0], left))
    assert not waiting
    return len(better)


def in_first_branch(data, split, made, point):
    if isinstance(split, kinds.SplitRank):
        return point.chain.rank[split.page] >= split.rank
    binaries = data.root.binaries
    if isinstance(split, kinds.SplitCount):
        return point.chain.edits[0][:, [split.page]].nnz > split.count
    return made[binaries.decision[binaries.find(split.source, split.target)]]


@pytest.mark.parametrize("seed", seeds(3))
def test_no_step_excludes_a_better_strategy_under_a_budget(seed, no_enumeration):
    check_every_step(random_budget(seed))


@pytest.mark.parametrize("seed", seeds(3))
def test_no_step_excludes_a_better_strategy_in_a_walk_that_ends(seed, no_enumeration):
    check_every_step(random_budget(seed, ends=True))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", seeds(2))
def test_no_step_excludes_a_better_strategy_with_hard_numbers(seed, kind, no_enumeration):
    problem = hard_case(seed, kind, decisions=8).problem
    check_every_step(problem.replace(constraints={"low": problem.constraints["low"]}))


@pytest.mark.parametrize("seed", seeds(5))
def test_no_step_excludes_a_better_strategy_of_choices(seed, no_enumeration):
    check_every_step(DecisionsCase(seed, most=8).problem())


def needy_pages(seed):
    """Each of five pages lacks only a part of what a link gives it, and three links are allowed."""
    random = np.random.default_rng([seed, 26])
    web = pr.instances.web_graph(30, 3, seed)
    order = np.argsort(pr.pagerank(web), kind="stable")
    poor = order[:5].tolist()
    absent = np.argwhere(web.to_scipy().toarray() == 0)
    absent = absent[np.isin(absent[:, 0], order[-3:]) & np.isin(absent[:, 1], poor[: 3 + seed % 3])]
    add = [(str(i), str(j)) for i, j in random.permutation(absent)[:9]]
    objective = pr.min(pr.ranks(poor[:3])) if seed % 2 else pr.sum(pr.log(pr.ranks(poor)))
    rules = [pr.added("all", "all") <= 3 + seed % 2]
    return pr.Problem(web, pr.Links("all", add=add), maximize=objective, constraints=rules)


@pytest.mark.parametrize("seed", seeds(2))
def test_no_split_of_a_count_excludes_a_better_strategy(seed, no_enumeration):
    check_every_step(needy_pages(seed))


def test_a_deferred_split_leaves_no_step_behind(no_enumeration, monkeypatch):
    """No child counts as easy here, so every page's count is deferred once."""
    monkeypatch.setattr(hull_tree, "TUNING", hull_tree.TUNING._replace(easy_gap=-1.0))
    should_defer, answers = hull_tree.HullTree._should_defer, []

    def recorded(*arguments):
        answers.append(should_defer(*arguments))
        return answers[-1]

    monkeypatch.setattr(hull_tree.HullTree, "_should_defer", recorded)
    assert check_every_step(needy_pages(1)) > 0
    assert set(answers) == {True, False}


def test_a_minimum_is_proved_by_splitting_counts(tmp_path):
    """Four links cannot reach all of five poor pages, though the LP gives each a part of one."""
    web = pr.instances.web_graph(120, 4, 2)
    orphans = np.flatnonzero(web.to_scipy().sum(axis=0) == 0)[:5].tolist()
    problem = pr.boost(web, orphans, 4, editable="all").replace(maximize=pr.min(pr.ranks(orphans)))
    pr.solve(problem).write(tmp_path)
    solution = pr.verify(problem, tmp_path).solution
    assert len(orphans) == 5
    assert (solution.status, solution.bound_source) == ("optimal", "certificate")
    record = json.loads((tmp_path / "certificate.json").read_text())
    other_page = edited("split count", lambda step: {"page": step["page"] + 1})
    other_count = edited("split count", lambda step: {"count": step["count"] + 1})
    for edit in other_page, other_count:
        (tmp_path / "certificate.json").write_text(
            json.dumps(record | {"steps": edit(record["steps"])})
        )
        with pytest.raises(pr.VerificationError, match=r"no step has split|but only"):
            pr.verify(problem, tmp_path)


def test_those_checks_meet_better_strategies(no_enumeration):
    assert check_every_step(random_budget(3)) > 10


@pytest.mark.parametrize("kind", [Case, DecisionsCase])
@pytest.mark.parametrize("seed", seeds(3))
def test_crossed_problems_close_without_enumeration(seed, kind, monkeypatch):
    monkeypatch.setattr(hull_tree, "ENUMERATED", 1)
    _, ending = judge(kind(seed), [("auto", "highspy")])
    assert ending.startswith(("optimal", "infeasible", "no row"))


def test_two_removals_on_a_hundred_pages():
    web = pr.instances.web_graph(100, 4, 5)
    control, rules = pr.Links("all", remove="all"), [pr.removed("all", "all") <= 2]
    problem = pr.Problem(web, control, maximize=pr.rank([40]), constraints=rules)
    solution = pr.verify(problem, pr.solve(problem)).solution
    assert (solution.status, solution.bound_source) == ("optimal", "certificate")
    assert solution.value == close(best_after_two_removals(web.to_scipy().toarray(), 40), 1e-6)


def best_after_two_removals(weights, goal):
    """The first in turn; and the second by the Sherman–Morrison formula."""
    size, best = len(weights), 0

    def rows(weights):
        totals = weights.sum(axis=1, keepdims=True)
        return np.where(totals > 0, weights / totals.clip(1e-300), 1 / size)

    for first in np.argwhere(weights):
        left = weights.copy()
        left[tuple(first)] = 0
        visits = np.linalg.inv(np.eye(size) - 0.85 * rows(left))
        rank, (source, target) = 0.15 * visits.mean(axis=0), left.nonzero()
        after = left[source] * (np.arange(size) != target[:, None])
        moved = 0.85 * (rows(after) - rows(left)[source]) @ visits
        gains = rank[source] * moved[:, goal] / (1 - moved[np.arange(len(source)), source])
        best = max(best, rank[goal] + max(gains.max(), 0))
    return best


def test_a_floor_that_binds_is_proved_too():
    web = pr.instances.web_graph(150, 4, 3)
    free = pr.boost(web, [30, 90], 4, editable="all")
    after = pr.solve(free)
    loser = web.names[(pr.pagerank(after.graph) / pr.pagerank(web)).argmin()]
    floor = pr.rank(loser) >= 0.97 * pr.current(pr.rank(loser))
    problem = free.replace(constraints={**free.constraints, "keep": floor})
    solution = pr.verify(problem, pr.solve(problem)).solution
    assert (solution.status, solution.bound_source) == ("optimal", "certificate")
    assert solution.value < after.value * (1 - 1e-4)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    web = pr.instances.web_graph(60, 4, 1)
    control = pr.Links("all", add=[7, 30, 50], remove="all")
    rules = [pr.added("all", "all") + pr.removed("all", "all") <= 4]
    problem = pr.Problem(web, control, maximize=pr.rank([7, 30, 50]), constraints=rules)
    folder = tmp_path_factory.mktemp("hull")
    pr.solve(problem).write(folder)
    assert pr.verify(problem, folder).status == "optimal"
    return problem, folder, json.loads((folder / "certificate.json").read_text())


def first_of(steps, *kinds):
    return next(place for place, step in enumerate(steps) if step["kind"] in kinds)


def edited(kind, change):
    def edit(steps):
        place = first_of(steps, kind)
        return [*steps[:place], steps[place] | change(steps[place]), *steps[place + 1 :]]

    return edit


def dropped(*kinds):
    def edit(steps):
        place = first_of(steps, *kinds)
        return steps[:place] + steps[place + 1 :]

    return edit


def with_dual(**changes):
    return edited("narrow", lambda step: {"dual": step["dual"] | changes})


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (edited("narrow", lambda s: {"limit": s["limit"] - 1e-3 * abs(s["limit"])}), "but only"),
        (edited("narrow", lambda step: {"sign": 0}), "neither end"),
        (edited("narrow", lambda step: {"page": 60}), "the graph lacks"),
        (edited("lifted", lambda step: {"bound": 0.99 * step["bound"]}), "but only"),
        (with_dual(cutoff=0.9), "certificate proves|but only"),
        (with_dual(sides=[1], prices=[-1.0]), "negative multiplier"),
        (with_dual(pages=[60], shifts=[1.0]), "do not fit"),
        (dropped("carry"), "but only"),
        (dropped("narrow"), "but only"),
        (dropped("split link", "split rank"), "but only|last leaf"),
        (lambda steps: steps[:-1], "lacks a branch"),
        (lambda steps: [*steps, steps[-1]], "last leaf"),
        (lambda steps: [{"kind": "empty", "bound": 0.0}], "but only"),
        (lambda steps: [{"kind": "enumerated", "bound": 0.0}], "but only"),
    ],
)
def test_verify_rejects_an_edited_step(stored, edit, cause):
    problem, folder, record = stored
    (folder / "certificate.json").write_text(json.dumps(record | {"steps": edit(record["steps"])}))
    with pytest.raises(pr.VerificationError, match=cause):
        pr.verify(problem, folder)
