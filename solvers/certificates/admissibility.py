"""Do the controls allow these rows? Judged by counting and comparing.

This reads the controls as the user wrote them. It shares no code with their compiled form, from
which the solvers work, so a mistake there cannot repeat itself here.

Each rule is one `yield`. Rows have a column for each page and a last one for the jump.
"""

from __future__ import annotations

from collections.abc import Iterator
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pr_models.language.concave import DISTANCES
from pr_models.language.controls import (
    LIMITS,
    Links,
    Targets,
    Teleport,
    Weights,
    lists_links,
    meaning_of,
)
from pr_models.language.counting import choice_text
from pr_models.language.expressions import Atom
from pr_models.language.link_weights import weights_of
from pr_models.language.vectors import as_listed, table_on
from pr_models.numerics.arrays import Array, Sparse, csr, mask_of, per_run, row_of_entries, sample
from pr_models.problems.problem import Problem, model_of
from pr_models.solvers.certificates.choices_made import ChangedLinks, touched_choices
from pr_models.web.graph import Graph, matrices_of
from pr_models.web.sets import PageSet, page_mask
from pr_models.web.values import is_table, link_coefficients, link_entries, named_pages, page_values

#: How far a share may pass a bound. Numbers of links have no tolerance.
TOLERANCE = 1e-9


class Fault(NamedTuple):
    page: int
    cause: str


class BeforeAndAfter:
    """Each link or jump that some pages have before or after, with its two shares.

    `chosen` has an entry for each link that a choice changes: its weight, if it is new.
    """

    def __init__(self, graph: Graph, new_rows: Sparse, pages: Array, chosen: Sparse) -> None:
        self.graph = graph
        self.pages = pages
        old = matrices_of(graph).shares[pages]
        # As the two parts of a complex matrix, old and new shares line up link by link.
        both = old + 1j * new_rows[pages]
        self.starts = both.indptr
        self.row = row_of_entries(both)
        self.source = pages[self.row]
        self.target = both.indices
        self.before = both.data.real
        is_given = np.diff(new_rows.indptr) > 0
        self.after = np.where(is_given[self.source], both.data.imag, self.before)
        self.is_link = self.target < len(graph)
        self.had = self.is_link & (self.before > 0)
        self.has = self.is_link & (self.after > 0)
        self.chosen_weight = sample(chosen, self.source, self.target)
        self.is_chosen = self.chosen_weight > 0

    def per_page(self, values: Array) -> Array:
        """Sums, and counts of flags."""
        return per_run(np.add, values, self.starts, 0)

    def within(self, targets: Targets) -> Array:
        """Which links lead into a set of pages, or are on a list of links."""
        if not lists_links(targets):
            return np.append(page_mask(self.graph, targets), False)[self.target]
        pairs: Any = targets
        width = np.int64(len(self.graph) + 1)
        sources = self.graph.indices(source for source, _ in pairs)
        ends = self.graph.indices(target for _, target in pairs)
        return np.isin(self.source * width + self.target, sources * width + ends)

    def pages_where(self, broken: Array, cause: str) -> Iterator[Fault]:
        return (Fault(int(page), cause) for page in self.pages[broken])

    def links_where(self, broken: Array, cause: str) -> Iterator[Fault]:
        for source, target in zip(self.source[broken], self.target[broken], strict=True):
            yield link_fault(self.graph, source, target, cause)


