"""The occupation-measure programme on the known actions, solved by HiGHS."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pr_models.errors import Error
from pr_models.mdp.occupation_lp import formulate_mdp
from pr_models.mdp.task import Task
from pr_models.numerics.arrays import Array
from pr_models.solvers.backends.routes import solve_programme
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run

#: Frequencies are about 1 in the programme, and smaller ones than this are HiGHS's rounding.
_NOISE = 1e-12


class Optimum(NamedTuple):
    """For each action, its frequency in the long run and then on the way there; and the prices.

    A discounted task has the first only. A task that ends has `stay` in the long run.
    """

    frequencies: list[Array]
    prices: Array


def solve_process(known: Vertices, task: Task, run: Run) -> Optimum | None:
    """None if HiGHS gives no optimum, which proves nothing."""
    size = len(task.process)
    programme = formulate_mdp(replace(task, sense=1), known.state, known.coordinates, {})
    try:
        answer = solve_programme(programme, run)
    except Error:  # the coefficients differ too much in size for it
        return None
    if answer.status != "optimal" or answer.point is None:
        return None
    parts = [programme[name] @ answer.point for name in ("x", "y") if name in programme.variables]
    if task.ending is not None:
        staying = np.zeros(len(known.state))
        if "stay" in programme.variables:
            actions = task.ending.way_to_stay()[task.ending.havens.states]
            staying[actions] = programme["stay"] @ answer.point
        parts.insert(0, staying)
    duals = size * np.array([answer.duals[f"limit{k + 1}"][0] for k in range(len(task.limits))])
    is_free = np.array([limit.equality for limit in task.limits], bool)
    prices = np.where(is_free, duals, np.maximum(duals, 0))
    return Optimum([np.where(part > _NOISE, part / size, 0) for part in parts], prices)
