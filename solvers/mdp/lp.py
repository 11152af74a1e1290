"""The occupation-measure LP on the known actions, solved by HiGHS."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pr_models.errors import Error
from pr_models.mdp.chains import Frequencies
from pr_models.mdp.occupation_lp import formulate_mdp
from pr_models.mdp.task import Task
from pr_models.numerics.arrays import Array
from pr_models.numerics.factorisation import KRYLOV_SIZE
from pr_models.solvers.backends.routes import solve_programme
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run

#: Frequencies are about 1 in the LP, and smaller ones than this are HiGHS's rounding.
_NOISE = 1e-12


class Optimum(NamedTuple):
    """The frequencies of the known actions, and the multipliers of the constraints."""

    frequencies: Frequencies
    multipliers: Array


def solve_lp(known: Vertices, task: Task, run: Run) -> Optimum | None:
    """None if HiGHS gives no optimum, which proves nothing."""
    size = len(task.mdp)
    programme = formulate_mdp(replace(task, sense=1), known.state, known.coordinates, {})
    try:
        answer = solve_programme(programme, run, isolated=size > KRYLOV_SIZE)
    except Error:  # the coefficients differ too much in size for it
        return None
    if answer.status != "optimal" or answer.point is None:
        return None
    x = programme["x"] @ answer.point
    if task.discount is None:
        parts = Frequencies(x, programme["y"] @ answer.point)
    else:
        staying = np.zeros(len(known.state))
        if task.goal is not None and "stay" in programme.variables:
            costless = task.goal.costless
            actions = known.best(costless.actions)[costless.states]
            staying[actions] = programme["stay"] @ answer.point
        parts = Frequencies(staying, x)
    frequencies = Frequencies(*(np.where(part > _NOISE, part / size, 0) for part in parts))
    names = [f"limit{k + 1}" for k in range(len(task.constraints))]
    duals = size * np.array([answer.duals[name][0] for name in names])
    is_free = np.array([constraint.equality for constraint in task.constraints], bool)
    return Optimum(frequencies, np.where(is_free, duals, np.maximum(duals, 0)))
