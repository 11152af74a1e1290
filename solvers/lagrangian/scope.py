"""What the Lagrangian methods cannot take."""

from pr_models.compiled.functionals.distance import Distance
from pr_models.compiled.functionals.functional import weighted_terms
from pr_models.compiled.model import Model
from pr_models.solvers.lagrangian.soft_rows import has_soft_rows

#: Each entry of a vector costs about ten PageRanks and memory for every page.
MOST_ENTRIES = 100


def obstacle(model: Model) -> str:
    """The part of the model that they cannot take, in words; empty if there is none."""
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
