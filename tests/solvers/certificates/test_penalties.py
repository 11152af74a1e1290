"""A huge penalty on clicks widens the bound only where it is paid, and never makes it false."""

from fractions import Fraction

import numpy as np
import pytest
from conftest import seeds
from crossed.cases import Case
from crossed.judge import judge

import pr_models as pr


@pytest.mark.parametrize("seed", [41, 272, 356, 559, 755, 853, 1126, 1329])
def test_a_penalty_that_is_avoided_leaves_no_gap(seed):
    assert judge(Case(seed), [("auto", "highspy")]) == ("auto", "optimal")


@pytest.mark.parametrize("seed", seeds(10))
def test_the_bound_holds_in_exact_arithmetic(seed):
    """Penalties and rewards that are avoided, paid, or cancel each other."""
    random = np.random.default_rng([seed, 9])
    web = pr.instances.web_graph(8, 2, seed)
    objective = pr.rank("0")
    for _ in range(random.integers(1, 4)):
        link, size = tuple(map(str, random.integers(8, size=2))), 10 ** random.uniform(6, 12)
        forms = [size * pr.clicks(*link), pr.reward({link: size})]
        objective -= forms[random.integers(2)]
        if random.random() < 0.4:
            objective += forms[random.integers(2)] * (1 + random.choice([0, 1e-15, -1e-15]))
    goal = {"maximize": objective} if seed % 2 else {"minimize": -objective}
    problem = pr.Problem(web, pr.Links(["0", "1", "2", "3"], add="all", remove="all"), **goal)
    optimum = pr.solve(problem, exact=True).exact
    sense = 1 if seed % 2 else -1
    for method in "policy-iteration", "value-iteration":
        assert sense * Fraction(pr.solve(problem, method).bound) >= sense * optimum
