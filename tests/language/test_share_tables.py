"""`share(table)` in `where`, held against the vertices of each page's polytope."""

import itertools

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from conftest import close, seeds
from reference import Case, named, random_linear, shares, subset, vertices

import pr_models as pr
from pr_models.io.fingerprint import fingerprint
from pr_models.solvers.certificates.admissibility import violations
from pr_models.web.graph import matrices_of


def table_case(seed):
    """Two pages, listed out of order, each with a bound that some of its rows meet."""
    random, n, pages = np.random.default_rng([seed, 35]), 4, [2, 0]
    weights = (random.random((n, n)) < 0.6) * (random.random((n, 1)) < 0.8) * 1.0
    by_target, inside = np.round(random.normal(size=n), 1), subset(random, n)
    by_link = np.round(random.normal(size=(n, n)), 1) * (random.random((n, n)) < 0.7)
    scale = [1, 1000, 0.001][seed % 3]
    left, coefficients = [
        (pr.share(dict(enumerate(by_target))), np.tile(by_target, (n, 1))),
        (pr.share({link: by_link[link] for link in np.ndindex(n, n) if by_link[link]}), by_link),
        (pr.share(by_link) - 2 * pr.share(by_target), by_link - 2 * by_target),
        (pr.share(sp.csr_array(by_link)) + pr.share(named(inside)), by_link + inside),
    ][seed % 4]
    sign, rows, bounds = int(random.choice([1, -1])), [[row] for row in shares(weights)], {}
    for page in pages:
        exists = weights[page] > 0
        present = np.append(shares(weights[page]), not exists.any())
        upper = np.append(exists | (np.arange(n) != page), present[-1])
        own = np.append(coefficients[page], 0)
        bounds[page] = round(own @ present + sign * 0.02, 2)
        found = vertices(0.25 * present, upper, sign * own[None], [sign * bounds[page]])
        rows[page] = [row[:n] for row in found]
    right = {page: scale * bound for page, bound in bounds.items()}
    right = list(right.values()) if seed % 5 < 2 else right
    rule = scale * left <= right if sign > 0 else scale * left >= right
    control = pr.Weights(pages, freedom=0.75, add="all", where=[rule])
    z = shares(1.0 * random.integers(1, 9, n))
    return Case(weights, 0.85, z, z, [control], rows, random_linear(random, n), sign), random


@pytest.mark.parametrize("seed", seeds(5))
def test_every_method_finds_the_best_vertex(seed):
    case, _ = table_case(seed)
    problem, best = case.problem(), case.optimum()
    for method in ("policy-iteration", "value-iteration", "lp"):
        solution = pr.solve(problem, method)
        assert (solution.status, solution.value) == ("optimal", close(best))
    assert pr.verify(problem, solution).status == "optimal"
    assert float(pr.solve(problem, exact=True).exact) == close(best)


@pytest.mark.parametrize("seed", seeds(3))
def test_under_coupling_and_in_native_models(seed):
    case, random = table_case(seed)
    problem, best = case.couple(random, 1).problem(), case.relaxed_optimum()
    for method in ("lp", "lagrangian"):
        solution = pr.solve(problem, method)
        assert (pr.verify(problem, solution).status, solution.value) == ("optimal", close(best))
    for native, form in itertools.product((pr.to_cvxpy, pr.to_pyomo), ("sparse", "dense")):
        assert native(problem, form=form).solve().value == close(best, 1e-6)


WEB = pr.Graph.from_edges([("a", "b"), ("a", "c"), ("b", "a"), ("b", "c"), ("c", "a")])
QUALITY = {"b": 0.1, "c": 0.9}


def stated(rule, pages="a"):
    return pr.Problem(WEB, pr.Weights(pages, where=rule), maximize=pr.rank("b"))


def share_of_b(problem):
    return pr.solve(problem).graph.to_scipy()[0, 1]