def faults(problem: Problem, new_rows: Sparse, relaxed: bool) -> Iterator[Fault]:
    """Every broken rule. A page whose row in `new_rows` is empty keeps its present one.

    Under a `Teleport` control, the last row is the teleportation vector.
    """
    graph = problem.graph
    is_owned = np.zeros(len(graph), bool)
    edits = ChangedLinks(graph, new_rows)
    made = list(touched_choices(problem.controls, edits))
    for choice in made:
        if not choice.is_whole:
            cause = f'the choice "{choice_text(choice.name)}" is made only in part'
            yield Fault(int(edits.source[choice.changes[0]]), cause)
    chosen = csr([], [], [], new_rows.shape)
    if made:
        changes = np.concatenate([choice.changes for choice in made])
        weights = np.concatenate([choice.weights for choice in made])
        chosen = csr(weights, edits.source[changes], edits.target[changes], new_rows.shape)

    def on_pages(control: Links | Weights) -> Iterator[Fault]:
        pages = np.flatnonzero(page_mask(graph, control.pages))
        links = BeforeAndAfter(graph, new_rows, pages, chosen)
        if isinstance(control, Links) and control.undirected:
            yield from _within_limits(links, control)
            return
        is_owned[pages] = True
        yield from _any_control(links, control)
        if isinstance(control, Weights):
            yield from _weights(links, control)
        else:
            yield from (_mixture_of_whole_links if relaxed else _whole_links)(links, control)

    meanings: dict[str, Any] = {
        "links": on_pages,
        "weights": on_pages,
        "teleport": lambda control: _teleport(problem, control, new_rows[[-1]].toarray()[0, :-1]),
        "choices": lambda _: (),
        "menu": lambda _: (),
    }
    for control in problem.controls:
        yield from meaning_of(control, meanings, "the checker")(control)
    by_choices_alone = mask_of(row_of_entries(chosen), len(graph)) & ~is_owned
    if by_choices_alone.any():
        yield from on_pages(Links(PageSet(graph, by_choices_alone, "")))
    is_given = np.diff(new_rows.indptr)[:-1] > 0
    others = BeforeAndAfter(graph, new_rows, np.flatnonzero(is_given & ~is_owned), chosen)
    moved = np.abs(others.after - others.before) > TOLERANCE
    changed = others.per_page(moved | (others.has != others.had)) > 0
    yield from others.pages_where(changed, "it is under no control, so its links must not change")


def new_link_weights(problem: Problem, new_rows: Sparse) -> Sparse:
    """The weight that the controls give each whole link that admissible rows add."""
    graph, edits = problem.graph, ChangedLinks(problem.graph, new_rows)
    source, target = edits.source, edits.target
    weights = np.ones(len(source))
    for control in problem.controls:
        if isinstance(control, Links) and not control.undirected:
            own = page_mask(graph, control.pages)[source]
            weights[own] = weights_of(graph, control.add, control.weight, source[own], target[own])
    for choice in touched_choices(problem.controls, edits):
        weights[choice.changes] = choice.weights
    return csr(np.where(edits.is_added, weights, 0), source, target, new_rows.shape)


def _any_control(links: BeforeAndAfter, control: Links | Weights) -> Iterator[Fault]:
    new = links.has & ~links.had & ~links.is_chosen
    yield from links.links_where(new & ~links.within(control.add), "is forbidden")
    if not control.self_links:
        yield from links.links_where(new & (links.source == links.target), "is forbidden")
    yield from links.links_where(links.after < 0, "has a negative share")
    adds_up = np.abs(links.per_page(links.after) - 1) <= TOLERANCE
    yield from links.pages_where(~adds_up, "its shares do not add up to 1")


def _whole_links(links: BeforeAndAfter, control: Links) -> Iterator[Fault]:
    removed = links.had & ~links.has & ~links.is_chosen
    yield from links.links_where(
        removed & ~links.within(control.remove), "is obligatory, and is missing"
    )
    yield from _within_limits(links, control)
    count = links.per_page(links.has)
    weight = np.where(links.has, _link_weights(links, control), 0)
    due = weight / np.where(count > 0, links.per_page(weight), 1)[links.row]
    uneven = links.has & (np.abs(links.after - due) > 2 * TOLERANCE * due)
    yield from links.pages_where(
        links.per_page(uneven) > 0, "its shares are not those of whole links"
    )


def _within_limits(links: BeforeAndAfter, control: Links) -> Iterator[Fault]:
    too_few = links.per_page(links.has) < _limit(links, control, "min_links")
    yield from links.pages_where(too_few, _breaks(control, "min_links"))
    counted = {
        "max_links": links.has,
        "max_added": links.has & ~links.had,
        "max_removed": links.had & ~links.has,
        "max_changed": links.has != links.had,
    }
    for name, flags in counted.items():
        too_many = links.per_page(flags) > _limit(links, control, name)
        yield from links.pages_where(too_many, _breaks(control, name))


