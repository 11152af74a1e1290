"""The bound for undirected edges at one page, held against enumeration."""

from itertools import product

import numpy as np
import pytest
from conftest import seeds

import pr_models as pr
from pr_models.problems.problem import model_of
from pr_models.results.certificate import FewLinks, SplitLink, Watch
from pr_models.solvers.certificates.trees.few_links import FewEdgesBound
from pr_models.solvers.certificates.trees.new_links import NewLinks
from pr_models.web.fundamental_matrix import FundamentalMatrix

SIZE = 8


def star(seed):
    """Edges at page 0. Returns the problem, the far ends, and each feasible set with its value."""
    random = np.random.default_rng([seed, 38])
    weights = (random.random((SIZE, SIZE)) < random.choice([0.1, 0.25, 0.5])) * 1.0
    weights[1, 2], weights[0, 5:], weights[5:, 0] = 1, 0, 0
    is_symmetric = seed % 3 > 0
    if is_symmetric:
        weights = np.maximum(np.triu(weights), np.triu(weights).T)
    if seed % 2:
        weights *= random.choice([1, 0.01, 0.5, 30], weights.shape)
    far = np.flatnonzero(weights[0] + weights[:, 0] + np.eye(SIZE)[0] == 0)
    weight = random.choice([1, 1, 0.2, 6])
    control = pr.Links([0], add="all", undirected=True, weight=weight)
    if not is_symmetric:
        control = pr.Choices({u: {"add": [(0, u), (u, 0)]} for u in far.tolist()}, weight=weight)
    damping = random.choice([0.1, 0.85, 0.85, 0.99]) * np.ones(SIZE)
    if seed % 5 == 0:
        damping = random.choice([0, 0.5, 0.95], SIZE)
    teleport, dangling = (random.random((2, SIZE)) + 1e-3) ** random.choice([0, 0, 9], (2, 1))
    budget = int(random.integers(1, 5))
    rules = [pr.chosen() <= budget], [pr.added("all", "all") <= 2 * budget + 1], []
    rule = random.choice(3, p=[0.6, 0.2, 0.2])
    stated = {"damping": damping, "teleport": teleport, "dangling": dangling}
    problem = pr.Problem(
        pr.Graph(weights), control, maximize=3 * pr.visits([0]), constraints=rules[rule], **stated
    )
    made = np.array(list(product([False, True], repeat=len(far))))
    made = made[(made.sum(1) <= budget) | (rule == 2)]
    tried = np.tile(weights, (len(made), 1, 1))
    tried[:, 0, far] = tried[:, far, 0] = weight * made
    totals = tried.sum(2, keepdims=True)
    shares = np.where(totals > 0, tried / totals.clip(1e-300), dangling / dangling.sum())
    visits = np.linalg.inv(np.eye(SIZE) - damping[:, None] * shares)[:, :, 0]
    return problem, far, made, 3 * visits @ teleport / teleport.sum()


@pytest.mark.parametrize("seed", seeds(15))
def test_it_covers_every_strategy_of_a_node(seed):
    """Far ends are in the core, listed, or left to the dummy pages."""
    problem, far, made, values = star(seed)
    model, random = model_of(problem), np.random.default_rng(seed)
    fundamental = FundamentalMatrix(model.surfer.present)
    for roles in random.choice(3, (4, len(far)), p=[0.7, 0.2, 0.1]):
        leaf = FewEdgesBound.stored(model, fundamental, Watch(far[roles == 0], far[roles == 1]))
        for strategy in made[[values.argmax(), *random.integers(len(made), size=3)]]:
            fixed = np.flatnonzero((roles == 0) & (random.random(len(far)) < 0.5))
            fixed = fixed[np.argsort(strategy[fixed])]
            bound = leaf.bound([(SplitLink(far[k], 0), strategy[k]) for k in fixed])
            assert bound >= values[(made == strategy)[:, fixed].all(1)].max()


@pytest.mark.parametrize("seed", seeds(4))
def test_solve_proves_the_enumerated_optimum(seed):
    problem, _, _, values = star(seed)
    solution = pr.verify(problem, pr.solve(problem)).solution
    assert solution.status == "optimal"
    assert solution.bound >= values.max() >= solution.value * (1 - 1e-12)


def test_six_edges_among_hundreds_are_proved_optimal():
    links = pr.instances.web_graph(400, 3, 1).to_scipy()
    problem = pr.Problem(
        pr.Graph(1.0 * (links + links.T > 0)),
        pr.Links([7], add="all", undirected=True),
        maximize=pr.rank([7]),
        constraints=[pr.chosen() <= 6],
    )
    solution = pr.verify(problem, pr.solve(problem)).solution
    assert solution.status == "optimal"
    assert len(solution.chosen) == 6
    assert isinstance(solution.certificate.steps[-1], FewLinks)


EDGE = {"add": [(0, 2), (2, 0)]}
OTHER_PROBLEMS = {
    "removals": (pr.Links([0], add="all", remove="all", undirected=True), [0]),
    "two centres": (pr.Links([0, 1], add="all", undirected=True), [0]),
    "two rewards": (pr.Links([0], add="all", undirected=True), [0, 1]),
    "a reward elsewhere": (pr.Links([0], add="all", undirected=True), [2]),
    "a self-link": (pr.Links([0], add="all", undirected=True, self_links=True), [0]),
    "two weights": (pr.Links([0], add={(0, 2): 1, (0, 3): 2}, undirected=True), [0]),
    "one way": (pr.Choices({"a": EDGE, "b": {"add": [(3, 0)]}}), [0]),
    "two far ends": (pr.Choices({"a": {"add": [(0, 2), (3, 0)]}}), [0]),
    "untied ends": (pr.Choices({"a": {"add": [(0, 2)]}, "b": {"add": [(2, 0)]}}), [0]),
    "other links": ([pr.Choices({"a": EDGE}), pr.Links([3], add=[1])], [0]),
}


@pytest.mark.parametrize("name", OTHER_PROBLEMS)
def test_it_refuses_other_choices(name):
    ring = np.roll(np.eye(5), 1, axis=1)
    controls, pages = OTHER_PROBLEMS[name]
    problem = pr.Problem(pr.Graph(ring + ring.T), controls, maximize=pr.rank(pages))
    assert NewLinks.of(model_of(problem)) is None
