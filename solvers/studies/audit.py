"""Hold the output of someone's own code against the certified optimum.

The verdict rests on the true error. The Bellman residual only shows where an update is wrong: at a
discount `γ` the error can be `1 / (1 − γ)` times as large, and without one there is no limit.
"""

from typing import Any

import numpy as np

from pr_models.errors import InputError, number
from pr_models.mdp.problem import MDP, is_mdp
from pr_models.problems.problem import Problem
from pr_models.solvers.studies.audit_result import Audit, Finding
from pr_models.solvers.studies.mdp.audit import audit_mdp
from pr_models.solvers.studies.pagerank_audit import audit_problem

__all__ = ["Audit", "Finding", "audit"]


def audit(
    problem: Problem | MDP,
    values: Any = None,
    strategy: Any = None,
    *,
    q: Any = None,
    optimal: bool = True,
    transitions: Any = None,
    relax: bool = False,
    tolerance: float = 1e-6,
    **criterion: Any,
) -> Audit:
    """Check a value function, a strategy, or both. The result is true if they pass.

    Args:
        values: a bias (a value function, up to a constant): an array, a mapping from pages or a
            CSV file. Under coupling constraints it may be the objective's own, or that of the
            Lagrangian; `diagnosis` says which. For walks that end, it is the total from each
            page, and no constant may be added.
        strategy: the new links: a `Graph`, a matrix `S`, a file of links or a `changes.csv`.
        q: for an `MDP`, a Q table: an array, a dict by `(state, action)`, or a dict of dicts.
        optimal: for an `MDP`, False solves nothing: it checks the strategy's own values or `q`.
        transitions: the strategy as a matrix `P`, teleportation included.
        relax: whether mixtures of discrete links are admissible.
        tolerance: the largest relative error that passes, in each value and in what the strategy
            earns. The error of a bias is relative to its span, and if no strategy is given, the
            one that is greedy for the bias must pass too.
        criterion: for an `MDP`, the keywords of `solve_mdp`; its strategy is a policy. Values and
            policies may be arrays, grids or dicts. Under the average reward, values are a bias.
            Over a horizon, they are those of the first step, or a row or a column for each step.
            With `start`, a policy is judged from there, and so is the one that is greedy for `q`;
            values and `q` are then judged only where that policy goes.

    Example:
        >>> nine = pr.instances.load("nine-pages")
        >>> bias = pr.solve(nine).bias
        >>> assert pr.audit(nine, bias)
        >>> print(*pr.audit(nine, -bias).diagnosis)
        the values are costs, the negatives of the rewards. Change their sign.
    """
    nothing_given = all(given is None for given in (values, strategy, q, transitions))
    if nothing_given or (strategy is not None and transitions is not None):
        raise InputError("give values, or one strategy, or both.")
    tolerance = number("tolerance", tolerance, 0, 1)
    if is_mdp(problem, criterion):
        if transitions is not None:
            raise InputError("the strategy of an MDP is a policy: give it as `strategy`.")
        if relax:
            raise InputError("relax is for a Problem: a policy may be randomised without it.")
        with np.errstate(all="ignore"):  # values that diverged overflow, and then fail
            return audit_mdp(problem, values, q, strategy, optimal, tolerance, **criterion)
    if not isinstance(problem, Problem):
        raise InputError(f"a {type(problem).__name__} is no Problem or MDP: give one first.")
    if q is not None or not optimal:
        raise InputError("q and optimal are for an MDP: give a bias as values, or a strategy.")
    with np.errstate(all="ignore"):
        return audit_problem(problem, values, strategy, transitions, relax, tolerance)
