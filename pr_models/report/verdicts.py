"""Sentences of `suggest` for a site's owner: what is proved, and why a link was not chosen."""

import math

import numpy as np

from pr_models.compiled.actions.roles import NEW
from pr_models.compiled.count_limits import total_budget
from pr_models.display.formatting import percent
from pr_models.errors import plural
from pr_models.language.controls import are_related, lacks_of, reasons_of
from pr_models.problems.problem import model_of
from pr_models.report.boosted import boosted_pages, weight_of_logarithms
from pr_models.results.changes import arrays_of
from pr_models.results.solution import Solution
from pr_models.web.graph import names_at

#: Within this gap, no choice is said to be better.
_NEGLIGIBLE_GAP = 1e-6
#: At most this many pages get a sentence of their own on why they have no candidate.
_EXPLAINED_PAGES = 30


def verdict(solution: Solution) -> str:
    """What is proved, in one or two sentences."""
    problem = solution.problem
    listed = len(reasons_of(problem.controls))
    among = f" of the links from related pages ({listed:,} in all)" if listed else ""
    is_checked = solution.bound_source == "certificate"
    caveat = "" if is_checked else " That is as a solver reports it, and is NOT rechecked."
    if solution.status == "optimal" and solution.gap <= _NEGLIGIBLE_GAP:
        return f"No allowed choice{among} is better.{caveat}"
    weight = weight_of_logarithms(problem)
    if weight is not None:
        exponent = (solution.bound - solution.value) / weight
        room = f"{percent(math.expm1(min(exponent, 50)), up=True)} for the average boosted page"
    elif math.isfinite(solution.bound) and solution.value:
        room = percent(abs(solution.bound / solution.value - 1), up=True)
    else:
        return "A better choice may exist."
    if solution.status == "optimal":
        return f"This is within {room} of the best allowed choice{among}.{caveat}"
    return f"A better choice{among} may exist, but none is better by more than {room}.{caveat}"


def other_notes(solution: Solution) -> list[str]:
    """Without those on the proof, which the verdict puts in other words."""
    return [note for note in solution.notes if not note.startswith(("No other", "The proof"))]


def why_no_change(solution: Solution) -> str:
    model = model_of(solution.problem)
    action_sets = model.action_sets
    offered = np.count_nonzero(action_sets.entries.role == NEW) + action_sets.pool_counts.sum()
    if not offered and are_related(solution.problem.controls):
        causes = list(lacks_of(solution.problem.controls).values())
        cause = causes[0] if len(causes) == 1 else "No target has a candidate."
        return f"{cause} To take links from any page, leave out the demand that it be related."
    if not offered:
        return "Every page that may be edited has these links already. Allow more to be edited."
    if model.ties is None and total_budget(model, "added") == 0:
        return "The budget allows no new link."
    if not all(coupling.excess.count_terms for coupling in model.couplings):
        return (
            "No link was found that helps and meets the constraints. A new link takes some rank "
            "from nearly every other page, so try protecting fewer."
        )
    if len(model.couplings) > 1:
        return "No link was found that helps within the limits for each boosted page."
    if solution.gap > _NEGLIGIBLE_GAP:
        return "The search stopped before it found a link. Allow it more time, or a smaller gap."
    return "No allowed link was found to help: each would lead surfers away from better ones."


def why_unserved(solution: Solution) -> list[str]:
    """Why some boosted pages get no link while others do, and what to do about it."""
    problem = solution.problem
    pages, served = boosted_pages(problem), arrays_of(solution.changes).target
    if not np.isin(pages, served).any():
        return []
    missed = np.setdiff1d(pages, served)
    action_sets = model_of(problem).action_sets
    listed = action_sets.entries.target[action_sets.entries.role == NEW]
    has_candidate = np.isin(missed, np.concatenate([listed, *action_sets.pools]))
    unoffered = names_at(problem.graph, missed[~has_candidate]).tolist()
    lacks = lacks_of(problem.controls)
    causes = [([page], lacks[page]) for page in unoffered if page in lacks][:_EXPLAINED_PAGES]
    unexplained = [page for page in unoffered if page not in lacks]
    causes.append((unexplained, "No allowed page lacks that link."))
    remedy = "With --fair, the links are shared among the boosted pages."
    if weight_of_logarithms(problem) is not None:
        remedy = "Each link does more for another page. Allow more links, or ask for it separately."
    causes.append((names_at(problem.graph, missed[has_candidate]).tolist(), remedy))
    return [f"No link goes to {_who(names)}. {cause}" for names, cause in causes if names]


def _who(pages: list[str]) -> str:
    return pages[0] if len(pages) == 1 else plural(len(pages), "boosted page")
