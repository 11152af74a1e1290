"""The value of an expression on a graph as it is, its value function, and the error of a crawl."""

from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra

from pr_models.compiled.functionals.compiler import Compiler
from pr_models.errors import InputError
from pr_models.language.expressions import Expression, as_expression
from pr_models.numerics.arrays import Array
from pr_models.web.chain import Surfer
from pr_models.web.graph import Graph, matrices_of
from pr_models.web.sets import Pages, page_mask


def evaluate(
    graph: Graph,
    expression: Expression,
    damping: Any = 0.85,
    teleport: Any = None,
    dangling: Any = None,
    *,
    until: Pages | None = None,
) -> Any:
    """The value of an expression on the graph: a number, or a mapping by page for a vector.

    Example:
        >>> web = pr.Graph.from_edges([("a", "b"), ("b", "a"), ("c", "a")])
        >>> round(pr.evaluate(web, pr.rank("c"), damping=0.7), 6)
        0.1
    """
    surfer = Surfer.on(graph, damping, teleport, dangling, until)
    return Compiler(surfer).value(as_expression(expression), surfer.present)


def mean_reward(
    graph: Graph,
    expression: Expression,
    damping: Any = 0.85,
    teleport: Any = None,
    dangling: Any = None,
    *,
    until: Pages | None = None,
) -> Array:
    """The mean reward before teleportation `v = (I − αS)⁻¹ r̄` of a linear expression.

    This is the value function, or bias, of Definition 4 in the paper: the expected total reward
    from each page until the first teleportation. For `visits`, it is the expression's value for a
    walk that starts at each page, such as the hitting time from there.

    Example:
        >>> web = pr.Graph.from_edges([("a", "b"), ("b", "a"), ("c", "a")])
        >>> pr.mean_reward(web, pr.rank("a")).round(3)
        array([3.604, 3.063, 3.063])
    """
    surfer = Surfer.on(graph, damping, teleport, dangling, until)
    compiler, expression = Compiler(surfer), as_expression(expression)
    reward = compiler.scalar(expression).linear("mean_reward")
    return compiler.bias_unit(expression) * reward.bias(surfer.present)[:-1]


def crawl_error(graph: Graph, expression: Expression, pages: Pages, damping: Any = 0.85) -> float:
    """A bound on the error of `mean_reward` at these pages that is due to an incomplete crawl.

    This is `2 α^(R+1) ‖r̄‖ / (1 − α)`, from Remark 14 of the paper, where `R` is the distance from
    the pages to the nearest page whose links are unknown. Every dangling page counts as such. If
    the reward depends on links, the last step is unknown too, and the power is `R`. For a table of
    dampings, `α` is the greatest.

    Example:
        >>> chain = pr.Graph.from_edges([(k, k + 1) for k in range(40)])
        >>> round(pr.crawl_error(chain, pr.rank("0"), pages=["0", "1"]), 3)
        0.02
    """
    expression = as_expression(expression)
    surfer = Surfer.on(graph, damping, None, None)
    compiler, alpha = Compiler(surfer), surfer.dampings.max()
    if alpha == 1:
        raise InputError("unknown links can make a walk of any length: give dampings below 1.")
    reward = compiler.scalar(expression).linear("crawl_error")
    starts = np.flatnonzero(page_mask(graph, pages))
    weights = matrices_of(graph).weights
    unknown = np.diff(weights.indptr) == 0
    distances = dijkstra(weights, indices=starts, unweighted=True, min_only=True)
    steps = distances[unknown].min(initial=np.inf)
    power = steps if reward.is_on_links else steps + 1
    largest = compiler.bias_unit(expression) * reward.size.max()
    return float(2 * alpha**power * largest / (1 - alpha))
