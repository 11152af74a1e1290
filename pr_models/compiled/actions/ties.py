"""Links that are tied to one binary: a named choice, a menu entry, or an undirected edge."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from pr_models.compiled.actions.action_sets import check_listable
from pr_models.errors import InputError, did_you_mean, notices, plural, within
from pr_models.files.named import Named
from pr_models.language.controls import Choices, Links, Menu, Targets, link_ends, lists_links
from pr_models.language.counting import choice_text
from pr_models.language.link_weights import mention_existing, own_weights, weights_of
from pr_models.numerics.arrays import Array, Sparse, csr, first_flagged, pattern, sample
from pr_models.web.graph import Graph, find_page, matrices_of
from pr_models.web.sets import page_mask

#: The name of a choice, or the two ends of an edge.
Name = str | tuple[str, ...]


class Offer(NamedTuple):
    """One control's choices. Links are in the order of their choices, which count from 0."""

    labels: Array  # None for an edge
    source: Array
    target: Array
    choice: Array
    weight: Array  # of each link, if it is new
    idle: tuple[str, ...] = ()  # the names of entries that would change nothing


@dataclass(frozen=True, eq=False)
class Ties:
    """All choices. Making one flips its links: it adds the absent and removes the present."""

    graph: Graph
    labels: Array
    source: Array
    target: Array
    choice: Array
    weight: Array
    control: Array  # of each link
    idle: frozenset[str]

    @classmethod
    def of(cls, graph: Graph, offers: dict[int, Offer]) -> Self:
        """From the offer of each control, under its place."""
        parts = list(offers.values())
        starts = np.cumsum([0, *(len(part.labels) for part in parts)])
        ties = cls(
            graph,
            np.concatenate([part.labels for part in parts]),
            np.concatenate([part.source for part in parts]).astype(np.int32),
            np.concatenate([part.target for part in parts]).astype(np.int32),
            np.concatenate([part.choice + at for part, at in zip(parts, starts, strict=False)]),
            np.concatenate([part.weight for part in parts]),
            np.repeat(list(offers), [len(part.source) for part in parts]),
            frozenset(name for part in parts for name in part.idle),
        )
        if ties._numbers.nnz < len(ties.source):
            ties._refuse_a_shared_link()
        return ties

    def __len__(self) -> int:
        return len(self.labels)

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.choice, minlength=len(self))

    @cached_property
    def first(self) -> Array:
        """The place of each choice's first link, which stands for it in counts."""
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def exists(self) -> Array:
        return sample(matrices_of(self.graph).weights, self.source, self.target) > 0

    def choice_of(self, source: Array, target: Array) -> Array:
        """−1 for a link that is in none."""
        return sample(self._numbers, source, target).astype(int) - 1

    def name(self, choice: int) -> Name:
        link = self.first[choice]
        ends = tuple(self.graph.names[[self.source[link], self.target[link]]].tolist())
        return ends if self.labels[choice] is None else str(self.labels[choice])

    def describe(self, link: int) -> str:
        source, target = self.graph.names[[self.source[link], self.target[link]]]
        name = choice_text(self.name(self.choice[link]))
        return f'the link "{source}" → "{target}" is in the choice "{name}"'

    def costs(self, which: Any) -> Array:
        """What each choice adds to `chosen(which)`."""
        if which is None:
            return np.ones(len(self))
        if not isinstance(which, Named):
            return np.nan_to_num(self._values(which, np.ones(len(which))))
        names = which.sources
        if which.targets is not None:
            names = list(zip(which.sources, which.targets, strict=True))
        costs = self._values(names, which.values)
        missing = first_flagged(np.isnan(costs))
        if missing is not None:
            name = choice_text(self.name(missing))
            raise InputError(f'the choice "{name}" has no cost: add it to the table, if only as 0.')
        return costs

    def _values(self, names: Sequence[Any], values: Array) -> Array:
        """NaN for a choice that is not named."""
        by_label: dict[str, list[int]] = {}
        for place in np.flatnonzero(np.not_equal(self.labels, np.array(None))).tolist():
            by_label.setdefault(self.labels[place], []).append(place)
        found = np.full(len(self), np.nan)
        is_edge = np.array([isinstance(name, tuple) for name in names], bool)
        for place in np.flatnonzero(~is_edge).tolist():
            choices = self._labelled(str(names[place]), by_label)
            self._assign(found, np.array(choices, int), values[[place] * len(choices)])
        edges = [names[place] for place in np.flatnonzero(is_edge).tolist()]
        if any(len(edge) != 2 for edge in edges):
            raise InputError("an edge is named by its two pages.")
        choice = self.choice_of(*link_ends(self.graph, edges))
        is_offered = np.equal(np.append(self.labels, "")[choice], np.array(None))
        if not is_offered.all():
            others = plural(int((~is_offered).sum()), "edge")
            notices.info(f"chosen also names {others} not on offer.")
        self._assign(found, choice[is_offered], values[is_edge][is_offered])
        return found

    def _labelled(self, name: str, by_label: dict[str, list[int]]) -> list[int]:
        page = None if name in by_label else find_page(self.graph, name)
        label = name if page is None else self.graph.names[page]
        if label not in by_label and label not in self.idle:
            raise InputError(f'there is no choice "{name}". {did_you_mean(name, by_label)}')
        return by_label.get(label, [])

    def _assign(self, found: Array, choices: Array, values: Array) -> None:
        before = found[choices]
        found[choices] = values
        clash = first_flagged((found[choices] != values) | (~np.isnan(before) & (before != values)))
        if clash is not None:
            raise InputError(f'"{choice_text(self.name(choices[clash]))}" has two costs: keep one.')

    @cached_property
    def _numbers(self) -> Sparse:
        return csr(self.choice + 1, self.source, self.target, (len(self.graph) + 1,) * 2)

    def _refuse_a_shared_link(self) -> None:
        keys = self.source.astype(np.int64) * len(self.graph) + self.target
        order = np.argsort(keys, kind="stable")
        at = int(np.argmax(np.diff(keys[order]) == 0))
        other = choice_text(self.name(self.choice[order[at + 1]]))
        raise InputError(f'{self.describe(order[at])} and in "{other}": take it out of one.')


