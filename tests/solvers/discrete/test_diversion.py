"""The diversion bound, held against enumeration."""

import json
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from conftest import seeds
from crossed.cases import Case
from crossed.decisions import DecisionsCase
from crossed.walks import DecisionsWalk, PlainWalk

import pr_models as pr
from pr_models.problems.problem import model_of
from pr_models.results.certificate import DiversionLeaf
from pr_models.solvers.certificates.trees.diversion import diversion_bound, diverting_decisions
from pr_models.solvers.certificates.trees.recheck import without_constant
from pr_models.solvers.discrete.candidates import Incumbent
from pr_models.solvers.discrete.trees.diversion_lp import diversion_leaf
from pr_models.solvers.run import Run


def check(problem, best, random):
    """The solver's leaf and ones with other numbers must cover `best`. Returns the solver's."""
    model = model_of(problem)
    best, model = best - model.objective.reward.constant, without_constant(model)
    nothing_known = Incumbent(model, Run())
    nothing_known.is_closed_by = lambda _: False
    leaf = diversion_leaf(model, nothing_known, np.inf)
    if leaf is None:
        return None
    floor = best - 1e-12 * (1 + abs(best))
    assert floor <= diversion_bound(model, leaf) <= leaf.bound
    for scale in (0, 0.1):
        decisions = random.integers(len(diverting_decisions(model)), size=4)
        bias = leaf.bias + scale * random.normal(size=len(leaf.bias))
        anchors = {"cuts": np.array([0, 0, 0, 1]), "decisions": decisions, "weights": np.ones(2)}
        anchors["amounts"] = random.random(4) * [scale == 0, scale == 0, scale == 0, 1]
        assert floor <= diversion_bound(model, replace(leaf, bias=bias, **anchors))
    return leaf.bound - best


