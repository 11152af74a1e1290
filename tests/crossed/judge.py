"""Hold one answer against brute force."""

import re

import numpy as np
from reference import shares_after

import pr_models as pr

ROUTES = ("highspy", "cvxpy", "pyomo")
WAYS = [(method, via) for method in ("auto", "lp", "milp") for via in ROUTES]
WAYS += [
    (m, "highspy")
    for m in ("value-iteration", "policy-iteration", "lagrangian", "newton", "greedy")
] * 3
REFUSALS = "cannot take|chooses discrete links"


def judge(case, ways=WAYS):
    """The method and how it ended. Any false claim fails an assertion."""
    for place in case.random.permutation(len(ways)):
        method, via = ways[place]
        try:
            problem = case.problem()
            solution = pr.solve(problem, method, via, relax=case.relax)
        except pr.InputError as error:
            if re.search(REFUSALS, str(error)):
                continue
            if "no surfer can reach" in str(error) and case.attained() == -np.inf:
                return method, "logarithm of 0"
            if not any(f'"{page}"' in str(error) for page in case.stuck or ()):
                raise
            return method, "no row"
        except pr.InfeasibleError as error:
            if (optimum := case.optimum()) > -np.inf:
                raise
            if error.certificate is None:
                return method, "not rechecked, infeasible"
            return method, "infeasible, reference unsure" if np.isnan(optimum) else "infeasible"
        except pr.NoStrategyError:
            return method, "none found" if case.optimum() > -np.inf else "none found, none exists"
        assert case.stuck is None
        check_strategy(case, solution)
        assert pr.verify(problem, solution).status == solution.status
        mark = "" if solution.bound_source == "certificate" else "not rechecked, "
        return method, mark + solution.status + check_claims(case, solution)
    raise AssertionError("no method takes the problem")


def check_strategy(case, solution):
    S = shares_after(case.weights, solution)
    case.adopt(solution)
    assert case.relax or not solution.relaxed
    for page, row in zip(case.pages, S, strict=True):
        assert page.allows(row, solution.relaxed)
    assert case.excess(S[None])[0] <= 2e-8
    value = case.objective.values(S[None])[0]
    assert abs(solution.value - value) <= 1e-9 * (1 + abs(value))


def check_claims(case, solution):
    optimum = case.optimum()
    enumerated = case.enumerated
    value = case.sense * solution.value
    if enumerated and case.excess(shares_after(case.weights, solution)[None])[0] > case.slack:
        optimum = max(optimum, value) if case.has_near_misses else optimum
    # `check_strategy` has found the strategy feasible, whatever Clarabel says.
    if np.isnan(optimum) or (optimum == -np.inf and not enumerated):
        attained = case.attained()
        assert case.sense * solution.bound >= attained - 2e-6 * (1 + abs(attained)), "false bound"
        return ", reference unsure"
    doubt = (1e-11 if enumerated else 2e-7) * (1 + abs(optimum))
    assert value <= optimum + max(doubt, 1e-8), "better than the optimum"
    assert case.sense * solution.checked_bound >= optimum - doubt, "false bound"
    allowed = doubt + solution.requested_gap * abs(optimum)
    assert case.sense * solution.bound >= optimum - allowed, "false bound from the search"
    assert solution.status != "optimal" or value >= optimum - allowed, "false optimum"
    return ""
