"""Put a solver's strategy that nearly meets the constraints onto them.

An interior-point solver meets its rows only to a tolerance, and the PageRank of its strategy can
miss a constraint by more than the checker allows. The checker's tolerance stays; the flows move.
"""

from pr_models.compiled.linearisation import linearised
from pr_models.compiled.model import Model
from pr_models.formulations.coupling import complete
from pr_models.formulations.flow_polytope import admissible_flows
from pr_models.numerics.arrays import Sparse
from pr_models.solvers.backends.projection import nearest_feasible
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.native.sparse_layout import SparseLayout
from pr_models.solvers.programmes.tangents import tangents_of
from pr_models.solvers.run import Run

#: Beyond this part of their sum, a move of the flows gives another solution than the solver's.
_MOST_MOVED = 1e-6


def nearest_strategy(model: Model, strategy: Sparse) -> Sparse:
    """The strategy as it is, if none is that near. Over so short a step, tangents are exact."""
    linear = linearised(model, tangents_of(model, strategy)) if model.nonlinear else model
    layout = SparseLayout(complete(admissible_flows(linear), 1), [])
    programme, is_measured = layout.programme, layout.follows_strategy
    point = layout.point_of(model.chain(strategy), programme.lower.clip(0))
    moved = nearest_feasible(programme, point, Run(), is_measured)
    if moved is None or abs(moved - point) @ is_measured > _MOST_MOVED * (point @ is_measured):
        return strategy
    return layout.strategy(DynamicProgramme(model, Run()), moved)
