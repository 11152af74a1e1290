"""A PageRank problem as an ergodic control problem (the paper's Propositions 5 and 6).

The states are the pages, and an action is an admissible transition row. The value of the problem is
the optimal gain. Discrete links give the polytopes of Theorem 1, so the MDP is well-described, and
this is how Theorem 4 follows from Theorem 3.
"""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.actions.action_sets import ActionSets
from pr_models.compiled.model import Model
from pr_models.errors import InputError
from pr_models.formulations.local import alone
from pr_models.mdp.actions import Implicit, Listed, Polytope
from pr_models.mdp.compiled import CostConstraint
from pr_models.numerics.arrays import Array, Sparse
from pr_models.problems.problem import Problem, model_of, sense_of

#: Teleportation makes every row dense.
MAX_ENTRIES = 50_000_000


def of_problem(problem: Problem) -> tuple[list[Listed | Implicit], tuple[CostConstraint, ...]]:
    """Each state's action set, and the coupling constraints."""
    model = model_of(problem)
    n = len(problem.graph)
    if model.nonlinear or model.needs_binaries:
        raise InputError("only a problem with linear expressions and polytopes is such an MDP.")
    model.refuse_beyond_the_paper("an MDP")
    model.surfer.check_one_damping(
        "from_problem", "For a walk, use to_cvxpy, or MDP.from_function."
    )
    size = n * (n + model.action_sets.candidates)
    if size > MAX_ENTRIES:
        raise InputError(
            f"as an MDP, this problem has {size:,} transition probabilities, and the limit is "
            f"{MAX_ENTRIES:,}. Use solve, which keeps teleportation implicit."
        )
    action_sets = model.action_sets.expanded()
    states = list[Listed | Implicit]()
    costs = []
    for page in range(n):
        rows, rules = _coordinates(model, action_sets, page)
        transitions, (reward, *excesses) = _transitions_and_values(model, page, rows)
        kind = Polytope if rules else Listed
        states.append(kind(transitions, sense_of(problem) * reward, **rules))
        costs.append(excesses)
    pairs = zip(model.couplings, zip(*costs, strict=True), strict=True)
    return states, tuple(
        CostConstraint(item.name, np.concatenate(cost), 0.0, 1, item.equality)
        for item, cost in pairs
    )


def _coordinates(model: Model, action_sets: ActionSets, page: int) -> tuple[Sparse, dict[str, Any]]:
    """The row of shares that each coordinate stands for, and the polytope that they lie in."""
    if not action_sets.controlled[page]:
        return model.fixed[[page]], {}
    lifted = alone(action_sets.restricted(action_sets.rules.page == page))
    programme = lifted.programme
    rules: dict[str, Any] = {"lower": programme.lower, "upper": programme.upper}
    # No discrete choice has a larger unit, and the checker needs every coordinate bounded.
    unit = programme.variables["unit"].places
    rules["upper"][unit] = 1 / lifted.action_sets.entries.weight.min()
    for suffix, equality in (("ub", False), ("eq", True)):
        blocks = [block for block in programme.rows.values() if block.equality == equality]
        if blocks:
            rules[f"A_{suffix}"] = sp.vstack([programme.fit(block.matrix) for block in blocks])
            rules[f"b_{suffix}"] = np.concatenate([block.bound for block in blocks])
    targets = lifted.action_sets.entries.target
    target_of_entry = sp.eye_array(action_sets.size + 1, format="csr")[targets]
    return sp.csr_array(lifted.flow.T @ target_of_entry), rules


def _transitions_and_values(model: Model, page: int, rows: Sparse) -> tuple[Array, list[Array]]:
    """Each coordinate's row of `P`, and its value under each functional."""
    surfer = model.surfer
    shares = rows.toarray()
    n = model.surfer.size
    mass = shares.sum(axis=1)
    alpha = surfer.damping
    followed = shares[:, :n] + np.outer(shares[:, n], surfer.dangling)
    transitions = alpha * followed + (1 - alpha) * np.outer(mass, surfer.teleport)
    rewards = [functional.reward for functional in model.functionals]
    links = (np.full(n + 1, page), np.arange(n + 1))
    values = [
        mass * (r.page[page] + r.constant) + alpha * shares @ r.on_links(*links) for r in rewards
    ]
    return transitions, values