def of_choices(graph: Graph, control: Choices) -> Offer:
    lists = [links for choice in control.choices.values() for links in (choice.add, choice.remove)]
    listed = [link for links in lists for link in links]
    weight = np.array([own_weights(own).get(link, control.weight) for own in lists for link in own])
    choice, is_removal = np.divmod(np.repeat(np.arange(len(lists)), list(map(len, lists))), 2)
    labels = np.array(list(control.choices), object)
    source, target = link_ends(graph, listed)
    exists = sample(matrices_of(graph).weights, source, target) > 0
    absent = first_flagged(~exists & (is_removal == 1))
    if absent is not None:
        link = '" → "'.join(listed[absent])
        raise InputError(
            f'choice "{labels[choice[absent]]}": the link "{link}" is not in the graph: leave it '
            "out of remove."
        )
    changes = exists == is_removal
    mention_existing("The choices add", weight[~changes])
    empty = first_flagged(np.bincount(choice[changes], minlength=len(labels)) == 0)
    if empty is not None:
        raise InputError(f'choice "{labels[empty]}" changes no link: leave it out.')
    return Offer(labels, source[changes], target[changes], choice[changes], weight[changes])


def of_menu(graph: Graph, control: Menu) -> Offer:
    with within("pages"):
        pages = np.flatnonzero(page_mask(graph, control.pages))
    with within("add"):
        gained = np.flatnonzero(page_mask(graph, control.add, may_be_empty=control.add == ()))
    with within("remove"):
        lost = np.flatnonzero(page_mask(graph, control.remove, may_be_empty=control.remove == ()))
    offered = np.union1d(gained, lost)
    check_listable(len(pages) * len(gained))
    has = matrices_of(graph).weights[pages]
    removals = has[:, lost].tocoo()
    lacks = ~has[:, gained].astype(bool).toarray()
    lacks &= pages[:, None] != gained
    new_target, new_source = np.nonzero(lacks.T)
    added, removed = gained[new_target], lost[removals.col]
    both = np.intersect1d(gained[lacks.any(axis=0)], removed)
    if len(both):
        raise InputError(
            f'some of the pages link to "{graph.names[both[0]]}" and some do not, so it would be '
            "two choices: take it out of add or of remove."
        )
    target = np.append(added, removed)
    order = np.argsort(target, kind="stable")
    source = pages[np.append(new_source, removals.row)][order]
    is_entry = np.bincount(target, minlength=len(graph)) > 0
    idle = tuple(graph.names[offered[~is_entry[offered]]].tolist())
    choice = (np.cumsum(is_entry) - 1)[target[order]]
    weight = weights_of(graph, control.add, control.weight, source, target[order])
    return Offer(graph.names[is_entry].astype(object), source, target[order], choice, weight, idle)