def test_every_form_of_a_table(tmp_path):
    """`0.1 s + 0.9 (1 − s) ≥ 0.3` holds up to `s = 0.75`."""
    (tmp_path / "quality.csv").write_text("page,value\nb,0.1\nc,0.9\n")
    values = [0, 0.1, 0.9]
    for table in (QUALITY, pd.Series(QUALITY), values, np.array(values), tmp_path / "quality.csv"):
        assert share_of_b(stated(pr.share(table) >= 0.3)) == close(0.75)
    assert share_of_b(stated(pr.share(pd.Series({"b": 1, "c": 9})) >= {"a": 3})) == close(0.75)
    assert share_of_b(stated(pr.share(QUALITY) == pd.Series({"a": 0.7}))) == close(0.25)
    assert share_of_b(stated(pr.share(pd.Series(["b"])) <= {"a": 0.6})) == close(0.6)


def test_in_a_problem_file(tmp_path):
    (tmp_path / "web.csv").write_text("source,target\na,b\na,c\nb,a\nb,c\nc,a\n")
    (tmp_path / "p.toml").write_text(
        'graph = "web.csv"\n[objective]\nmaximize = \'rank("b")\'\n'
        "[tables]\nquality = { b = 0.1, c = 0.9 }\nfloor = { a = 0.3 }\n"
        '[[control]]\nkind = "weights"\npages = ["a"]\nwhere = "share(quality) >= floor"\n'
    )
    problem = pr.read_problem(tmp_path / "p.toml")
    assert fingerprint(problem) == fingerprint(stated(pr.share(QUALITY) >= {"a": 0.3}))
    assert share_of_b(problem) == close(0.75)


def test_a_concave_objective():
    problem = stated(pr.share(QUALITY) >= 0.3).replace(maximize=pr.log(pr.rank("b")))
    for method in ("lp", "newton", "lagrangian"):
        assert pr.solve(problem, method).graph.to_scipy()[0, 1] == close(0.75, 1e-6)


def test_the_checker_judges_each_page_by_its_own_numbers():
    """The shares are all 0.5 now. A coefficient on a link that is absent excuses nothing."""
    rows = matrices_of(WEB).shares
    quality = pr.share({("a", "b"): 0.1, ("a", "c"): 0.9, ("b", "c"): 0.4, ("a", "a"): 1e12})
    for floors, broken in (([0.2, 0.5], []), ([0.2, 0.500001], [0]), ([0.5, 0.2], [1])):
        problem = stated(quality >= floors, ["b", "a"])
        assert [fault.page for fault in violations(problem, rows, relaxed=False)] == broken


def test_other_numbers_give_another_fingerprint():
    rules = [pr.share(given) <= 0.9 for given in (QUALITY, ["b", "c"], {"b": 0.9, "c": 0.1})]
    problems = [stated(rule) for rule in (*rules, pr.share({("a", "b"): 0.1}) <= 0.9)]
    problems += [stated(pr.share("c") <= [0.6, 0.7], pages) for pages in (["a", "b"], ["b", "a"])]
    assert len(set(map(fingerprint, problems))) == len(problems)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pr.share(QUALITY) >= {"b": 0.3}, 'no value for "a", a page of this control'),
        (lambda: pr.share(QUALITY) >= {("a", "b"): 0.3}, "is for links"),
        (lambda: pr.share({"d": 0.5}) >= 0.3, 'unknown page "d"'),
        (lambda: pr.share({"b": np.nan}) >= 0.3, "is nan"),
        (lambda: pr.share(pd.Series([0.1, 0.9], ["b", "b"])) >= 0.3, '"b" is given twice'),
        (lambda: pr.share([0.1, 0.9]) >= 0.3, "2 values were given for 3 pages"),
        (lambda: pr.share(QUALITY) >= 0.95, 'no row of page "a" meets'),
        (lambda: pr.moved("l1") <= {"a": 0.3}, "needs one number as its bound"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises(pr.InputError, match=message):
        pr.solve(stated(make()))
