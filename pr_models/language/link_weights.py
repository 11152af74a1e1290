"""The weights that a control gives its new links."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pr_models.errors import InputError, notices, number, plural
from pr_models.files.named import Named
from pr_models.numerics.arrays import Array, first_flagged
from pr_models.web.graph import WEIGHT_LIMIT, Graph
from pr_models.web.sets import Pages, settled
from pr_models.web.values import as_table, is_table, link_coefficients


class Weighted(tuple[Any, ...]):
    """The links of `add`, or a menu's targets. Those in `weights` have a weight of their own."""

    weights: dict[Any, float]

    def __repr__(self) -> str:
        return f"{tuple(self)} with the weights {self.weights}"


def own_weights(add: Any) -> dict[Any, float]:
    return add.weights if isinstance(add, Weighted) else {}


def with_weights(given: Any, by_target: bool = False) -> Any:
    """`add` in canonical form. A table of pages holds weights only `by_target`, as in a menu."""
    if isinstance(given, Named) or (hasattr(given, "items") and is_table(given)):
        table: Any = as_table(given)
        if table.targets is not None:
            given = list(zip(table.sources, table.targets, table.values.tolist(), strict=True))
        elif by_target:
            return _weighted(list(zip(map(str, table.sources), table.values.tolist(), strict=True)))
    offers = _as_set(given)
    if not _has_triples(offers):
        return offers
    for link in offers:
        if not isinstance(link, tuple | list) or len(link) not in (2, 3):
            raise InputError(f"{link!r} is no link: give (source, target), or add its weight.")
    return _weighted([((str(link[0]), str(link[1])), *link[2:]) for link in offers])


def without_weights(given: Any) -> Pages:
    """Pages or links in canonical form, where a weight has no meaning."""
    links = _as_set(given)
    if not _has_triples(links):
        return links
    notices.warning("Only new discrete links take a weight, so those given are not used.")
    return tuple(link[:2] if _is_triple(link) else link for link in links)


def check_weight(weight: Any, offers: Sequence[Any]) -> None:
    """Refuse a control's `weight` that is not positive, or that none of its offers would get."""
    if not isinstance(weight, int | float | np.number):
        raise InputError("weight must be one number. Give the weights of single links in add.")
    _positive("weight", weight)
    is_unused = all(
        add == () or (own_weights(add) and len(own_weights(add)) == len(add)) for add in offers
    )
    if weight != 1 and is_unused:
        raise InputError("add offers no link without a weight of its own: leave out weight.")


def weights_of(
    graph: Graph, add: Any, weight: float, sources: Array, targets: Array, undirected: bool = False
) -> Array:
    """What each of these links would weigh as a new one, under a control's `add` and `weight`."""
    if not isinstance(add, Weighted):
        return np.full(len(sources), float(weight))
    table = as_table(add.weights)
    own = link_coefficients(graph, table, sources, targets)
    if undirected:
        back = link_coefficients(graph, table, targets, sources)
        at = first_flagged((own > 0) & (back > 0) & (own != back))
        if at is not None:
            edge = '" – "'.join(graph.names[[sources[at], targets[at]]])
            raise InputError(f'the edge "{edge}" has two weights: keep one.')
        own = np.maximum(own, back)
    return np.where(own > 0, own, weight)


def mention_existing(subject: str, weights: Array) -> None:
    """For links that were to be added with these weights."""
    text = f"{subject} {plural(len(weights), 'link')} that the graph has already"
    if (weights != 1).any():
        notices.warning(f"{text}. Such a link keeps its weight, and the one given is not used.")
    elif len(weights):
        notices.info(f"{text}.")


def _as_set(given: Any) -> Any:
    if isinstance(given, Named):
        keys = zip(given.sources, given.targets, strict=True) if given.targets else given.sources
        given = dict(zip(keys, given.values.tolist(), strict=True))
    return () if given is None else settled(given)


def _has_triples(offers: Pages) -> bool:
    return isinstance(offers, tuple) and any(map(_is_triple, offers))


def _is_triple(offer: Any) -> bool:
    return isinstance(offer, tuple | list) and len(offer) == 3


def _weighted(rows: Sequence[tuple[Any, ...]]) -> Weighted:
    """From `(offer, weight)` rows, where the weight may be left out."""
    weights: dict[Any, float | None] = {}
    for offer, *given in rows:
        weight = _positive(f"the weight of {offer!r}", given[0]) if given else None
        if weights.setdefault(offer, weight) != weight:
            raise InputError(f"{offer!r} is listed with two weights: keep one.")
    weighted = Weighted(weights)
    weighted.weights = {offer: own for offer, own in weights.items() if own is not None}
    return weighted


def _positive(what: str, weight: Any) -> float:
    if not 0 < number(what, weight) < WEIGHT_LIMIT:
        raise InputError(f"{what} is {weight}: give a number above 0 and below {WEIGHT_LIMIT:g}.")
    return float(weight)
