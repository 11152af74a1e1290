"""Concave functions: the built-in ones, and `Concave` for a utility or distance of one's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from inspect import cleandoc
from typing import Any

import numpy as np
import scipy

from pr_models.errors import InputError, one_of, within
from pr_models.language.expressions import Expression, of_atom, operands
from pr_models.numerics.arrays import Array
from pr_models.web.graph import Graph
from pr_models.web.sets import Pages, label_of, settled
from pr_models.web.values import as_table


@dataclass(frozen=True, eq=False)
class Concave:
    """A concave function. Call it on linear expressions for a utility, or give it to `moved`.

    Certificates are built from its tangents, so they hold if the function is concave and
    `gradient` is its gradient, or a supergradient at a kink.

    Attributes:
        name: its name in messages. Certificates tell functions apart by it.
        value: takes one NumPy array for each argument, and works elementwise.
        gradient: takes the same, and returns one array for each argument.
        cvxpy: the same function of cvxpy expressions, if Clarabel is to solve with it.
        positive: whether its domain is restricted to positive arguments.

    Example:
        >>> import numpy as np
        >>> root = pr.Concave("root", np.sqrt, lambda x: [0.5 / np.sqrt(x)], positive=True)
        >>> web = pr.instances.load("nine-pages").graph
        >>> round(pr.evaluate(web, root(4 * pr.rank("all"))), 6)
        2.0
    """

    name: str
    value: Callable[..., Array]
    gradient: Callable[..., Sequence[Array]]
    cvxpy: Callable[..., Any] | None = None
    positive: bool = False

    def __call__(self, *arguments: Expression | float) -> Expression:
        inner = operands(self.name, arguments, self.reduces)
        if self is log and len(inner) > 1:
            raise InputError("log() takes one expression.")
        text = f"{self.name}({', '.join(map(repr, inner))})"
        return of_atom("concave", self, *inner, text=text)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A built-in function is pickled by its name in this module, so it stays one object."""
        names = (name for name, known in globals().items() if known is self)
        return next(names, None) or super().__reduce_ex__(protocol)

    @property
    def reduces(self) -> bool:
        """Whether it reduces a vector to a scalar. Any other function is elementwise."""
        return self.value is _least

    def at(self, points: Array) -> Array:
        """The value at each row; −∞ outside the domain."""
        with np.errstate(divide="ignore", invalid="ignore"):
            values = np.asarray(self.value(*points.T), float)
        return np.where(np.isnan(values), -np.inf, values)

    def tangents(self, points: Array) -> tuple[Array, Array]:
        """The slopes and the intercept of the tangent at each row.

        Outside the domain there is no tangent, so the intercept is +∞, which bounds nothing.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            slopes = np.array(self.gradient(*points.T), float).reshape(points.shape[::-1]).T
            intercepts = self.at(points) - (slopes * points).sum(axis=1)
        has_tangent = np.isfinite(intercepts)
        if self.positive:
            has_tangent &= (points >= 0).all(axis=1)
        return slopes, np.where(has_tangent, intercepts, np.inf)


def entr(x: Any) -> Any:
    """`−x log x`. Few problems need `scipy.special`, which is thus loaded on use."""
    return scipy.special.entr(x)


def _cp() -> Any:
    import cvxpy

    return cvxpy


def _least(*values: Array) -> Array:
    return np.min(values, axis=0)


def _least_slopes(*values: Array) -> Any:
    return np.arange(len(values))[:, None] == np.argmin(values, axis=0)


def _l2_conic(new: Any, old: Any, mass: Any) -> Any:
    square = _cp().Variable(new.shape)
    return -square, [_cp().SOC(square + mass, _cp().vstack([2 * (new - old), square - mass]), 0)]


def _with_help(function: Concave, text: str) -> Concave:
    """Without a docstring of its own, `help` would show that of the class."""
    object.__setattr__(function, "__doc__", cleandoc(text))
    return function


min = _with_help(
    Concave("min", _least, _least_slopes, lambda *values: _cp().min(_cp().hstack(values))),
    """The minimum of linear expressions, taken over all the entries of any vector among them.

    It is concave: maximise it, for max-min fairness, or bound it from below.

    Example:
        >>> web = pr.Graph.from_edges([("a", "b"), ("b", "a"), ("c", "a")])
        >>> round(pr.evaluate(web, pr.min(pr.ranks("all"))), 6)
        0.05
    """,
)
log = _with_help(
    Concave("log", np.log, lambda x: [1 / x], lambda x: _cp().log(x), positive=True),
    """The natural logarithm of a linear expression, or of each entry of a vector.

    It is concave: maximise it, or bound it from below. A sum of the logarithms of ranks gives
    proportional fairness.

    Example:
        >>> web = pr.Graph.from_edges([("a", "b"), ("b", "a")])
        >>> round(pr.evaluate(web, pr.sum(pr.log(pr.ranks("all")))), 4)  # 2 log ½
        -1.3863
    """,
)
ENTROPY = Concave(
    "entropy", entr, lambda x: [-np.log(x) - 1], lambda x: _cp().entr(x), positive=True
)
NEGATIVE_SQUARE = Concave("square", lambda x: -(x**2), lambda x: [-2 * x], lambda x: -(x**2))
NEGATIVE_ABS = Concave(
    "abs", lambda x: -np.abs(x), lambda x: [-np.sign(x)], lambda x: -_cp().abs(x)
)
_L1 = Concave(
    "l1",
    value=lambda new, old: -np.abs(new - old),
    gradient=lambda new, old: [np.sign(old - new), np.sign(new - old)],
    cvxpy=lambda new, old, _: -_cp().abs(new - old),
)
_L2 = Concave(
    "l2",
    value=lambda new, old: -((new - old) ** 2),
    gradient=lambda new, old: [2 * (old - new), 2 * (new - old)],
    cvxpy=_l2_conic,
)
_KL = Concave(
    "kl",
    value=lambda new, old: -np.asarray(scipy.special.kl_div(new, old), float),
    gradient=lambda new, old: [np.log(old / new), new / old - 1],
    cvxpy=lambda new, old, _: -_cp().kl_div(new, old),
    positive=True,
)
DISTANCES = {distance.name: distance for distance in (_L1, _L2, _KL)}


def entropy(pages: Pages = "all", reference: Any = None) -> Expression:
    """The relative entropy `−Σ ρ_ij log(ρ_ij / μ_ij)` of the moves from these pages.

    It is concave: maximise it, or bound it from below. This is Remark 15 of the paper.

    Args:
        reference: the measure `μ`. None or "uniform" is 1 everywhere; "current" is the occupation
            measure of the graph as given; a `Graph` stands for its own. A matrix, a mapping of
            links or a CSV file gives positive values, and a missing one is 1.

    Example:
        >>> even = pr.Graph([[1, 1], [1, 1]])
        >>> round(pr.evaluate(even, pr.entropy()), 4)  # log 4
        1.3863
    """
    pages = settled(pages)
    if reference is None or (isinstance(reference, str) and reference in ("uniform", "current")):
        reference = reference or "uniform"
    elif not isinstance(reference, Graph):
        with within("reference"):
            reference = as_table(reference)
    named = reference if isinstance(reference, str) else "…"
    shown = label_of(pages) if named == "uniform" else f"{label_of(pages)}, {named}"
    return of_atom("entropy", pages, reference, text=f"entropy({shown})")


def moved(distance: str | Concave = "l1") -> Expression:
    """The distance of a page's transition row `S_i` from its present one.

    In the `where` of a weights control, it is bounded for each page. Anywhere else it is the
    stationary mean `Σ_i π_i distance_i`, which is convex: minimise it, or bound it from above.

    Args:
        distance: "l1", "l2" or "kl"; or a `Concave` function of a link's new and old share, whose
            sum over the page's links is minus the distance. Its `cvxpy` form is its perspective,
            a function of the new flow, the old share times the page's mass, and that mass.

    Example:
        >>> nine = pr.instances.load("nine-pages")
        >>> control = pr.Weights("all", add="all")
        >>> target = [pr.rank("1") >= 0.2]
        >>> gentle = pr.Problem(nine.graph, [control], minimize=pr.moved("l1"), constraints=target)
        >>> round(pr.solve(gentle).value, 4)
        0.1056
    """
    if not isinstance(distance, Concave):
        distance = DISTANCES[one_of("distance", distance, DISTANCES)]
    return of_atom("moved", distance, text=f'moved("{distance.name}")')
