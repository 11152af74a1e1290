"""Which methods suit a relaxed problem, and in what order `auto` tries them."""

from typing import NamedTuple

from pr_models.compiled.actions.action_sets import Ball
from pr_models.compiled.functionals.concave_terms import ConcaveTerm, Distance, Utility
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.functionals.functional import Functional, VectorFunctional, weighted_terms
from pr_models.compiled.model import Model
from pr_models.formulations.concave import is_piecewise_linear, is_polyhedral
from pr_models.formulations.large.elimination import Elimination
from pr_models.solvers.lagrangian.soft_iteration import has_soft_rows
from pr_models.solvers.newton import interior_point


class Tuning(NamedTuple):
    cut_columns: int = 20_000  # cutting planes solve many LPs, so each must be small
    conic_columns: int = 300_000  # Clarabel factorises the whole programme at each step
    rough_pages: int = 500  # beyond this, the cuts of a smooth objective take many seconds
    lp_columns_per_constraint: int = 2_000  # each constraint adds rounds to the Lagrangian method,
    many_constraints: int = 20  # so that with this many the LP wins at any practical size
    many_pieces: int = 20  # of curved terms, from which first-order methods converge slowly
    max_lp_pages: int = 30_000  # HiGHS takes minutes over more balance equations


TUNING = Tuning()
#: In the Lagrangian methods, each entry of a vector costs about ten PageRanks and their memory.
MOST_ENTRIES = 100


class Approach(NamedTuple):
    """A method, and its route if that is not the one asked for."""

    method: str
    via: str = ""

    def __str__(self) -> str:
        return f"{self.method} via {self.via}" if self.via else self.method


LP, CONIC = Approach("lp"), Approach("lp", "cvxpy")
LAGRANGIAN, NEWTON = Approach("lagrangian"), Approach("newton")


def needs_rounding(model: Model, relax: bool) -> bool:
    """Whether discrete links may be unable to attain the relaxed optimum."""
    is_coupled = bool(model.couplings or model.needs_binaries or model.nonlinear)
    return is_coupled and model.discrete and not relax


def approaches_for(model: Model, via: str, is_rough: bool) -> list[Approach]:
    """The most promising first. A relaxation that `is_rough` only guides a discrete search.

    Cutting planes and Frank–Wolfe converge slowly when there are many curved terms, so such a
    problem goes to a second-order method.
    """
    if via == "highspy" and not (model.couplings or model.nonlinear):
        return [Approach("policy-iteration")]
    first_order = _first_order(model, via)
    if is_polyhedral(model) or (is_rough and model.is_all_discrete):
        return first_order
    second_order = [] if interior_point.obstacle(model) else [NEWTON]
    parts: list[ConcaveTerm | Ball] = [*model.terms, *model.action_sets.balls]
    if via != "cvxpy" and all(part.function.cvxpy for part in parts):
        second_order.append(CONIC)
    if is_rough:  # but beside discrete links, it also decides the weights or the teleportation
        return [*first_order, *second_order]
    if via == "highspy":
        if has_soft_rows(model) and len(model.equalities) < TUNING.many_constraints:
            return [LAGRANGIAN, *second_order, LP]
        curved = [part for part in parts if not is_piecewise_linear(part.function)]
        links = model.action_sets.candidates
        pieces = sum(len(part.weights) if isinstance(part, Utility) else links for part in curved)
        if pieces >= TUNING.many_pieces:
            return [item for item in second_order if is_practical(item, model)] + first_order
    return [first_order[0], *second_order, *first_order[1:]]


def is_practical(approach: Approach, model: Model) -> bool:
    if approach.method != "lp":
        return True
    columns = model.action_sets.candidates
    if approach == CONIC and model.surfer.graph.link_count + columns > TUNING.conic_columns:
        return False
    lists_every_link = any(isinstance(term, Entropy | Distance) for term in model.terms)
    if approach == LP and lists_every_link and columns > TUNING.cut_columns:
        return False
    return len(Elimination.suited_to(model).pages) <= TUNING.max_lp_pages


def lagrangian_obstacle(model: Model) -> str:
    """The part of the model that the Lagrangian methods cannot take, in words, if there is one."""
    if model.action_sets.balls:
        return model.action_sets.balls[0].text
    if model.teleport is not None:
        return "a Teleport control"
    for term in model.terms:
        if isinstance(term, Distance) and not has_soft_rows(model):
            return term.text
    for coupling in model.vector_couplings:
        if weighted_terms(coupling.excess):
            return f'the nonlinear vector constraint "{coupling.name}"'
    if sum(coupling.size for coupling in model.vector_couplings) > MOST_ENTRIES:
        return f"vector constraints with more than {MOST_ENTRIES} entries"
    return ""


def _first_order(model: Model, via: str) -> list[Approach]:
    """The Lagrangian method needs about ten rounds for each constraint, each as costly as a
    PageRank. The LP's cost hardly depends on the constraints, but grows fast with its size.
    """
    if lagrangian_obstacle(model):
        return [LP]
    columns = model.surfer.size + model.action_sets.candidates
    constraints = sum(item.size for item in model.couplings if not _is_count(item.excess))
    if model.terms:
        has_many_pieces = any(len(vector) >= TUNING.many_pieces for vector in model.reward_vectors)
        is_smooth = all(isinstance(term, Utility) for term in model.terms)
        # Under a budget alone the relaxation only guides the search, and need not be exact.
        is_guide = is_smooth and model.needs_binaries and not constraints
        is_small = columns <= TUNING.cut_columns
        is_small &= not (is_guide and model.surfer.size > TUNING.rough_pages)
        prefers_lp = is_small or (has_many_pieces and is_practical(LP, model))
    else:
        prefers_lp = columns <= TUNING.lp_columns_per_constraint * constraints
    has_many = constraints >= TUNING.many_constraints
    if via != "highspy" or prefers_lp or (has_many and is_practical(LP, model)):
        return [LP, LAGRANGIAN]
    return [LAGRANGIAN, LP]


def _is_count(excess: Functional | VectorFunctional) -> bool:
    return isinstance(excess, Functional) and not excess.reward.size.any()