def _mixture_of_whole_links(links: BeforeAndAfter, control: Links) -> Iterator[Fault]:
    """In a row of whole links, each link's share over its weight is 0 or one number, the unit.

    A row is a mixture of such rows exactly if there is a unit that no link exceeds, that each
    obligatory link attains, and in multiples of which the links meet the limits.
    """
    removable = links.had & links.within(control.remove)
    obligatory = links.had & ~removable
    least, most, max_added, max_removed, changes = (_limit(links, control, n) for n in LIMITS)
    # Of an odd number of changes, a page that must swap links cannot use the last.
    degree = links.per_page(links.had)
    max_added = np.minimum(max_added, np.minimum(np.floor((changes + most - degree) / 2), changes))
    max_removed = np.minimum(
        max_removed, np.minimum(np.floor((changes + degree - least) / 2), changes)
    )
    must_keep = links.per_page(removable) - max_removed
    needs_links = (links.per_page(obligatory) > 0) | (must_keep > 0) | (least > 0)
    jumps = ~links.is_link & (links.after > TOLERANCE)
    yield from links.links_where(jumps & needs_links[links.row], "is forbidden")

    units = np.where(links.has, links.after / _link_weights(links, control), 0)
    largest = np.zeros(len(links.pages))
    np.maximum.at(largest, links.row, units)
    least_obligatory = np.full(len(links.pages), np.inf)
    np.minimum.at(least_obligatory, links.row[obligatory], units[obligatory])
    kept = links.per_page(np.where(removable, units, 0))
    gained = links.per_page(np.where(links.had, 0, units)) - kept
    spare = changes - links.per_page(removable)
    ceilings = {
        "an obligatory link is missing or has too small a share": least_obligatory,
        _breaks(control, "min_links"): _ratio(links.per_page(units), least),
        _breaks(control, "max_removed"): _ratio(kept, must_keep),
        _breaks(control, "max_changed"): _ratio(-gained, -spare),
    }
    for cause, ceiling in ceilings.items():
        yield from links.pages_where(largest > ceiling * (1 + 2 * TOLERANCE), cause)
    # The largest unit suits the upper limits best. If nothing caps it, any limit above 0 is met.
    unit = np.minimum.reduce([*ceilings.values()]).clip(largest, 1e290) * (1 + 2 * TOLERANCE)
    for name, total, limit in (
        ("max_links", links.per_page(units), most),
        ("max_added", links.per_page(np.where(links.had, 0, units)), max_added),
        ("max_changed", gained - TOLERANCE * largest, np.maximum(spare, 0)),
    ):
        too_many = total > np.minimum(limit, len(links.graph)) * unit
        yield from links.pages_where(too_many, _breaks(control, name))


def _weights(links: BeforeAndAfter, control: Weights) -> Iterator[Fault]:
    kept = (1 - control.freedom) * links.before
    yield from links.links_where(links.after < kept - TOLERANCE, "loses more than freedom allows")
    grows = links.after > links.before + TOLERANCE
    yield from links.links_where(grows & ~links.is_link, "has too large a share")
    for sign, bound, covered, cause in (
        (-1, control.min_share, links.had, "has less than min_share"),
        (1, control.max_share, links.is_link, "has more than max_share"),
    ):
        if isinstance(bound, Real):
            passed = sign * (links.after - bound) > TOLERANCE
            yield from links.links_where(passed & covered, cause)
        else:
            sources, targets, bounds = link_entries(links.graph, bound)
            passed = sign * (_shares(links, sources, targets) - bounds) > TOLERANCE
            for source, target in zip(sources[passed], targets[passed], strict=True):
                yield link_fault(links.graph, source, target, cause)
    for constraint in control.where:
        difference = constraint.left - constraint.right
        excess = np.full(len(links.pages), difference.constant)
        size = np.abs(excess)
        for weight, atom in difference.terms:
            value, scale = _row_term(links, control, atom)
            excess += weight * value
            size = np.maximum(size, abs(weight) * scale)
        excess = {"<=": excess, ">=": -excess, "==": np.abs(excess)}[constraint.sense]
        holds = excess <= TOLERANCE * size
        yield from links.pages_where(~holds, f"its row breaks {constraint}")


