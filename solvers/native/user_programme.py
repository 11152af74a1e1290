"""The programme as users are handed it, in a model file or a native model."""

from __future__ import annotations

from typing import Any

import scipy.sparse as sp

from pr_models.errors import InputError
from pr_models.formulations.coupling import complete
from pr_models.formulations.hypographs import Hypograph, add_hypographs
from pr_models.formulations.occupation import Formulation, admissible_flows
from pr_models.formulations.programme import Programme
from pr_models.mdp.actions import Polytope
from pr_models.mdp.occupation import formulate_process
from pr_models.mdp.problem import MDP, process_of
from pr_models.mdp.task import Task
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.solvers.discrete.milp import formulate_whole
from pr_models.solvers.run import Run


def formulation_of(problem: Problem, whole: bool) -> tuple[Formulation, list[Hypograph]]:
    """Links controls are relaxed, unless binaries are wanted or needed."""
    model = model_of(problem)
    if model.has_counts or (whole and model.discrete):
        refuse_nonlinear(model.nonlinear, "a model with binaries")
        return formulate_whole(model, Run(), sense_of(problem))
    formulation = admissible_flows(model)
    hypographs = add_hypographs(formulation)
    return complete(formulation, sense_of(problem)), hypographs


def refuse_nonlinear(nonlinear: bool, user: str) -> None:
    if nonlinear:
        raise InputError(
            f"{user} cannot hold concave terms or moved(…). Use to_cvxpy on the relaxed problem, "
            "or solve, which refines tangent cuts by any route."
        )


def programme_of(mdp: MDP, **criterion: Any) -> Programme:
    """With polytopes lifted whole. An oracle has no finite description to hand over."""
    process = process_of(mdp)
    polytopes = {
        state: given for state, given in process.implicit.items() if isinstance(given, Polytope)
    }
    for state in process.implicit.keys() - polytopes.keys():
        raise InputError(f"state {state} has an oracle, which no model can hold: use solve_mdp.")
    return formulate_process(
        Task.of(process, **criterion),
        process.state,
        sp.eye_array(len(process.state), format="csr"),
        polytopes,
    )
