"""The programme as users are handed it, in a model file or a native model."""

from typing import Any

from pr_models.compiled.model import Model
from pr_models.errors import InputError, one_of
from pr_models.formulations.concave import add_hypographs, is_piecewise_linear
from pr_models.formulations.coupling import complete
from pr_models.formulations.flow_polytope import Formulation, admissible_flows, check_fits
from pr_models.formulations.hypographs import Hypograph
from pr_models.formulations.large.columns import Columns
from pr_models.formulations.large.elimination import Elimination
from pr_models.formulations.large.reduced import reduced_flows
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.solvers.discrete.milp import formulate_milp
from pr_models.solvers.run import Run

FORMS = ("sparse", "reduced", "dense")


def formulation_of(
    problem: Problem, whole: bool, form: str = "sparse"
) -> tuple[Formulation, list[Hypograph]]:
    """Links controls are relaxed, unless binaries are wanted or needed."""
    model = model_of(problem)
    refuse_ratio(model)
    if model.needs_binaries or (whole and model.discrete):
        if form == "reduced":
            raise InputError(
                "the reduced form has no binaries for discrete links, counts or choices: use "
                'form="sparse".'
            )
        refuse_curved(model, "a model with binaries")
        return formulate_milp(model, Run(), sense_of(problem))
    formulation = _reduced(model) if form == "reduced" else admissible_flows(model)
    hypographs = add_hypographs(formulation)
    return complete(formulation, sense_of(problem)), hypographs


def refuse_ratio(model: Model) -> None:
    if model.objective.ratios:
        _, ratio = model.objective.ratios[0]
        raise InputError(
            f"{ratio.text} is a ratio, which no one programme holds. Use solve; or take "
            "numerator - level * denominator as the objective, and move level to the ratio that "
            "each solution reaches."
        )


def refuse_curved(model: Model, user: str) -> None:
    """For something that holds only what is linear or piecewise linear."""
    parts: list[Any] = [*model.terms, *model.action_sets.balls]
    culprit = next((part.text for part in parts if not is_piecewise_linear(part.function)), None)
    if culprit is None:
        return
    raise InputError(
        f"{user} cannot hold concave terms that are not piecewise linear, such as {culprit}. Use "
        "to_cvxpy on the relaxed problem, or solve, which refines tangent cuts by any route."
    )


def check_form(form: str, is_for_mdp: bool) -> None:
    if one_of("form", form, FORMS) != "sparse" and is_for_mdp:
        raise InputError(f'an MDP has one programme: leave out form="{form}".')


def _reduced(model: Model) -> Formulation:
    elimination = Elimination.reduced(model)
    if not (elimination.keeps_all or elimination.is_affordable):
        raise InputError(
            f"{len(elimination.entry_pages):,} of the pages to keep have links from the others, "
            'which would make the reduced form too dense: use form="sparse".'
        )
    check_fits(model)
    return reduced_flows(elimination, Columns.listing_all(model))