def _teleport(problem: Problem, control: Teleport, after: Array) -> Iterator[Fault]:
    graph = problem.graph
    chosen = page_mask(graph, control.pages)
    kept = (1 - control.freedom) * model_of(problem).surfer.teleport
    room = TOLERANCE / len(graph)
    rules = {
        "falls by more than freedom allows": after < kept - room,
        "rises, though it is not among the pages": ~chosen & (after > kept + room),
        "is below min_share": after < _page_bounds(graph, control.min_share, chosen, 0) - room,
        "is above max_share": after > _page_bounds(graph, control.max_share, chosen, 1) + room,
    }
    for cause, broken in rules.items():
        yield from (
            Fault(int(page), f"its teleportation {cause}") for page in np.flatnonzero(broken)
        )
    if not abs(after.sum() - 1) <= TOLERANCE:
        yield Fault(int(np.argmax(after)), "the teleportation vector does not add up to 1")


def _page_bounds(graph: Graph, given: Any, chosen: Array, otherwise: float) -> Array:
    if isinstance(given, Real):
        return np.where(chosen, float(given), otherwise)
    named = mask_of(named_pages(graph, given), len(graph))
    return np.where(named, page_values(graph, given), otherwise)


def _row_term(links: BeforeAndAfter, control: Weights, atom: Atom) -> tuple[Array, Array | float]:
    """`share(…)`, `moved(…)` or a table on each page, and the scale of its tolerance."""
    if atom.kind == "table":
        listed = as_listed(links.graph, control.pages)
        values = table_on(links.graph, atom, listed)[np.argsort(listed)]
        return values, np.abs(values)
    if atom.kind == "share":
        given = atom.arguments[0]
        coefficients = link_coefficients(links.graph, given, links.source, links.target)
        largest = per_run(np.maximum, np.where(links.has, np.abs(coefficients), 0), links.starts, 0)
        return links.per_page(coefficients * links.after), largest if is_table(given) else 1.0
    if atom.kind != "moved":
        raise atom.unknown_to("the checker")
    function = atom.arguments[0]
    total = -links.per_page(function.at(np.column_stack([links.after, links.before])))
    return np.sqrt(total) if function.value is DISTANCES["l2"].value else total, 1.0


def link_fault(graph: Graph, source: int, target: int, cause: str) -> Fault:
    link = "its jump" if target == len(graph) else f'its link to "{graph.names[target]}"'
    return Fault(int(source), f"{link} {cause}")


def _link_weights(links: BeforeAndAfter, control: Links) -> Array:
    """A link keeps its weight. A new one has that which its choice or its control gives it."""
    kept = links.before * matrices_of(links.graph).totals[links.source]
    new = weights_of(links.graph, control.add, control.weight, links.source, links.target)
    return np.select([links.had, links.is_chosen], [kept, links.chosen_weight], new)


def _shares(links: BeforeAndAfter, sources: Array, targets: Array) -> Array:
    after = csr(links.after, links.source, links.target, matrices_of(links.graph).shares.shape)
    return sample(after, sources, targets)


def _ratio(total: Array, count: Array | int) -> Array:
    """Infinite where no link is asked for."""
    return np.where(np.greater(count, 0), total / np.maximum(count, 1), np.inf)


def _limit(links: BeforeAndAfter, control: Links, name: str) -> Array:
    """For each page."""
    given = getattr(control, name)
    otherwise = 0.0 if name == "min_links" else np.inf
    if isinstance(given, str):
        return links.per_page(links.had)
    everywhere = np.ones(len(links.graph), bool)
    given = otherwise if given is None else given
    return _page_bounds(links.graph, given, everywhere, otherwise)[links.pages]


def _breaks(control: Links, name: str) -> str:
    given = getattr(control, name)
    return f"its links break {name}" + (f" = {given}" if isinstance(given, Real | str) else "")
