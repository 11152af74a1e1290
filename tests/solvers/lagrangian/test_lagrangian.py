import pytest
from conftest import close, seeds
from reference import coupled_case, site_problem

import pr_models as pr


@pytest.mark.parametrize("seed", seeds(15))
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


@pytest.mark.parametrize("seed", seeds(3))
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
