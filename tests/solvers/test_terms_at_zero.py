"""Concave terms that compare the ranks with the present ones, and so start at 0 up to rounding."""

import itertools

import numpy as np
import pytest
from conftest import seeds
from reference import shares, stationary

import pr_models as pr

PAGES = 7
WATCHED = ["0", "1", "2"]
RAISED = "6"
#: Each atom for pr-models, and as a function of the watched pages' new and old ranks.
ATOMS = {
    "sum of logarithms": (
        lambda new, old: pr.sum(pr.log(new / old)),
        lambda new, old: np.log(new / old).sum(axis=-1),
    ),
    "each logarithm": (
        lambda new, old: pr.log(new / old),
        lambda new, old: np.log(new / old).min(axis=-1),
    ),
    "least gain": (
        lambda new, old: pr.min(new - old),
        lambda new, old: (new - old).min(axis=-1),
    ),
    "least relative gain": (
        lambda new, old: pr.min(new / old - 1),
        lambda new, old: (new / old - 1).min(axis=-1),
    ),
}


def random_links(seed):
    """A ring with chords, so that no page is dangling."""
    links = np.random.default_rng(seed).random((PAGES, PAGES)) < 0.3
    links |= np.roll(np.eye(PAGES, dtype=bool), 1, axis=1)
    np.fill_diagonal(links, False)
    return links.astype(float)


def term_of(atom):
    ranks = pr.ranks(WATCHED)
    return ATOMS[atom][0](ranks, pr.current(ranks))


def ranks_of(links):
    return stationary(0.85 * shares(links) + 0.15 / PAGES)


def with_any_new_links(links, sources):
    free = [(i, j) for i in sources for j in range(PAGES) if i != j and not links[i, j]]
    graphs = np.tile(links, (2 ** len(free), 1, 1))
    graphs[:, *np.array(free).T] = list(itertools.product([0, 1], repeat=len(free)))
    return graphs


@pytest.mark.parametrize("atom", ATOMS)
@pytest.mark.parametrize("seed", seeds(3))
def test_discrete_links_that_keep_the_term_from_falling_match_enumeration(seed, atom):
    links = random_links(seed)
    ranks = ranks_of(with_any_new_links(links, [3, 4]))
    holds = ATOMS[atom][1](ranks[:, :3], ranks_of(links)[:3]) >= -1e-12
    problem = pr.Problem(
        pr.Graph(links),
        pr.Links(["3", "4"], add="all"),
        maximize=pr.rank(RAISED),
        constraints=[term_of(atom) >= 0],
    )
    solution = pr.solve(problem)
    assert pr.verify(problem, solution).status == "optimal"
    assert solution.value == pytest.approx(ranks[holds, -1].max(), rel=1e-6)
    assert {type(number) for number in (solution.bound, solution.gap)} == {float}


@pytest.mark.parametrize("atom", sorted(set(ATOMS) - {"each logarithm"}))
@pytest.mark.parametrize("seed", seeds(3))
def test_the_lagrangian_method_maximises_the_term_as_the_programme_does(seed, atom):
    problem = pr.Problem(
        pr.Graph(random_links(seed)),
        pr.Weights(["3", "4", "5"], freedom=0.6, add="all"),
        maximize=term_of(atom),
    )
    solution = pr.solve(problem, "lagrangian")
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(pr.solve(problem, "lp").value, rel=2e-6)
