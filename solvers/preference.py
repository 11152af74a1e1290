"""Which methods suit a relaxed problem, and in what order `auto` tries them."""

from __future__ import annotations

from typing import NamedTuple

from pr_models.compiled.actions.action_sets import Ball
from pr_models.compiled.functionals.concave_terms import ConcaveTerm, Utility
from pr_models.compiled.functionals.distance import Distance
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.functionals.functional import Functional, VectorFunctional
from pr_models.compiled.model import Model
from pr_models.formulations.hypographs import is_piecewise_linear, is_polyhedral
from pr_models.formulations.large.elimination import Elimination
from pr_models.solvers.lagrangian.scope import obstacle
from pr_models.solvers.lagrangian.soft_rows import has_soft_rows
from pr_models.solvers.newton import interior_point

#: Up to this many columns, a concave problem is small enough for tangent cuts; and for Clarabel.
_CUT_COLUMNS, _CONIC_COLUMNS = 20_000, 300_000
#: From this many pages on, the cuts of a smooth objective take many seconds.
_ROUGH_FROM_PAGES = 500
#: The programme is preferred up to this many columns for each coupling constraint,
_LP_COLUMNS_PER_COUPLING = 2_000
#: and from this many constraints on, whatever its size. So many pieces make a term a long one.
_MANY = 20
#: HiGHS takes minutes over more balance equations than this, so `auto` does not fall back on it.
_MOST_LP_PAGES = 30_000


class Way(NamedTuple):
    """A method, and its route if that is not the one asked for."""

    method: str
    via: str = ""

    def __str__(self) -> str:
        return f"{self.method} via {self.via}" if self.via else self.method


LP, CONIC, LAGRANGIAN, NEWTON = Way("lp"), Way("lp", "cvxpy"), Way("lagrangian"), Way("newton")


def ways_for(model: Model, via: str, is_rough: bool) -> list[Way]:
    """The most promising first. A relaxation that `is_rough` only guides a search for whole links.

    Cuts and mixtures are polyhedra, which follow a term that bends in many directions slowly. Such
    a term goes to a method that knows its curvature.
    """
    if via == "highspy" and not (model.couplings or model.nonlinear):
        return [Way("policy-iteration")]
    usual = _cuts_and_mixtures(model, via)
    if is_polyhedral(model) or (is_rough and model.is_all_discrete):
        return usual
    curved = [] if interior_point.obstacle(model) else [NEWTON]
    if via != "cvxpy" and all(part.function.cvxpy for part in _nonlinear_parts(model)):
        curved.append(CONIC)
    if is_rough:  # but beside whole links, it also settles the weights or the teleportation
        return [*usual, *curved]
    if via != "highspy":
        return [usual[0], *curved, *usual[1:]]
    if has_soft_rows(model) and sum(item.size for item in model.couplings) < _MANY:
        return [LAGRANGIAN, *curved, LP]
    if not _bends_much(model):
        return [usual[0], *curved, *usual[1:]]
    return [*(way for way in curved if is_practical(way, model)), *usual]


def is_practical(way: Way, model: Model) -> bool:
    if way.method != "lp":
        return True
    columns = model.action_sets.candidates
    if way == CONIC and model.surfer.graph.link_count + columns > _CONIC_COLUMNS:
        return False
    lists_every_link = any(isinstance(term, Entropy | Distance) for term in model.terms)
    if way == LP and lists_every_link and columns > _CUT_COLUMNS:
        return False
    return len(Elimination.suited_to(model).pages) <= _MOST_LP_PAGES


def _cuts_and_mixtures(model: Model, via: str) -> list[Way]:
    """The Lagrangian method needs about ten rounds for each constraint, each the price of a
    PageRank. The programme's cost hardly depends on the constraints, but grows fast with its size.
    """
    if obstacle(model):
        return [LP]
    columns = model.surfer.size + model.action_sets.candidates
    rows = sum(item.size for item in model.couplings if not _is_count(item.excess))
    if model.terms:
        has_many_pieces = any(len(vector) >= _MANY for vector in model.reward_vectors)
        is_smooth = all(isinstance(term, Utility) for term in model.terms)
        # Under a budget alone the relaxation only guides the search, and need not be exact.
        is_guide = is_smooth and model.needs_binaries and not rows
        is_small = columns <= _CUT_COLUMNS
        is_small &= not (is_guide and model.surfer.size > _ROUGH_FROM_PAGES)
        prefers_lp = is_small or (has_many_pieces and is_practical(LP, model))
    else:
        prefers_lp = columns <= _LP_COLUMNS_PER_COUPLING * rows
    if via != "highspy" or prefers_lp or (rows >= _MANY and is_practical(LP, model)):
        return [LP, LAGRANGIAN]
    return [LAGRANGIAN, LP]


def _bends_much(model: Model) -> bool:
    """Whether the terms and balls that are curved have many pieces in all."""
    pieces, links = 0, model.action_sets.candidates
    for part in _nonlinear_parts(model):
        if not is_piecewise_linear(part.function):
            pieces += len(part.weights) if isinstance(part, Utility) else links
    return pieces >= _MANY


def _nonlinear_parts(model: Model) -> list[ConcaveTerm | Ball]:
    return [*model.terms, *model.action_sets.balls]


def _is_count(excess: Functional | VectorFunctional) -> bool:
    return isinstance(excess, Functional) and not excess.reward.size.any()
