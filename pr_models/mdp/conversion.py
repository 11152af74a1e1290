"""A PageRank problem as the paper's ergodic control problem: a state for each page."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pr_models.arrays import Array, Sparse
from pr_models.choices import Choices
from pr_models.errors import InputError
from pr_models.formulations.local import alone
from pr_models.mdp.actions import Implicit, Listed, Polytope
from pr_models.mdp.process import MDP
from pr_models.model import Model
from pr_models.problem import Problem

#: Teleportation makes every row dense.
MAX_ENTRIES = 50_000_000


def of_problem(problem: Problem) -> MDP:
    model, n = problem._model, len(problem.graph)
    if model.curved or model.combinatorial:
        raise InputError("only a problem with linear expressions and polytopes is such a process.")
    if (size := n * (n + model.choices.candidates)) > MAX_ENTRIES:
        raise InputError(
            f"as a process, this problem has {size:,} transition probabilities, and the limit is "
            f"{MAX_ENTRIES:,}. Use solve, which keeps teleportation implicit."
        )
    choices, states, costs = model.choices.expanded(), list[Listed | Implicit](), []
    for page in range(n):
        rows, rules = _coordinates(model, choices, page)
        transitions, (reward, *excesses) = _meaning(model, page, rows)
        kind = Polytope if rules else Listed
        states.append(kind(transitions, problem._sense * reward, **rules))
        costs.append(excesses)
    mdp = MDP.from_actions(states)
    mdp._minimize = problem._sense < 0
    for requirement, cost in zip(model.requirements, zip(*costs, strict=True), strict=True):
        mdp._constraints[requirement.name] = (
            np.concatenate(cost),
            "==" if requirement.equality else "<=",
            0.0,
        )
    return mdp


def _coordinates(model: Model, choices: Choices, page: int) -> tuple[Sparse, dict[str, Array]]:
    """The row of shares that each coordinate stands for, and the polytope that they lie in."""
    if not choices.controlled[page]:
        return model.fixed[[page]], {}
    lifted = alone(choices.restricted(choices.rules.page == page))
    programme, targets = lifted.programme, lifted.choices.entries.target
    rules = {
        name: np.concatenate([getattr(v, name) for v in programme.variables.values()])
        for name in ("lower", "upper")
    }
    # No whole row has a larger unit, and the checker needs every coordinate bounded.
    unit = programme.variables["unit"].places
    rules["upper"][unit] = 1 / lifted.choices.entries.weight.min()
    for suffix, equality in (("ub", False), ("eq", True)):
        blocks = [block for block in programme.rows.values() if block.equality == equality]
        if blocks:
            rules[f"A_{suffix}"] = sp.vstack([programme.fit(block.matrix) for block in blocks])
            rules[f"b_{suffix}"] = np.concatenate([block.bound for block in blocks])
    return sp.csr_array(
        lifted.flow.T @ sp.eye_array(choices.size + 1, format="csr")[targets]
    ), rules


def _meaning(model: Model, page: int, rows: Sparse) -> tuple[Array, list[Array]]:
    """Each coordinate's row of `P`, and its value under each form."""
    surfer, shares, n = model.surfer, rows.toarray(), model.surfer.size
    mass, alpha = shares.sum(axis=1), surfer.damping
    moves = alpha * (shares[:, :n] + np.outer(shares[:, n], surfer.dangling)) + (
        1 - alpha
    ) * np.outer(mass, surfer.teleport)
    rewards, links = [form.reward for form in model.forms], (np.full(n + 1, page), np.arange(n + 1))
    return moves, [
        mass * (r.page[page] + r.constant) + alpha * shares @ r.on_links(*links) for r in rewards
    ]
