"""Graphs, sets, expressions and the measures of a graph as it is."""

import re

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from conftest import close, seeds
from reference import random_case, shares, stationary

import pr_models as pr


@pytest.fixture
def web():
    return pr.Graph.from_edges([("a", "b"), ("b", "a"), ("b", "c"), ("/blog/x", "a")])


@pytest.mark.parametrize("seed", seeds(5))
def test_measures_match_dense_algebra(seed):
    case = random_case(seed)
    surfer, S, linear = (case.damping, case.z, case.Z), shares(case.weights), case.objective
    P = case.transitions(S)
    assert pr.transition_matrix(case.graph, *surfer) == pytest.approx(P)
    assert pr.pagerank(case.graph, *surfer) == pytest.approx(stationary(P), abs=1e-13)
    assert pr.evaluate(case.graph, linear.expression, *surfer) == close(case.value(linear, S))
    steps = linear.page + (P * linear.move + case.damping * S * linear.click).sum(axis=1)
    following = P - (1 - case.damping) * case.z
    bias = np.linalg.solve(np.eye(case.n) - following, steps)
    assert pr.mean_reward(case.graph, linear.expression, *surfer) == pytest.approx(bias)


@pytest.mark.parametrize("pages", [500, 30_000])
@pytest.mark.parametrize("jumps_elsewhere", [False, True])
def test_pagerank_of_larger_graphs_matches_networkx(pages, jumps_elsewhere):
    web, random = pr.instances.web_graph(pages, seed=1), np.random.default_rng(0)
    z = dict(zip(web.names, random.random(pages) * (random.random(pages) < 0.5), strict=True))
    Z = {"3": 1.0, "400": 2.0} if jumps_elsewhere else z
    theirs = nx.pagerank(web.to_networkx(), 0.9, z, max_iter=999, tol=1e-13 / pages, dangling=Z)
    assert np.abs(pr.pagerank(web, 0.9, z, Z) - list(theirs.values())).sum() < 1e-11


@pytest.mark.parametrize("kind", [np.array, sp.csr_array])
def test_the_change_of_variables_goes_both_ways(nine, kind):
    P = pr.transition_matrix(nine.graph)
    occupation = pr.to_occupation(kind(P))
    assert sp.csr_array(occupation).toarray() == pytest.approx(stationary(P)[:, None] * P)
    assert sp.csr_array(pr.to_transitions(occupation)).toarray() == pytest.approx(P)
    with pytest.raises(pr.InputError, match="2 recurrent classes"):
        pr.to_occupation(kind(np.eye(2)))


def test_sets_select_and_combine():
    names = ["https://a.org/", "https://a.org/x", "https://B.org:80/x", "y"]
    web = pr.Graph(np.ones((4, 4)), names, attributes={"level": [1, 2, 2, None]})
    home, deep = web.pages(host="a.org"), web.pages(regex="x$")
    assert list(web.pages(host="b.org")) == list(deep - home) == [names[2]]
    assert list(home & deep) == list(web.pages(prefix="https://a", level=2)) == [names[1]]
    assert list(~(home | deep)) == ["y"]
    assert (len(web.pages()), "y" in home, names[0] in home) == (4, False, True)


def test_current_is_a_number(web):
    ratio = pr.current(pr.flow("b", "a")) / pr.current(pr.rank("b"))
    assert pr.evaluate(web, ratio) == close(0.85 / 2 + 0.15 / 4)
    assert pr.evaluate(web, np.float64(2) * ratio * pr.rank(all) - 1) == close(0.85 + 0.075 - 1)


def test_a_dangling_page_may_go_on_jumping(web):
    control = pr.Weights(["c"], add=["b"], freedom=0.3)
    assert not pr.solve(pr.Problem(web, control, minimize=pr.rank("b"))).changes
    (change,) = pr.solve(pr.Problem(web, control, maximize=pr.rank("b"))).changes
    assert change[:4] == ("c", "b", "weight", pytest.approx(0.3))


