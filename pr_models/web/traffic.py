"""TrafficRank (Tomlin's HOTS): the flow of greatest entropy that the links can carry.

It is the entropy objective of the paper's Remark 15, with every link of the graph controlled.

A share `1 − α` of all moves leaves the pages for one outside node, as much returns from it, and
the other `2α − 1` follows links. The optimum has the form `ρ_ij = c A_ij x_i / x_j`, with `a x_i`
leaving and `b / x_j` returning. So it is a matrix balancing problem, solved by a damped fixed-point
iteration on `log x` with Anderson acceleration, until `‖inflow − outflow‖₁ ≤ tolerance`.
"""

from dataclasses import dataclass

import numpy as np

from pr_models.errors import InputError, NoStrategyError, number
from pr_models.numerics.arrays import Array, Sparse
from pr_models.web.graph import Graph, matrices_of


@dataclass(frozen=True)
class _Tuning:
    #: Convergence slows as the damping nears 1, and an error is better than an endless run.
    max_steps: int = 20_000
    #: The depth of Anderson acceleration. Older iterates make its Gram matrix ill-conditioned.
    memory: int = 10
    #: Slightly less than the balancing step of 1/2, since all pages move at once.
    step_size: float = 0.45
    #: A smaller relative rise of the dual function is rounding error, not an overshoot.
    dual_rounding: float = 1e-13
    #: Keeps the Gram matrix invertible when steps are nearly parallel.
    relative_ridge: float = 1e-10
    #: Keeps it invertible when a step is 0.
    absolute_ridge: float = 1e-300


_TUNING = _Tuning()
#: Keeps a mean length that is an integer from being rounded down to the one below.
_LENGTH_ROUNDING = 1e-9


def traffic_rank(graph: Graph, damping: float = 0.85, *, tolerance: float = 1e-10) -> Array:
    """The traffic through each page, normalised, in the order of `graph.names`.

    The flow is out of balance by at most `tolerance` in all. Weights act as the reference measure.

    Example:
        >>> web = pr.Graph.from_edges([("a", "b"), ("b", "a"), ("c", "a")])
        >>> pr.traffic_rank(web).round(3)
        array([0.467, 0.418, 0.115])
    """
    if not 0.5 < number("damping", damping) < 1:
        raise InputError(f"damping is {damping}: TrafficRank needs one between 0.5 and 1.")
    links = matrices_of(graph).weights
    _check_paths(links, (2 * damping - 1) / (1 - damping))
    logs = np.zeros(len(graph))
    steps = list[Array]()
    points = list[Array]()
    least = np.inf
    for _ in range(_TUNING.max_steps):
        inflow, outflow, dual = _flows(links, logs, damping)
        descended = dual <= least + _TUNING.dual_rounding * abs(least)
        if not descended and len(points) > 1:
            # The acceleration overshot: restart from the last plain step.
            logs = points[-1]
            steps = []
            points = []
            continue
        if np.abs(inflow - outflow).sum() <= tolerance:
            return outflow / outflow.sum()
        step = _TUNING.step_size * np.log(inflow / outflow)
        least = dual
        steps = [*steps[-_TUNING.memory :], step * np.sqrt(outflow)]
        points = [*points[-_TUNING.memory :], logs + step]
        logs = _anderson_mixture(steps, points)
    raise NoStrategyError(
        f"TrafficRank did not converge in {_TUNING.max_steps:,} steps: lower the damping."
    )


def _anderson_mixture(steps: list[Array], points: list[Array]) -> Array:
    """Combine the points with the weights, adding up to 1, that make the combined step least."""
    gram = np.array(steps) @ np.array(steps).T
    ridge = np.diag(_TUNING.relative_ridge * gram.diagonal() + _TUNING.absolute_ridge)
    weights = np.linalg.solve(gram + ridge, np.ones(len(gram)))
    return weights / weights.sum() @ np.array(points)


def _flows(links: Sparse, logs: Array, damping: float) -> tuple[Array, Array, float]:
    """Into and out of each page, and the dual function, which every plain step lowers."""
    with np.errstate(all="ignore"):
        x = np.exp(logs - logs.mean())
        out = x * (links @ (1 / x))
        inside = 2 * damping - 1
        outside = 1 - damping
        following, leaving, returning = out.sum(), x.sum(), (1 / x).sum()
        inflow = inside * (x @ links) / x / following + outside / x / returning
        outflow = inside * out / following + outside * x / leaving
        dual = float(np.log([following, leaving, returning]) @ [inside, outside, outside])
        return inflow, outflow, dual


def _check_paths(links: Sparse, mean_length: float) -> None:
    """A visit follows `mean_length` links on average, so some walk must be longer."""
    starts = np.ones(links.shape[0])
    for length in range(min(int(mean_length + _LENGTH_ROUNDING) + 1, links.shape[0] + 1)):
        starts = (links @ starts > 0).astype(float)
        if not starts.any():
            raise InputError(
                f"no walk in this graph has more than {length} links, and at this damping a visit "
                f"follows {mean_length:.3g} on average. Lower the damping, or use PageRank."
            )