def of_edges(graph: Graph, control: Links) -> Offer:
    has = pattern(matrices_of(graph).weights)
    one_way = (has - has.T).maximum(0).tocoo()
    if one_way.nnz:
        source, target = graph.names[[one_way.row[0], one_way.col[0]]]
        raise InputError(
            f'the graph is not undirected: "{source}" links to "{target}", but not the other way. '
            "Read it with directed = false, or leave out undirected."
        )
    with within("pages"):
        own = page_mask(graph, control.pages)
    with within("add"):
        near, far = _ends(graph, own, control.add, None)
        exists = sample(has, near, far) > 0
        is_new = ~exists & ((near != far) | control.self_links)
        weight = weights_of(graph, control.add, control.weight, near, far, undirected=True)
        if lists_links(control.add):
            mention_existing("add lists", weight[exists])
            loops = int(np.count_nonzero(~is_new & ~exists))
            if loops:
                notices.warning(f"Left out {plural(loops, 'self-link')}: set self_links = true.")
    with within("remove"):
        old_near, old_far = _ends(graph, own, control.remove, has)
    near, far = np.append(near[is_new], old_near), np.append(far[is_new], old_far)
    weight = np.append(weight[is_new], np.ones(len(old_near)))
    return _edge_offer(graph, near, far, weight)


def _edge_offer(graph: Graph, near: Array, far: Array, weight: Array) -> Offer:
    """A choice for each distinct edge, with its link in each direction."""
    # An edge with both ends among the pages may have come up twice.
    keys = np.minimum(near, far).astype(np.int64) * len(graph) + np.maximum(near, far)
    once = np.sort(np.unique(keys, return_index=True)[1])
    near, far = near[once], far[once]
    source, target = np.column_stack([near, far]).ravel(), np.column_stack([far, near]).ravel()
    kept = np.column_stack([np.ones(len(near), bool), near != far]).ravel()
    choice = np.repeat(np.arange(len(near)), 2)
    weight = weight[once][choice]
    return Offer(np.full(len(near), None), source[kept], target[kept], choice[kept], weight[kept])


def _ends(graph: Graph, own: Array, given: Targets, among: Sparse | None) -> tuple[Array, Array]:
    """Edges from the control's pages to the others: any, or only those `among` the links."""
    if not lists_links(given):
        pages, others = np.flatnonzero(own), np.flatnonzero(page_mask(graph, given))
        if among is not None:
            found = among[pages][:, others].tocoo()
            return pages[found.row], others[found.col]
        check_listable(2 * len(pages) * len(others))
        return np.repeat(pages, len(others)), np.tile(others, len(pages))
    pairs: Any = given
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("give each edge as a pair of pages.")
    first, second = link_ends(graph, pairs)
    faults = {"has no end among the control's pages": ~own[first] & ~own[second]}
    if among is not None:
        faults["is not in the graph"] = sample(among, first, second) == 0
    for cause, flags in faults.items():
        if flags.any():
            edge = '" – "'.join(map(str, pairs[flags.argmax()]))
            raise InputError(f'the edge "{edge}" {cause}: leave it out.')
    return np.where(own[first], first, second), np.where(own[first], second, first)