def test_bounds_on_single_links(web):
    bounds = {"min_share": {("b", "/blog/x"): 0.25}, "max_share": {("b", "c"): 0.6}}
    problem = pr.Problem(web, pr.Weights(["b"], add="all", **bounds), maximize=pr.rank("c"))
    for method in ("lp", "value-iteration"):
        found = {change.target: change.share for change in pr.solve(problem, method).changes}
        assert found == pytest.approx({"c": 0.6, "/blog/x": 0.25, "a": 0.15})


def stated(web, *controls, **arguments):
    return pr.Problem(web, controls or pr.Links("a"), **{"maximize": pr.rank("a"), **arguments})


BAD = {
    '"0" → "1" weighs -1': lambda web: pr.Graph([[0, -1], [1, 0]]),
    '"1" → "0" weighs nan': lambda web: pr.Graph([[0, 1], [np.nan, 0]]),
    '"a" → "b" weighs -1': lambda web: pr.Graph.from_edges([("a", "b", 2), ("a", "b", -1)]),
    "shape (1, 2)": lambda web: pr.Graph([[0, 1]]),
    'two pages are named "1"': lambda web: pr.Graph(np.eye(2), [1, "1"]),
    "damping is 1:": lambda web: stated(web, damping=1),
    "damping is 0:": lambda web: pr.pagerank(web, 0),
    'teleport: page "a" weighs -1': lambda web: stated(web, teleport={"a": -1, "b": 2}),
    "dangling: every weight is 0": lambda web: stated(web, dangling=np.zeros(4)),
    'unknown page "blog/x". Did you mean "/blog/x"?': lambda web: web.pages(["blog/x"]),
    '"blog" is in 1 page': lambda web: web.pages(contains="/Blog/"),
    "the set ~all is empty": lambda web: stated(web, maximize=pr.rank(~web.pages())),
    'control 2: page "a" is under control 1': lambda web: stated(
        web, pr.Links("a"), pr.Weights("all")
    ),
    'page "a" can have from 1 to 3 links': lambda web: stated(
        web, pr.Links("a", add="all", min_links=4)
    ),
    "no choice of links meets max_links = 1": lambda web: stated(web, pr.Links("b", max_links=1)),
    '"a" → "c" is not in the graph': lambda web: stated(web, pr.Links("a", remove=[("a", "c")])),
    "starts on a page outside": lambda web: stated(web, pr.Links("a", add=[("b", "c")])),
    "set self_links = true": lambda web: stated(web, pr.Links("a", add=[("a", "a")])),
    "max_added is -1": lambda web: pr.Links("a", max_added=-1),
    "freedom is 1.5": lambda web: pr.Weights("a", freedom=1.5),
    'shares of page "b" must add up to 1': lambda web: stated(web, pr.Weights("b", max_share=0.3)),
    'no row of page "b" meets share("a") <= 0.1': lambda web: pr.solve(
        stated(web, pr.Weights(["b", "c"], freedom=0.1, where=[pr.share("a") <= 0.1]))
    ),
    "is not linear": lambda web: pr.rank("a") * pr.rank("b"),
    "two constraints": lambda web: 0 <= pr.rank("a") <= 1,
    "exactly one objective": lambda web: stated(web, minimize=pr.rank("a")),
    'Did you mean "value-iteration"?': lambda web: pr.solve(stated(web), "value_iteration"),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_named(web, message):
    with pytest.raises(pr.InputError, match=re.escape(message)):
        BAD[message](web)


def test_the_generator_is_seeded_and_web_like():
    first, again, other = (pr.instances.web_graph(5000, seed=seed) for seed in (1, 1, 2))
    assert first.to_edges() == again.to_edges() != other.to_edges()
    links, site = first.to_scipy().tocoo(), first.attributes["site"]
    assert 8 < first.link_count / 5000 < 12
    assert (site[links.row] == site[links.col]).mean() > 0.8
    assert np.bincount(links.col).max() > 100
