"""A bound is never on the wrong side of the optimum."""

from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from conftest import close, seeds
from reference import coupled_case, feasible, random_case

import pr_models as pr
from pr_models.problems.problem import model_of
from pr_models.results.certificate import Certificate
from pr_models.solvers.certificates.bound import prove


@pytest.mark.parametrize("damping", [0.5, 0.85, 0.999])
@pytest.mark.parametrize("seed", seeds(7))
def test_any_vector_and_multipliers_give_a_bound(seed, damping):
    case, random = feasible(coupled_case, seed, damping=damping), np.random.default_rng(seed)
    model, optimum = model_of(case.problem()), case.relaxed_optimum()
    for scale in 10.0 ** random.integers(-3, 9, 20):
        prices = random.normal(size=len(case.tests)) * random.choice([0, 1, scale])
        prices = np.where([sense == "==" for sense, _ in case.tests], prices, np.abs(prices))
        row_prices = random.random(len(model.action_sets.local.bound))
        certificate = Certificate(scale * random.normal(size=case.n), prices, row_prices)
        assert prove(model, certificate).bound >= case.sense * optimum - 1e-9
        assert prove(model, replace(certificate, weight=0)).bound >= 0


@pytest.mark.parametrize("damping", [0.85, 0.999])
@pytest.mark.parametrize("seed", seeds(7))
def test_rounding_never_puts_a_tight_bound_below_the_exact_optimum(seed, damping):
    """Compared as fractions, with no tolerance; a shifted bias magnifies the rounding."""
    case = feasible(coupled_case if seed % 2 else random_case, seed, damping=damping)
    solution = pr.solve(case.problem(), relax=True, exact=True)
    assert solution.gap <= 1e-8
    assert float(solution.exact) == close(case.relaxed_optimum())
    for shift in (0, 1e3, -1e8, 1e13):
        moved = replace(solution.certificate, bias=solution.certificate.bias + shift)
        assert (
            Fraction(prove(model_of(solution.problem), moved).bound) >= case.sense * solution.exact
        )


@pytest.mark.parametrize("method", ["lp", "value-iteration", "policy-iteration"])
@pytest.mark.parametrize("seed", seeds(4))
def test_a_run_stopped_early_brackets_the_optimum(seed, method):
    case = random_case(seed, damping=[0.85, 0.999][seed % 2])
    for limits in ({"time_limit": 0}, {"gap": 0.5}):
        solution = pr.solve(case.problem(), method, **limits)
        value, optimum, bound = (
            case.sense * x for x in (solution.value, case.optimum(), solution.bound)
        )
        assert value - 1e-11 <= optimum <= bound + 1e-11
        assert (solution.status == "optimal") == (solution.gap <= limits.get("gap", 1e-8))
        assert pr.verify(solution.problem, solution).status == solution.status


def test_the_rank_of_one_small_page_is_certified_too():
    web = pr.instances.web_graph(20_000, seed=2)
    page = [web.names[np.argmin(pr.pagerank(web))]]
    problem = pr.Problem(web, pr.Links(page, add="all", max_added=2), maximize=pr.rank(page))
    assert pr.solve(problem, gap=1e-10).status == "optimal"


def test_exact_mode(nine, cli):
    assert pr.solve(pr.instances.load("two-pages"), exact=True).exact == Fraction(453, 80)
    assert pr.solve(pr.instances.load("two-pages-coupled"), exact=True).exact == Fraction(1, 2)
    assert "453/80" in cli("solve", "two-pages", "--exact")[1]
    # Nothing but exact arithmetic can tell that a constraint is missed by 1e-14.
    two = pr.instances.load("two-pages")
    with pytest.raises(pr.InfeasibleError, match="not in exact arithmetic"):
        pr.solve(two.replace(constraints=[pr.rank("1") >= 0.92500000000001]), exact=True)
    with pytest.raises(pr.InputError, match="up to 500 pages"):
        pr.solve(pr.instances.load("sqlite-docs"), exact=True)


def test_exact_mode_on_a_hundred_pages_with_coupling():
    web = pr.instances.web_graph(100, 4, seed=1)
    site, home = web.pages(range(10, 30)), web.pages(["0", "1"])
    rules = [
        pr.flow(site, ~site) >= 0.4 * pr.rank(site),
        pr.rank(home) >= pr.current(pr.rank(home)),
    ]
    problem = pr.Problem(web, pr.Links(site, add="all"), maximize=pr.rank(site), constraints=rules)
    solution = pr.solve(problem, relax=True, exact=True)
    assert solution.value - 1e-12 <= solution.exact <= solution.bound
    assert pr.verify(problem, solution).solution.exact == solution.exact
