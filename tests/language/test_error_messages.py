"""Errors name the first culprit as the user wrote it, and no impossible input is passed over."""

import itertools

import numpy as np
import pytest
from conftest import ROOT

import pr_models as pr

#: Every order is tried, since the order of a set would be right for some of them.
ORDERS = list(itertools.permutations(["north", "south", "west"]))


@pytest.mark.parametrize("names", ORDERS)
def test_the_first_unknown_reading_option_is_named(names):
    with pytest.raises(pr.InputError, match=f'unknown reading option "{names[0]}"'):
        pr.read_graph([("a", "b")], **dict.fromkeys(names, 1))


@pytest.mark.parametrize("names", ORDERS)
def test_the_first_unknown_position_is_named(names):
    crawl = ROOT / "tests" / "inputs" / "screaming-frog-current.csv"
    with pytest.raises(pr.InputError, match=f'no link has the position "{names[0]}"'):
        pr.read_graph(crawl, positions=["content", *names])


@pytest.mark.parametrize("names", list(itertools.permutations(["Blog", "BLOG", "bLog"])))
def test_of_equally_common_spellings_the_first_is_offered(names):
    web = pr.Graph.from_edges(itertools.pairwise(names))
    with pytest.raises(pr.InputError, match=f'"{web.names[0]}" is in 1 page'):
        web.pages(contains="blog")


def best_reward(part, bound):
    """One state splits 1 between actions worth 1 and 0; a second row bounds the first action."""
    rows = {"A_eq": [[1, 1]], "b_eq": [1], "A_ub": [[0, 1]], "b_ub": [1]}
    rows[f"A_{part}"].append([1, 0])
    rows[f"b_{part}"].append(bound)
    state = pr.mdp.Polytope([[1], [1]], [1, 0], **rows)
    return pr.solve_mdp(pr.MDP.from_actions([state])).value


@pytest.mark.parametrize(("part", "bound"), [("ub", -np.inf), ("eq", np.inf), ("eq", -np.inf)])
def test_a_row_of_a_polytope_that_nothing_meets_is_refused(part, bound):
    with pytest.raises(pr.InputError, match=rf"b_{part}\[1\] is {bound}, which no action can meet"):
        best_reward(part, bound)


def test_a_row_of_a_polytope_that_everything_meets_is_harmless():
    assert [best_reward("ub", bound) for bound in (0.25, np.inf)] == pytest.approx([0.25, 1])
