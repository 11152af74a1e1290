"""The variables of the dense form, and the way back from them. Matrices go column by column."""

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import with_teleport
from pr_models.errors import InputError
from pr_models.formulations.paper.data import DenseData
from pr_models.formulations.programme import Programme
from pr_models.numerics.arrays import Array, Sparse
from pr_models.problems.problem import Problem, model_of
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.native.additions import Affine, reward_of
from pr_models.solvers.native.user_programme import refuse_ratio
from pr_models.solvers.programmes.recovery import strategy_of_flows
from pr_models.web.chain import Chain

#: The programme has `2 n²` variables, so it is built for at most this many pages.
MOST_DENSE_PAGES = 200


class DenseLayout:
    has_binaries = False

    def __init__(self, problem: Problem, whole: bool) -> None:
        model = model_of(problem)
        n = len(problem.graph)
        if n > MOST_DENSE_PAGES:
            raise InputError(
                f"the dense form would have {n:,} × {n:,} variables, and the limit is "
                f'{MOST_DENSE_PAGES} pages: use form="sparse".'
            )
        if model.needs_binaries or (whole and model.discrete):
            raise InputError(
                "the dense form is the relaxed programme, with no binaries for discrete links or "
                'counts of links: use form="sparse".'
            )
        refuse_ratio(model)
        self.rules = DenseData(problem)
        self.shapes: dict[str, tuple[int, ...]] = {"flow": (n, n + 1), "unit": (n,), "rank": (n,)}
        self.shapes |= {"occupation": (n, n)} if model.teleport is None else {"restarts": (n,)}
        self.places = {}
        width = 0
        for name, shape in self.shapes.items():
            self.places[name] = slice(width, width + int(np.prod(shape)))
            width = self.places[name].stop
        self.follows_strategy = np.zeros(width, bool)
        for name in self.places.keys() & {"flow", "rank", "occupation"}:
            self.follows_strategy[self.places[name]] = True

    @property
    def programme(self) -> Programme:
        return Programme()

    def reward(self, coefficients: Array) -> Reward | None:
        surfer = self.rules.surfer
        on_flow, ends = self._block("flow", coefficients), surfer.dampings == 0
        # A reward is paid on clicks, and a page whose damping is 0 has none.
        if coefficients[~self.follows_strategy].any() or on_flow[ends].any():
            return None
        on_clicks = on_flow / np.where(ends, 1, surfer.dampings)[:, None]
        on_rank = self._block("rank", coefficients).copy()
        if "occupation" in self.places:
            on_moves = self._block("occupation", coefficients)
            on_clicks += np.column_stack([on_moves, on_moves @ surfer.dangling])
            on_rank += (1 - surfer.dampings) * (on_moves @ surfer.teleport)
        return reward_of(on_rank, _square(on_clicks))

    def strategy(self, dynamic: DynamicProgramme, point: Array) -> Sparse:
        flows = np.where(self.rules.movable, np.maximum(self._block("flow", point), 0), 0)
        strategy = strategy_of_flows(dynamic, _square(flows))
        if dynamic.model.teleport is None:
            return strategy
        restarts = np.maximum(self._block("restarts", point), 0)
        return with_teleport(strategy, dynamic.model.teleport.nearest(restarts / restarts.sum()))

    def point_of(self, chain: Chain, others: Array) -> Array:
        surfer = chain.surfer
        point = others.copy()
        flow = chain.rank[:, None] * chain.rows[:-1].toarray()
        point[self.places["rank"]] = chain.rank
        point[self.places["flow"]] = flow.ravel("F")
        if "occupation" in self.places:
            followed = flow[:, :-1] + np.outer(flow[:, -1], surfer.dangling)
            teleported = np.outer(chain.rank, surfer.teleport)
            alpha = surfer.dampings[:, None]
            occupation = alpha * followed + (1 - alpha) * teleported
            point[self.places["occupation"]] = occupation.ravel("F")
        return point

    def is_own_objective(self, given: Affine, sense: int) -> bool:
        """The model remembers the objective that it built, so no numbers need comparing."""
        return False

    def _block(self, name: str, values: Array) -> Array:
        return values[self.places[name]].reshape(self.shapes[name], order="F")


def _square(rows: Array) -> Sparse:
    """With the empty row of the jump."""
    return sp.csr_array(np.vstack([rows, np.zeros(rows.shape[1])]))
