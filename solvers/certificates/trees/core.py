"""The surfer's chain censored to a few pages, with a bound on the error of each number.

The *core* is the targets and the pages that the tree branches on. Censored to the core, the
surfer is again a Markov chain: `Q_ij` is the discounted chance that `j` is the next core page after
`i`, and `a_j` the flow that enters the core first at `j`. On the core, `G = (I − Q)⁻¹` and
`π = aG`, and a new link changes one row of `Q`.

Errors are bounded from residuals, so they hold however the linear systems were solved. Norms of
matrices are largest absolute row sums, in which `‖G‖ ≤ surfer.longest` and `‖I − Q‖ ≤ 2`.
"""

from typing import NamedTuple

import numpy as np

from pr_models.numerics.arrays import EPS, Array, dot
from pr_models.solvers.certificates.trees.forms import ROUNDINGS
from pr_models.solvers.certificates.trees.new_links import NewLinks
from pr_models.web.fundamental_matrix import FundamentalMatrix


class Outside(NamedTuple):
    """For every page, what holds whichever links are added; each is rounded to the safe side."""

    direct: Array  # at least the flow that gets there without passing a target
    feedback: Array  # at least the visits of a surfer from each target, until the next target
    hitting: Array  # at most the discounted chance that its present links lead to a target


class Core(NamedTuple):
    pages: Array  # the targets come first
    steps: Array  # Q
    entering: Array  # a
    fundamental: Array  # G
    steps_error: float
    entering_error: float  # in L1


class CensoredChain:
    """`safety` multiplies every error bound. A solver uses more than the checker's 1."""

    def __init__(
        self, new_links: NewLinks, fundamental: FundamentalMatrix, safety: float = 1.0
    ) -> None:
        self.new_links = new_links
        self.fundamental = fundamental
        self.safety = safety
        self.surfer = fundamental.chain.surfer
        self._row_lengths = np.diff(fundamental.chain.rows.indptr)[:-1]
        self._residuals = np.zeros(self.surfer.size)
        self._ranks: dict[int, float] = {}
        self.of_targets = self.core(new_links.targets[:0])
        self.outside = self._outside()

    def core(self, sources: Array) -> Core:
        targets = self.new_links.targets
        pages = np.concatenate([targets, sources[~np.isin(sources, targets)]])
        fundamental, error = self._block(pages)
        rank = np.array([self._ranks[page] for page in pages.tolist()])
        inverse = np.linalg.inv(fundamental)
        rounding = self.rounding(len(pages))
        residual = norm(np.eye(len(pages)) - fundamental @ inverse) * self.safety
        steps_error = 2 * (residual + (error + rounding * norm(fundamental)) * norm(inverse))
        rank_error = self.surfer.restart * error + rounding * rank.sum()
        entering_error = 2 * rank_error + rank.sum() * (steps_error + rounding * norm(inverse))
        steps = np.eye(len(pages)) - inverse
        return Core(pages, steps, rank @ inverse, fundamental, steps_error, entering_error)

    def rounding(self, terms: int) -> float:
        """The relative error of a sum of this many terms."""
        return self.safety * (terms + ROUNDINGS) * EPS

    def _block(self, pages: Array) -> tuple[Array, float]:
        """`G` on these pages, and the error of all the columns so far together."""
        columns = self.fundamental.columns(pages)
        for page, column in zip(pages.tolist(), columns, strict=True):
            if page not in self._ranks:
                self._residuals += self._column_residual(page, column[:-1])
                self._ranks[page] = self.surfer.restart * dot(self.surfer.teleport, column[:-1])
        error = self.safety * self._residuals.max() * self.surfer.longest
        return np.column_stack([column[pages] for column in columns]), error

    def _column_residual(self, page: int, column: Array) -> Array:
        rows = self.fundamental.chain.rows
        ahead = self.surfer.dampings * (rows @ self.surfer.extend(column))[:-1]
        residual = ahead - column
        residual[page] += 1
        # Entries below 0 are mere rounding, but they could cancel in `ahead`.
        sizes = np.abs(ahead) + np.abs(column) + 2 * max(-column.min(), 0)
        return np.abs(residual) + (self._row_lengths + ROUNDINGS) * EPS * sizes

    def _row_error(self, start: Array, row: Array) -> float:
        """The L1 distance of a row from `start · G`."""
        rows = self.fundamental.chain.rows
        arriving = np.append(self.surfer.dampings * row, 0) @ rows
        residual = start + self.surfer.landed(arriving) - row
        terms = np.bincount(rows.indices, minlength=len(arriving)) + ROUNDINGS
        rounding = EPS * (dot(terms, np.abs(arriving)) + 3 * ROUNDINGS * np.abs(row).sum())
        return self.safety * (np.abs(residual).sum() + rounding) * self.surfer.longest

    def _outside(self) -> Outside:
        """With `B = G_TT⁻¹` for the targets `T`: `b = B G_T·`, `u = π − π_T b`, `h = G_·T B e`."""
        targets, alpha, size = self.new_links.targets, self.surfer.dampings, self.surfer.size
        core = self.of_targets
        among = core.fundamental
        inverse = np.linalg.inv(among)
        error = core.steps_error + self.rounding(len(targets)) * 4
        rows, rank = np.maximum(self.fundamental.rows(targets), 0), self.fundamental.chain.rank
        starts = (np.where(np.arange(size) == target, 1.0, 0.0) for target in targets)
        row_error = max(map(self._row_error, starts, rows))
        rank_error = self._row_error(self.surfer.restart * self.surfer.teleport, rank)
        feedback = inverse @ rows
        feedback_error = 2 * row_error + error * norm(rows)
        direct = rank - rank[targets] @ feedback
        direct_error = rank_error * (1 + norm(feedback)) + feedback_error * max(rank.sum(), 1)
        columns = np.column_stack(self.fundamental.columns(targets))[:-1]
        hitting = columns @ inverse.sum(axis=1)
        hitting_error = 2 * self._block(targets)[1] + error * norm(columns)
        return Outside(
            np.maximum(direct, 0) + direct_error,
            np.maximum(feedback, 0) + feedback_error,
            np.clip(hitting - hitting_error, 0, alpha),
        )


def norm(matrix: Array) -> float:
    return float(np.abs(matrix).sum(axis=1).max())
