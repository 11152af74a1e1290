"""The bound by how much rank a budget can move, held against enumeration."""

import json
from itertools import combinations

import numpy as np
import pytest
from conftest import seeds

import pr_models as pr
from pr_models.problems.problem import model_of
from pr_models.solvers.certificates.trees.movement import movement_bound


def ranks_of(weights, damping):
    size, totals = len(weights), weights.sum(axis=1, keepdims=True)
    shares = np.where(totals > 0, weights / totals.clip(1e-300), 1 / size)
    return np.linalg.solve(np.eye(size) - damping * shares.T, np.full(size, (1 - damping) / size))


@pytest.mark.parametrize("seed", seeds(10))
def test_no_strategy_moves_more_rank(seed):
    """A low damping leaves little feedback, so the bound is then nearly attained."""
    random = np.random.default_rng([seed, 27])
    weights = (random.random((5, 5)) < 0.4) * random.choice([1, 1, 0.1, 7][: 2 + seed % 3], (5, 5))
    weights[0, 1] = 1
    np.fill_diagonal(weights, 0)
    damping, reward = random.choice([0.01, 0.85]), random.choice([-1.0, 1.0], 5)
    limits = {"max_links": "current"} if seed % 2 else {}
    added, removed = random.integers(3, size=2).tolist()
    problem = pr.Problem(
        pr.Graph(weights),
        pr.Links("all", add="all", remove="all", **limits),
        maximize=pr.reward(reward),
        constraints=[pr.added("all", "all") <= added, pr.removed("all", "all") <= removed],
        damping=damping,
    )
    bound = movement_bound(model_of(problem))
    absent, present = np.flatnonzero(weights + np.eye(5) == 0), np.flatnonzero(weights)
    for new in (own for k in range(added + 1) for own in combinations(absent, k)):
        for gone in (own for k in range(removed + 1) for own in combinations(present, k)):
            after = weights.copy()
            after.flat[list(new)], after.flat[list(gone)] = 1, 0
            if not limits or ((after > 0).sum(axis=1) <= (weights > 0).sum(axis=1)).all():
                assert reward @ ranks_of(after, damping) <= bound


def test_it_bounds_rewiring_on_a_graph_too_large_for_a_tree(tmp_path):
    web = pr.instances.web_graph(2000, 6, 1)
    control = pr.Links("all", add="all", remove="all", min_links="current", max_links="current")
    camp, budget = pr.rank(range(1000)), pr.removed("all", "all") <= 2
    problem = pr.Problem(web, control, minimize=camp, constraints=[budget])
    solution = pr.solve(problem, "greedy")
    gain, most = solution.baseline - solution.value, solution.baseline - solution.bound
    assert 0 < gain < most < 5 * gain
    solution.write(tmp_path)
    assert pr.verify(problem, tmp_path).solution.bound == solution.bound
    record = json.loads((tmp_path / "certificate.json").read_text())
    (leaf,) = record["steps"]
    leaf["bound"] -= 1e-6
    (tmp_path / "certificate.json").write_text(json.dumps(record))
    with pytest.raises(pr.VerificationError, match="but only"):
        pr.verify(problem, tmp_path)
