"""Walks that end: closed forms, the errors, and each method on graphs that are solved by sweeps."""

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import close, seeds
from scipy.sparse.linalg import spsolve

import pr_models as pr
from pr_models.formulations.large import elimination
from pr_models.problems.problem import model_of
from pr_models.web.graph import matrices_of


def path(pages):
    """Each page links to its neighbours."""
    steps = [(k, k + 1) for k in range(pages - 1)]
    return pr.Graph.from_edges(steps + [(b, a) for a, b in steps])


def visits_by_lu(graph, damping, start, jumps=0):
    weights = graph.to_scipy()
    totals = weights.sum(axis=1) + jumps
    shares = sp.diags_array(damping / np.where(totals > 0, totals, 1)) @ weights
    landed = sp.csr_array((damping - shares.sum(axis=1)).round(14)[:, None]) @ sp.csr_array([start])
    return spsolve(sp.csc_array((sp.eye_array(len(graph)) - shares - landed).T), start)


@pytest.mark.parametrize("pages", [5, 400, 1000])
def test_the_hitting_time_across_a_path_is_the_square_of_its_length(pages):
    web, end = path(pages), str(pages - 1)
    time = pr.evaluate(web, pr.visits(~web.pages([end])), 1, teleport={"0": 1}, until=end)
    assert time == close((pages - 1) ** 2)


def test_the_gamblers_ruin():
    chance = pr.evaluate(path(11), pr.visits("10"), 1, teleport={"3": 1}, until=["0", "10"])
    assert chance == close(0.3)


@pytest.mark.parametrize("pages", [40, 700])
def test_pagerank_is_the_visits_normalised(pages):
    web, random = pr.instances.web_graph(pages, 4, 1), np.random.default_rng(pages)
    damping = random.choice([0, 0.5, 0.9, 1], pages)
    start = random.dirichlet(np.ones(pages)) * (random.random(pages) < 0.1)
    start /= start.sum()
    visits = visits_by_lu(web, damping, start)
    found = np.asarray(pr.evaluate(web, pr.visits("all", by="page"), damping, start))
    assert found == close(visits)
    assert not found[visits < 1e-15].any()
    rank = pr.pagerank(web, damping, start)
    assert rank == close(visits / visits.sum())
    assert rank @ pr.transition_matrix(web, damping, start) == close(rank)
    assert pr.evaluate(web, pr.rank(["1", "2"]), damping, start) == close(rank[1:3].sum())


def test_one_damping_is_the_special_case(nine):
    site = nine.controls[0].pages
    by_page = nine.replace(damping=np.full(9, nine.damping))
    assert pr.solve(by_page).value == pr.solve(nine).value
    total = pr.solve(nine.replace(maximize=pr.visits(site)))
    assert total.value * (1 - nine.damping) == close(pr.solve(nine).value)


def large_walk(seed, **changes):
    web, random = pr.instances.web_graph(450, 4, seed), np.random.default_rng([seed, 37])
    site, targets, goal = (web.pages(random.choice(450, k, replace=False)) for k in (25, 12, 30))
    control = pr.Links(site, add=targets, max_added=3)
    if seed % 2:
        control = pr.Weights(site, add=targets, freedom=0.4)
    damping = random.choice([0, 0.7, 0.95, 1], 450, p=[0.02, 0.08, 0.5, 0.4])
    stated = {"minimize": pr.visits(~goal) - 5 * pr.visits(goal), "damping": damping, "until": goal}
    return pr.Problem(web, control, **stated | changes), targets


@pytest.mark.parametrize("seed", seeds(2))
@pytest.mark.parametrize("is_coupled", [False, True])
def test_all_methods_agree_on_a_graph_that_is_swept(seed, is_coupled, monkeypatch):
    problem, targets = large_walk(seed)
    methods = ["value-iteration", "policy-iteration", "lp"]
    if is_coupled:
        cap = pr.visits(targets) <= 1.1 * pr.current(pr.visits(targets))
        problem, methods = problem.replace(constraints=[cap]), ["lagrangian", "lp"]
    found = [pr.solve(problem, method, relax=True) for method in methods]
    monkeypatch.setattr(elimination, "_FEW_PAGES", 0)
    found.append(pr.solve(problem, "lp", relax=True))
    damping = np.where(problem.until.mask, 0, problem.damping)
    for solution in found:
        assert pr.verify(problem, solution).status == "optimal"
        assert solution.value == close(found[0].value, 1e-6)
        assert solution.rank.sum() == close(1)
        assert not [c for c in solution.changes if damping[int(c.source)] == 0]
    start = np.full(450, 1 / 450)
    visits = visits_by_lu(found[0].graph, damping, start, matrices_of(found[0].graph).jumps)
    assert found[0].value == close(visits @ np.where(problem.until.mask, -5, 1), 1e-6)


def test_the_methods_for_concave_terms_agree():
    problem, targets = large_walk(1)
    problem = problem.replace(maximize=pr.sum(pr.log(pr.visits(targets, by="page"))))
    found = [pr.solve(problem, method, gap=1e-6) for method in ("newton", "lp")]
    assert [solution.status for solution in found] == ["optimal"] * 2
    assert np.ptp([solution.value for solution in found]) <= 1e-6 * abs(found[0].value)


def test_the_longest_walk_is_that_of_the_worst_links():
    """A link back to the start from each of four pages doubles the time, and adds a step."""
    web = pr.Graph.from_edges([(k, k + 1) for k in range(5)])
    stated = {"damping": 1, "until": "5", "teleport": {"0": 1}}
    problem = pr.Problem(web, pr.Links("all", add=["0"]), maximize=pr.visits("all"), **stated)
    solution = pr.solve(problem)
    assert (solution.status, solution.value) == ("optimal", close(47))
    assert model_of(problem).surfer.longest == 64


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"damping": {"a": 0.5, "b": 1.5, "c": 0}}, 'damping: page "b" has 1.5'),
        ({"damping": [0.5, -0.1, 0]}, 'damping: page "b" has -0.1'),
        ({"damping": [0.5, np.nan, 0]}, 'damping: the value of page "b"'),
        ({"damping": {"a": 0.5, "c": 0}}, 'damping: the table lacks page "b"'),
        ({"damping": 1, "until": None}, "give that as `until`"),
        ({"damping": 1.2}, "damping"),
        ({"until": "d"}, 'until: .*"d"'),
        ({"until": None, "damping": [1, 1, 1]}, 'no path leads from page "c"'),
        ({"until": "a"}, 'no path leads from page "c"'),
        ({"controls": pr.Links("b", remove="all")}, 'keep a surfer from page "b" for ever'),
        ({"controls": pr.Weights("b")}, 'keep a surfer from page "b" for ever'),
        ({"controls": pr.Weights("b", min_share=1e-10)}, r'page "a" can take more than 1e\+09'),
        ({"minimize": pr.rank("a")}, r'rank\("a"\) is an average per step.*visits\(pages\)'),
        ({"constraints": [pr.ranks("all") >= 0]}, r'visits\(pages, by="page"\)'),
        ({"constraints": [pr.entropy("all") >= 0]}, "Give one damping"),
    ],
)
def test_an_error_names_the_page(changes, words):
    web = pr.Graph.from_edges([("a", "b"), ("b", "a"), ("b", "c"), ("c", "c")])
    stated = {"controls": pr.Weights("b", freedom=0.5), "minimize": pr.visits("a")}
    stated |= {"damping": 1, "until": "c"}
    assert pr.solve(pr.Problem(web, **stated)).value == close(2 / 3 * 5 / 6)
    with pytest.raises(pr.InputError, match=words):
        pr.Problem(web, **stated | changes)
