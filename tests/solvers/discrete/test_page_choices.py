"""Choices that each lie on one page, held against enumeration."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from conftest import seeds

import pr_models as pr
from pr_models.problems.problem import model_of
from pr_models.results.certificate import ChoicesLeaf
from pr_models.solvers.certificates.bound import prove
from pr_models.solvers.certificates.trees.page_choices import PageChoices

SIZE = 6


def case(seed):
    """Returns the problem and its optimum. Page 3 has single links, with a limit."""
    random = np.random.default_rng([seed, 39])
    weights = (random.random((SIZE, SIZE)) < 0.3) * 1.0
    weights[4, 0] = 1
    if seed % 2:
        weights *= random.choice([1, 0.05, 9], weights.shape)
    choices, flips, new_weights = {}, [], np.ones((SIZE, SIZE))
    for page in range(3):
        for k, targets in enumerate(np.split(random.permutation(SIZE), [2, 5])):
            flips.append(np.outer(np.arange(SIZE) == page, np.isin(range(SIZE), targets)))
            new_weights[flips[-1]] = weight = random.choice([1, 1, 0.3, 4])
            choices[f"{page}.{k}"] = {
                "add": np.argwhere(flips[-1] & (weights == 0)).tolist(),
                "remove": np.argwhere(flips[-1] & (weights > 0)).tolist(),
                "weight": weight if (flips[-1] & (weights == 0)).any() else 1,
            }
    damping = random.choice([0, 0.5, 0.95], SIZE) if seed % 3 == 0 else np.full(SIZE, 0.85)
    reward = random.normal(size=SIZE)
    controls = [pr.Choices(choices), pr.Links([3], add=[0, 1], max_added=1)]
    problem = pr.Problem(pr.Graph(weights), controls, maximize=pr.visits(reward), damping=damping)
    flipped = np.tensordot(list(product((0, 1), repeat=len(flips))), flips, 1) > 0
    tried = np.tile(np.where(flipped, new_weights * (weights == 0), weights), (3, 1, 1, 1))
    for target in (0, 1):
        tried[target, :, 3, target] = weights[3, target] or 1
    totals = tried.sum(-1, keepdims=True)
    shares = np.where(totals > 0, tried / totals.clip(1e-300), 1 / SIZE)
    values = (np.linalg.inv(np.eye(SIZE) - damping[:, None] * shares) @ reward).mean(-1)
    return problem, values.max(), random


@pytest.mark.parametrize("seed", seeds(9))
def test_with_no_constraint_one_leaf_proves_the_optimum(seed):
    problem, best, random = case(seed)
    solution = pr.verify(problem, pr.solve(problem)).solution
    (leaf,) = solution.certificate.steps
    assert isinstance(leaf, ChoicesLeaf)
    assert solution.value == pytest.approx(best, abs=1e-9)
    assert best <= solution.bound <= best + 1e-7
    choices = PageChoices(model_of(problem))
    for scale, page in product((0.01, 1), range(SIZE)):
        assert choices.bound(leaf.bias - scale * (np.arange(SIZE) == page)) >= best
        assert choices.bound(leaf.bias + scale * random.normal(size=SIZE)) >= best


def test_a_budget_has_no_looser_bound_than_no_budget():
    web, random = pr.instances.web_graph(300, 4, 2), np.random.default_rng(0)
    absent = web.to_scipy().toarray() == 0
    choices = {}
    for page in range(100):
        others = random.choice(100 + np.flatnonzero(absent[page, 100:]), 3, replace=False)
        choices[page] = {"add": [(page, int(target)) for target in others]}
    free = pr.Problem(web, pr.Choices(choices), maximize=pr.rank(range(100, 130)))
    optimum = pr.solve(free)
    assert optimum.status == "optimal"
    budget = pr.chosen() <= len(optimum.chosen) - 1
    assert pr.solve(free.replace(constraints=[budget]), "greedy").bound <= optimum.bound


def test_the_leaf_is_refused_if_a_choice_spans_pages():
    problem, _, _ = case(1)
    certificate = pr.solve(problem).certificate
    leaf = replace(certificate.steps[0], bound=1e9)
    ring = pr.Graph(np.roll(np.eye(SIZE), 1, axis=1))
    spanning = pr.Problem(ring, pr.Choices({"a": {"add": [(0, 2), (1, 3)]}}), maximize=pr.rank([0]))
    with pytest.raises(pr.VerificationError, match="but only inf"):
        prove(model_of(spanning), replace(certificate, steps=(leaf,)))
