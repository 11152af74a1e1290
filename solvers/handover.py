"""The programme as users are handed it, in a model file or a native model."""

from __future__ import annotations

from pr_models.errors import InputError
from pr_models.formulations.hypographs import Hypograph, add_hypographs
from pr_models.formulations.occupation import Formulation, admissible_flows, complete
from pr_models.problem import Problem
from pr_models.solvers.milp import formulate_whole
from pr_models.solvers.run import Run


def formulation_of(problem: Problem, whole: bool) -> tuple[Formulation, list[Hypograph]]:
    """Links controls are relaxed, unless binaries are wanted or needed."""
    model = problem._model
    if model.combinatorial or (whole and model.discrete):
        refuse_curved(model.curved, "a model with binaries")
        return formulate_whole(model, Run(), problem._sense)
    formulation = admissible_flows(model)
    hypographs = add_hypographs(formulation)
    return complete(formulation, problem._sense), hypographs


def refuse_curved(curved: bool, user: str) -> None:
    if curved:
        raise InputError(
            f"{user} cannot hold concave terms or moved(…). Use to_cvxpy on the relaxed problem, "
            "or solve, which refines tangent cuts by any route."
        )