def crossed(seed):
    """The first of a series with binary links, a linear objective and a feasible strategy."""
    family = [Case, DecisionsCase, PlainWalk, DecisionsWalk][seed % 4]
    cases = (family(seed // 4 + 10_007 * attempt) for attempt in range(200))
    suits = (case for case in cases if case.stuck is None and case._is_whole())
    linear = (case for case in suits if not model_of(case.problem()).objective.concave)
    return next(case for case in linear if case.attained() > -np.inf)


@pytest.mark.parametrize("seed", seeds(8))
def test_it_covers_every_strategy_of_a_crossed_problem(seed):
    case = crossed(seed)
    check(case.problem(), case.attained(), case.random)


def budget_case(seed):
    """Any link may be added or removed, so a page's new links stand for each other."""
    random = np.random.default_rng([seed, 27])
    weights = (random.random((5, 5)) < 0.4) * random.choice([1, 1, 0.1, 7][: 2 + seed % 3], (5, 5))
    weights[0, 1] = 1
    np.fill_diagonal(weights, 0)
    damping, reward = random.choice([0.05, 0.85, 0.85]), random.choice([-1.0, 0.0], 5)
    damping = damping * np.where(random.random(5) < 0.2, 0, 1) if seed % 5 == 0 else damping
    limits = dict.fromkeys(
        [[], ["max_links"], ["min_links", "max_links"]][seed // 2 % 3], "current"
    )
    added, removed = random.integers(1, 3), random.integers(3) if seed % 2 else 2
    new_weight = random.choice([1, 1, 0.3, 5])
    problem = pr.Problem(
        pr.Graph(weights),
        pr.Links("all", add="all", remove="all", weight=new_weight, **limits),
        maximize=pr.visits(reward),
        constraints=[pr.added("all", "all") <= added, pr.removed("all", "all") <= removed],
        damping=damping,
    )
    absent, present = np.flatnonzero(weights + np.eye(5) == 0), np.flatnonzero(weights)
    tried = []
    for new in (own for k in range(added + 1) for own in combinations(absent, k)):
        for gone in (own for k in range(removed + 1) for own in combinations(present, k)):
            tried.append(weights.copy())
            tried[-1].flat[list(new)], tried[-1].flat[list(gone)] = new_weight, 0
    tried = np.array(tried)
    gained = (tried > 0).sum(2) - (weights > 0).sum(1)
    fits = ((gained <= 0) | ("max_links" not in limits)) & ((gained >= 0) | (len(limits) < 2))
    tried = tried[fits.all(1)]
    totals = tried.sum(2, keepdims=True)
    steps = np.reshape(damping, (-1, 1)) * np.where(totals > 0, tried / totals.clip(1e-300), 0.2)
    return problem, (np.linalg.inv(np.eye(5) - steps) @ reward).mean(1).max(), random


@pytest.mark.parametrize("seed", seeds(12))
def test_it_covers_every_strategy_within_a_budget(seed):
    check(*budget_case(seed))


def test_it_is_exact_for_one_link_that_ends_the_walk():
    """Every surfer whom the link diverts pays no more, and returns take two steps."""
    web = pr.Graph.from_edges([("a", "b"), ("b", "a"), ("goal", "a")])
    control, budget = pr.Links(["a", "b"], add="goal"), pr.added("all", "all") <= 1
    stated = {"damping": 0.9, "until": "goal", "teleport": {"a": 1}, "constraints": [budget]}
    problem = pr.Problem(web, control, maximize=pr.visits("goal"), **stated)
    best = 0.45 / (1 - 0.45 * 0.9)
    assert check(problem, best, np.random.default_rng(0)) < 1e-4


def test_a_tangent_gives_no_credit_for_the_second_link_of_a_dangling_page():
    """Its first link diverts all its surfers, so there the regret has no slope."""
    web = pr.Graph(np.array([[0, 1, 1], [0, 0, 0], [1, 0, 0]]))
    problem = pr.Problem(web, pr.Links(1, add="all"), minimize=pr.rank([0]))
    model, nothing = model_of(problem), np.zeros(0, int)
    bias = pr.solve(problem).certificate.bias
    alone = [
        DiversionLeaf(0, bias, np.array([0]), np.array([1]), amounts, np.ones(1), nothing, nothing)
        for amounts in (np.array([1e-9]), np.array([1.0]))
    ]
    assert diversion_bound(model, alone[0]) == pytest.approx(diversion_bound(model, alone[1]))


@pytest.fixture(scope="module")
def rewired(tmp_path_factory):
    web, folder = pr.instances.web_graph(600, 6, 1), tmp_path_factory.mktemp("rewired")
    control = pr.Links("all", add="all", remove="all", min_links="current", max_links="current")
    budget = pr.added("all", "all") <= 3
    problem = pr.Problem(web, control, minimize=pr.rank(range(300)), constraints=[budget])
    solution = pr.solve(problem, "greedy")
    solution.write(folder)
    return solution, folder, json.loads((folder / "certificate.json").read_text())


def test_it_bounds_rewiring_closely(rewired):
    solution, folder, _ = rewired
    gain, most = solution.baseline - solution.value, solution.baseline - solution.bound
    assert 0 < gain < most < 1.5 * gain
    assert pr.verify(solution.problem, folder).solution.bound == solution.bound


@pytest.mark.parametrize(
    ("key", "edit", "words"),
    [
        ("bound", lambda bound: bound - 1e-6, "but only"),
        ("prices", lambda prices: [0.0] * len(prices), "but only"),
        ("prices", lambda prices: [-price for price in prices], "wrong sign"),
        ("weights", lambda weights: [], "wrong sign"),
        ("decisions", lambda decisions: [10**6] * len(decisions), "anchors that do not fit"),
        ("cuts", lambda cuts: cuts[1:], "anchors that do not fit"),
        ("bias", lambda bias: bias[1:], "finite numbers as bias"),
    ],
)
def test_verify_rejects_an_edited_leaf(rewired, key, edit, words):
    solution, folder, record = rewired
    (leaf,) = record["steps"]
    path = folder / "certificate.json"
    path.write_text(json.dumps(record | {"steps": [leaf | {key: edit(leaf[key])}]}))
    with pytest.raises(pr.VerificationError, match=words):
        pr.verify(solution.problem, folder)
    path.write_text(json.dumps(record))
