"""The derivative of an expression in the transition matrix: `∂/∂P_ij = π_i (r_ij + v_j)`.

This is Proposition 12 of the paper. A nonlinear expression is first replaced by its tangent. For
walks that end, the visits take the place of `π`, and a page whose damping is 0 has no slope.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pr_models.compiled.actions.compile_controls import compile_controls
from pr_models.compiled.functionals.concave_terms import Tangents
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.functionals.rewards import Reward
from pr_models.errors import InputError
from pr_models.language.controls import Weights
from pr_models.language.expressions import Expression, as_expression
from pr_models.numerics.arrays import Array
from pr_models.numerics.packed import FixedMatrix
from pr_models.problems.problem import Problem, model_of
from pr_models.results.solution import Solution, chain_of
from pr_models.web.chain import Chain
from pr_models.web.pagerank import MAX_DENSE_PAGES
from pr_models.web.sets import Pages, page_mask

#: The gradient of an entropy lists every pair of pages as an entry, which limits their number.
_MAX_ENTROPY_PAGES = MAX_DENSE_PAGES // 10


@dataclass(frozen=True, eq=False, repr=False)
class Gradient:
    """An `n × n` matrix that is never stored: index it by two names, or take a `block`.

    Rows of `P` add up to 1, so only differences within a row mean anything: moving a probability
    `ε` of page i from j to k changes the expression by about `ε (g[i, k] − g[i, j])`.
    """

    _chain: Chain
    _reward: Reward
    _bias: Array

    def __getitem__(self, link: tuple[Any, Any]) -> float:
        return float(self.block([link[0]], [link[1]])[0, 0])

    def block(self, sources: Pages = "all", targets: Pages = "all") -> Array:
        """The dense entries for these pages, in the order of `graph.names`."""
        graph = self._chain.surfer.graph
        rows, columns = (np.flatnonzero(page_mask(graph, pages)) for pages in (sources, targets))
        if len(rows) * len(columns) > MAX_DENSE_PAGES**2:
            raise InputError(
                f"the block has {len(rows) * len(columns):,} entries, and the limit is "
                f"{MAX_DENSE_PAGES**2:,}. Ask for fewer pages."
            )
        rewards = self._reward.on_links(np.repeat(rows, len(columns)), np.tile(columns, len(rows)))
        mass = np.where(self._chain.surfer.dampings > 0, self._chain.rank, 0)
        return mass[rows, None] * (rewards.reshape(len(rows), -1) + self._bias[columns])


def gradient(at: Problem | Solution, expression: Expression | None = None) -> Gradient:
    """The gradient in `P`, at a problem's graph or at a solution; by default of the objective.

    Example:
        >>> nine = pr.instances.load("nine-pages")
        >>> slopes = pr.gradient(nine)
        >>> round(slopes["4", "2"] - slopes["4", "9"], 3)  # for moving clicks from page 9 to 2
        0.309
    """
    if isinstance(at, Solution):
        problem, chain = at.problem, chain_of(at)
    else:
        problem, chain = at, model_of(at).surfer.present
    expression = problem.objective if expression is None else as_expression(expression)
    model = model_of(problem)
    action_sets = model.action_sets
    functional = replace(model.compiler, surfer=chain.surfer).scalar(expression)
    if any(isinstance(term, Entropy) for _, term in functional.concave):
        # Entropy has a slope of its own on every pair of pages.
        if len(problem.graph) > _MAX_ENTROPY_PAGES:
            raise InputError(
                f"the gradient of an entropy is dense: it takes up to {_MAX_ENTROPY_PAGES} pages."
            )
        everything = [Weights("all", add="all", self_links=True)]
        action_sets = compile_controls(problem.graph, everything, None).expanded()
        chain = Chain(chain.surfer, FixedMatrix(chain.rows))
    parts = [(1.0, replace(functional, concave=(), ratios=()).linear("gradient"))]
    for weight, term in functional.concave:
        tangents = Tangents.at(term.function, term.points(chain, action_sets))
        parts.append((weight, term.majorant(tangents, action_sets)))
    for weight, ratio in functional.ratios:
        factor = weight / ratio.denominator.value(chain)
        parts += [(factor, ratio.numerator), (-factor * ratio.value(chain), ratio.denominator)]
    reward = Reward.total(parts, chain.surfer.size)
    return Gradient(chain, reward, reward.bias(chain))
