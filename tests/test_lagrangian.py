import numpy as np
import pytest
from conftest import close, seeds
from reference import coupled_case

import pr_models as pr


@pytest.mark.parametrize("seed", seeds(100))
def test_small_problems_match_the_hull_of_all_strategies(seed):
    case = coupled_case(seed)
    if case.relaxed_optimum() is None:
        with pytest.raises(pr.InfeasibleError) as refusal:
            pr.solve(case.problem(), "lagrangian", relax=True)
        assert refusal.value.certificate.weight == 0
        return
    solution = pr.solve(case.problem(), "lagrangian", relax=True)
    assert (solution.status, solution.value) == ("optimal", close(case.relaxed_optimum()))
    assert case.value(case.objective, case.shares_after(solution)) == close(solution.value)


def site_problem(seed, pages=600, protected=3):
    random, web = np.random.default_rng(seed), pr.instances.web_graph(pages, 5, seed)
    site, targets, kept = (
        web.pages(random.choice(pages, k, replace=False)) for k in (30, 40, protected)
    )
    control = [
        pr.Links(site, add=site | targets, remove=targets, max_added=[None, 5][seed % 2]),
        pr.Weights(site, add=site | targets, freedom=0.4),
    ][seed % 3 == 0]
    rules = {
        page: pr.rank([page]) >= pr.current(pr.rank([page])) * 1.01
        for page in kept
        if page in targets
    }
    rules |= {
        page: pr.rank([page]) >= 0.95 * pr.current(pr.rank([page])) for page in kept - targets
    }
    leave = pr.flow(site, ~site) - 0.75 * pr.rank(site)
    rules["leave"] = leave == 0 if seed % 4 == 0 else leave >= 0
    return pr.Problem(web, control, maximize=pr.rank(site), constraints=rules)


@pytest.mark.parametrize("seed", seeds(12))
def test_larger_problems_match_the_lp(seed):
    problem, answers = site_problem(seed, protected=[2, 12][seed % 5 == 0]), []
    for method in ("lp", "lagrangian"):
        try:
            solution = pr.solve(problem, method, relax=True)
            answers.append((solution.status, solution.value))
        except pr.InfeasibleError:
            answers.append(("infeasible", 0))
    assert answers[0][0] != "feasible"
    assert answers[1] == (answers[0][0], close(answers[0][1]))


@pytest.mark.parametrize("method", ["lp", "lagrangian"])
def test_a_constraint_that_only_one_strategy_meets(nine, method):
    most = pr.solve(nine.replace(maximize=pr.rank("9")))
    for rule in (pr.rank("9") >= most.value, pr.rank("9") == most.value):
        solution = pr.solve(nine.replace(constraints=[rule]), method, relax=True)
        assert (solution.status, solution.evaluate(pr.rank("9"))) == ("optimal", close(most.value))
