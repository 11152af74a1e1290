"""The numbers that prove a bound. They refer to the problem written as a maximisation."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from pr_models.compiled.functionals.concave_terms import Tangents
from pr_models.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Certificate:
    """A bound by one Bellman step. Any such numbers prove some bound; good ones prove a tight one.

    Each other kind of proof is a subclass.

    Attributes:
        bias: a value function `w`, with an entry for each page.
        prices: a multiplier `λ` for each constraint, and for each page of a vector.
        row_prices: a multiplier for each local inequality.
        weight: 1 to bound the objective; 0 to leave it out, when a bound below 0 proves that the
            constraints cannot be met.
        tangents: for each concave term and each ball, where it is linearised.
        is_presolved: whether constraints on counts by source were also made limits of the pages.
    """

    bias: Array
    prices: Array = field(default_factory=lambda: np.zeros(0))
    row_prices: Array = field(default_factory=lambda: np.zeros(0))
    weight: float = 1.0
    tangents: tuple[Tangents, ...] = ()
    is_presolved: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class RatioCertificate(Certificate):
    """For a ratio `N / D` as the objective. The inherited fields are those of `difference`.

    Attributes:
        difference: bounds `N − level · D`.
        denominator: bounds `−D` below 0.
    """

    level: float
    difference: Certificate
    denominator: Certificate

    @classmethod
    def of(cls, level: float, difference: Certificate, denominator: Certificate) -> Certificate:
        shared = shared_fields(difference)
        return cls(**shared, level=level, difference=difference, denominator=denominator)


@dataclass(frozen=True, eq=False, kw_only=True)
class TreeCertificate(Certificate):
    """A branch-and-bound tree for discrete links. `bias` is unused, and `prices` only inform.

    Attributes:
        steps: from the root down. After a split come the steps of its first branch, up to its last
            leaf, and then those of the second.
        left_out: the places of the constraints that the steps do not see.
    """

    steps: tuple[Step, ...]
    left_out: Array

    def seen(self, constraints: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(item for place, item in enumerate(constraints) if place not in self.left_out)


@dataclass(frozen=True, eq=False, kw_only=True)
class PricedCertificate(Certificate):
    """In formats 1 and 2: budgets as constraints on flows, with ranks capped by `earlier`."""

    earlier: Certificate


@dataclass(frozen=True, eq=False, kw_only=True)
class AnchoredCertificate(Certificate):
    """In formats 1 and 2: every strategy is measured from the one that flips the given links.

    The ranks of the `probes` are bounded first, and an `earlier` bound caps all ranks.
    """

    source: Array
    target: Array
    probes: Array
    earlier: Certificate | None = None


def shared_fields(certificate: Certificate) -> dict[str, Any]:
    """Those that every kind has."""
    return {part.name: getattr(certificate, part.name) for part in fields(Certificate)}


@dataclass(frozen=True, eq=False)
class Dual:
    """A dual solution of the hull LP. An unlisted multiplier is 0, but for a linking constraint.

    Attributes:
        cutoff: strategies that are worth no more than this are pruned.
        sides: 0 for the objective, then the constraints, and then each page's number of new
            inlinks. `prices` are their multipliers.
        pages: those whose rewards are moved, by their `shifts`. The bias follows from that.
        links: places of links that follow another in a choice. `tolls` are the multipliers of
            those linking constraints.
        tangents: for each concave term that has few pieces.
    """

    cutoff: float
    sides: Array
    prices: Array
    pages: Array
    shifts: Array
    links: Array
    tolls: Array
    tangents: tuple[Tangents, ...]


@dataclass(frozen=True, eq=False)
class Tighten:
    """Bound tightening: `sign` times the rank of a page is at most `limit`."""

    page: int
    sign: int
    limit: float
    dual: Dual


@dataclass(frozen=True, eq=False)
class FixVariables:
    """Reduced-cost fixing: drop each action that alone would take the bound below the cutoff."""

    dual: Dual


@dataclass(frozen=True, eq=False)
class Propagate:
    """Propagate the ranges of the ranks along the links."""


@dataclass(frozen=True, eq=False)
class Watch:
    """Name the pages for the leaves of `FewLinks`: those known exactly, and those listed."""

    core: Array
    listed: Array


@dataclass(frozen=True, eq=False)
class SplitLink:
    """In the first branch the link's decision is made, and in the second it is not."""

    source: int
    target: int


@dataclass(frozen=True, eq=False)
class SplitRank:
    """In the first branch the page's rank is at least `rank`, and in the second at most that."""

    page: int
    rank: float


@dataclass(frozen=True, eq=False)
class SplitCount:
    """In the first branch more than `count` new links lead to the page, and in the second not."""

    page: int
    count: int


@dataclass(frozen=True, eq=False)
class Leaf:
    """No strategy that is left is worth more than `bound`, without the objective's constant.

    A leaf of this plain kind has no strategy left at all.
    """

    bound: float


@dataclass(frozen=True, eq=False)
class HullLeaf(Leaf):
    """By the hull bound."""

    dual: Dual


class Enumerated(Leaf):
    """Each strategy that is left is evaluated."""


class FewLinks(Leaf):
    """By the best few links into a few pages, which gain less together than apart."""


class Movement(Leaf):
    """In format 3: by how much rank the budgets can move at all."""


@dataclass(frozen=True, eq=False)
class DiversionLeaf(Leaf):
    """By the regret that diverted surfers save, measured from the value function `bias`.

    Attributes:
        decisions: those of the anchors. `cuts` says to which anchor each belongs.
        amounts: of those decisions, for a cut that is a tangent; and else 0.
        weights: of the anchors' cuts.
        sides: places of constraints on the decisions. `prices` are their multipliers.
    """

    bias: Array
    cuts: Array
    decisions: Array
    amounts: Array
    weights: Array
    sides: Array
    prices: Array


@dataclass(frozen=True, eq=False)
class ChoicesLeaf(Leaf):
    """By one Bellman step on `bias`, in which each page takes its best set of choices."""

    bias: Array


@dataclass(frozen=True, eq=False)
class RelaxedLeaf(Leaf):
    """By a certificate for the relaxation in which the pages that are fixed keep their links."""

    certificate: Certificate


Split = SplitLink | SplitRank | SplitCount
Step = Tighten | FixVariables | Propagate | Watch | Split | Leaf

#: The names that files give to the kinds of certificates and of steps. They must not change.
KINDS: dict[str, type] = {
    "bellman": Certificate,
    "ratio": RatioCertificate,
    "tree": TreeCertificate,
    "priced": PricedCertificate,
    "anchored": AnchoredCertificate,
    "narrow": Tighten,
    "rule out": FixVariables,
    "carry": Propagate,
    "watch": Watch,
    "split link": SplitLink,
    "split rank": SplitRank,
    "split count": SplitCount,
    "empty": Leaf,
    "lifted": HullLeaf,
    "enumerated": Enumerated,
    "few links": FewLinks,
    "movement": Movement,
    "diversion": DiversionLeaf,
    "choices": ChoicesLeaf,
    "relaxed": RelaxedLeaf,
}
