"""Check transition rows against the controls, by counting and comparing.

This reads the controls as the user wrote them. It shares no code with their compiled form, from
which the solvers work, so a mistake there cannot repeat itself here.

Each rule is one `yield`. Rows have a column for each page and a last one for the jump.
"""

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
    handler_for,
    link_ends,
    lists_links,
)
from pr_models.language.counting import choice_text
from pr_models.language.expressions import Atom, Constraint
from pr_models.language.link_weights import weights_of
from pr_models.language.vectors import as_listed, table_on
from pr_models.numerics.arrays import Array, Sparse, csr, mask_of, per_run, row_of_entries, sample
from pr_models.problems.problem import Problem, model_of
from pr_models.solvers.certificates.choices_made import ChangedLinks, Touched, touched_choices
from pr_models.solvers.certificates.evaluation import aligned
from pr_models.web.graph import Graph, matrices_of
from pr_models.web.sets import PageSet, page_mask
from pr_models.web.values import is_table, link_coefficients, link_entries, page_values

#: The feasibility tolerance for a share. Numbers of links have no tolerance.
TOLERANCE = 1e-9


class Violation(NamedTuple):
    page: int
    cause: str


class BeforeAndAfter:
    """Each link or jump that some pages have before or after, with its two shares.

    `chosen` has an entry for each link that a choice changes: its weight, if it is new.
    """

    def __init__(self, graph: Graph, new_rows: Sparse, pages: Array, chosen: Sparse) -> None:
        self.graph = graph
        self.pages = pages
        both, self.before, after = aligned(matrices_of(graph).shares[pages], new_rows[pages])
        self.starts = both.indptr
        self.row = row_of_entries(both)
        self.source = pages[self.row]
        self.target = both.indices
        is_given = np.diff(new_rows.indptr) > 0
        self.after = np.where(is_given[self.source], after, self.before)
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
        width = np.int64(len(self.graph) + 1)
        sources, ends = link_ends(self.graph, targets)
        return np.isin(self.source * width + self.target, sources * width + ends)

    def pages_where(self, violated: Array, cause: str) -> Iterator[Violation]:
        return (Violation(int(page), cause) for page in self.pages[violated])

    def links_where(self, violated: Array, cause: str) -> Iterator[Violation]:
        for source, target in zip(self.source[violated], self.target[violated], strict=True):
            yield _link_violation(self.graph, source, target, cause)


def violations(problem: Problem, new_rows: Sparse, relaxed: bool) -> Iterator[Violation]:
    """Every violated rule. A page whose row in `new_rows` is empty keeps its present one.

    Under a `Teleport` control, the last row is the teleportation vector.
    """
    graph = problem.graph
    is_owned = np.zeros(len(graph), bool)
    edits = ChangedLinks(graph, new_rows)
    made = list(touched_choices(problem.controls, edits))
    for choice in made:
        if not choice.is_complete:
            cause = f'the choice "{choice_text(choice.name)}" is made only in part'
            yield Violation(int(edits.source[choice.changes[0]]), cause)
    chosen = _chosen_links(made, edits)

    def on_pages(control: Links | Weights) -> Iterator[Violation]:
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
            yield from (_convex_hull if relaxed else _discrete_links)(links, control)

    handlers: dict[str, Any] = {
        "links": on_pages,
        "weights": on_pages,
        "teleport": lambda control: _teleport(problem, control, new_rows[[-1]].toarray()[0, :-1]),
        "choices": lambda _: (),
        "menu": lambda _: (),
    }
    for control in problem.controls:
        yield from handler_for(control, handlers, "the checker")(control)
    by_choices_alone = mask_of(row_of_entries(chosen), len(graph)) & ~is_owned
    if by_choices_alone.any():
        yield from on_pages(Links(PageSet(graph, by_choices_alone, "")))
    others = np.flatnonzero((np.diff(new_rows.indptr)[:-1] > 0) & ~is_owned)
    yield from _no_control(BeforeAndAfter(graph, new_rows, others, chosen))


def new_link_weights(problem: Problem, new_rows: Sparse) -> Sparse:
    """The weight that the controls give each discrete link that admissible rows add."""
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


def _chosen_links(made: list[Touched], edits: ChangedLinks) -> Sparse:
    """The links that these choices change, with their weights."""
    shape = matrices_of(edits.graph).shares.shape
    if not made:
        return csr([], [], [], shape)
    changes = np.concatenate([choice.changes for choice in made])
    weights = np.concatenate([choice.weights for choice in made])
    return csr(weights, edits.source[changes], edits.target[changes], shape)


def _no_control(links: BeforeAndAfter) -> Iterator[Violation]:
    moved = np.abs(links.after - links.before) > TOLERANCE
    changed = links.per_page(moved | (links.has != links.had)) > 0
    yield from links.pages_where(changed, "it is under no control, so its links must not change")


def _any_control(links: BeforeAndAfter, control: Links | Weights) -> Iterator[Violation]:
    new = links.has & ~links.had & ~links.is_chosen
    yield from links.links_where(new & ~links.within(control.add), "is forbidden")
    if not control.self_links:
        yield from links.links_where(new & (links.source == links.target), "is forbidden")
    yield from links.links_where(links.after < 0, "has a negative share")
    adds_up = np.abs(links.per_page(links.after) - 1) <= TOLERANCE
    yield from links.pages_where(~adds_up, "its shares do not add up to 1")


def _discrete_links(links: BeforeAndAfter, control: Links) -> Iterator[Violation]:
    missing = links.had & ~links.has & ~links.is_chosen & ~links.within(control.remove)
    yield from links.links_where(missing, "is obligatory, and is missing")
    yield from _within_limits(links, control)
    count = links.per_page(links.has)
    weight = np.where(links.has, _link_weights(links, control), 0)
    due = weight / np.where(count > 0, links.per_page(weight), 1)[links.row]
    uneven = links.per_page(links.has & (np.abs(links.after - due) > 2 * TOLERANCE * due)) > 0
    yield from links.pages_where(uneven, "its shares are not those of discrete links")


def _within_limits(links: BeforeAndAfter, control: Links) -> Iterator[Violation]:
    too_few = links.per_page(links.has) < _limit(links, control, "min_links")
    yield from links.pages_where(too_few, _violates(control, "min_links"))
    counted = {
        "max_links": links.has,
        "max_added": links.has & ~links.had,
        "max_removed": links.had & ~links.has,
        "max_changed": links.has != links.had,
    }
    for name, flags in counted.items():
        too_many = links.per_page(flags) > _limit(links, control, name)
        yield from links.pages_where(too_many, _violates(control, name))


def _convex_hull(links: BeforeAndAfter, control: Links) -> Iterator[Violation]:
    """In a discrete row, each link's share over its weight is 0 or one number, the unit.

    A row is in the convex hull of such rows exactly if there is a unit that no link exceeds, that
    each obligatory link attains, and in multiples of which the links meet the limits.
    """
    removable = links.had & links.within(control.remove)
    obligatory = links.had & ~removable
    least, most, max_added, max_removed, changes = (_limit(links, control, n) for n in LIMITS)
    # Of an odd number of changes, a page that must swap links cannot use the last.
    degree = links.per_page(links.had)
    max_added = np.minimum(max_added, _half_of(changes + most - degree, changes))
    max_removed = np.minimum(max_removed, _half_of(changes + degree - least, changes))
    must_keep = links.per_page(removable) - max_removed
    needs_links = (links.per_page(obligatory) > 0) | (must_keep > 0) | (least > 0)
    jumps = ~links.is_link & (links.after > TOLERANCE)
    yield from links.links_where(jumps & needs_links[links.row], "is forbidden")

    units = np.where(links.has, links.after / _link_weights(links, control), 0)
    largest = per_run(np.maximum, units, links.starts, 0)
    smallest = per_run(np.minimum, np.where(obligatory, units, np.inf), links.starts, np.inf)
    kept = links.per_page(np.where(removable, units, 0))
    new = links.per_page(np.where(links.had, 0, units))
    spare = changes - links.per_page(removable)
    upper_bounds = {
        "an obligatory link is missing or has too small a share": smallest,
        _violates(control, "min_links"): _ratio(links.per_page(units), least),
        _violates(control, "max_removed"): _ratio(kept, must_keep),
        _violates(control, "max_changed"): _ratio(kept - new, -spare),
    }
    for cause, upper in upper_bounds.items():
        yield from links.pages_where(largest > upper * (1 + 2 * TOLERANCE), cause)
    # The largest unit suits the upper limits best. If nothing caps it, any limit above 0 is met.
    unit = np.minimum.reduce([*upper_bounds.values()]).clip(largest, 1e290) * (1 + 2 * TOLERANCE)
    for name, total, limit in (
        ("max_links", links.per_page(units), most),
        ("max_added", new, max_added),
        ("max_changed", new - kept - TOLERANCE * largest, np.maximum(spare, 0)),
    ):
        too_many = total > np.minimum(limit, len(links.graph)) * unit
        yield from links.pages_where(too_many, _violates(control, name))


def _weights(links: BeforeAndAfter, control: Weights) -> Iterator[Violation]:
    kept = (1 - control.freedom) * links.before
    yield from links.links_where(links.after < kept - TOLERANCE, "loses more than freedom allows")
    grows = links.after > links.before + TOLERANCE
    yield from links.links_where(grows & ~links.is_link, "has too large a share")
    for sign, bound, covered, cause in (
        (-1, control.min_share, links.had, "has less than min_share"),
        (1, control.max_share, links.is_link, "has more than max_share"),
    ):
        if isinstance(bound, Real):
            violated = sign * (links.after - bound) > TOLERANCE
            yield from links.links_where(violated & covered, cause)
        else:
            sources, targets, bounds = link_entries(links.graph, bound)
            after = csr(links.after, links.source, links.target, (len(links.graph) + 1,) * 2)
            violated = sign * (sample(after, sources, targets) - bounds) > TOLERANCE
            for source, target in zip(sources[violated], targets[violated], strict=True):
                yield _link_violation(links.graph, source, target, cause)
    for constraint in control.where:
        holds = _holds(links, control, constraint)
        yield from links.pages_where(~holds, f"its row violates {constraint}")


def _holds(links: BeforeAndAfter, control: Weights, constraint: Constraint) -> Array:
    """Which pages meet a local constraint."""
    difference = constraint.left - constraint.right
    excess = np.full(len(links.pages), difference.constant)
    size = np.abs(excess)
    for weight, atom in difference.terms:
        value, scale = _row_term(links, control, atom)
        excess += weight * value
        size = np.maximum(size, abs(weight) * scale)
    violation = {"<=": excess, ">=": -excess, "==": np.abs(excess)}[constraint.sense]
    return violation <= TOLERANCE * size


def _teleport(problem: Problem, control: Teleport, after: Array) -> Iterator[Violation]:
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
    for cause, violated in rules.items():
        for page in np.flatnonzero(violated):
            yield Violation(int(page), f"its teleportation {cause}")
    if not abs(after.sum() - 1) <= TOLERANCE:
        yield Violation(int(np.argmax(after)), "the teleportation vector does not add up to 1")


def _page_bounds(graph: Graph, given: Any, chosen: Array, otherwise: float) -> Array:
    if isinstance(given, Real):
        return np.where(chosen, float(given), otherwise)
    return page_values(graph, given, missing=otherwise)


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
        raise atom.unsupported_by("the checker")
    function = atom.arguments[0]
    total = -links.per_page(function.at(np.column_stack([links.after, links.before])))
    return np.sqrt(total) if function.value is DISTANCES["l2"].value else total, 1.0


def _link_violation(graph: Graph, source: int, target: int, cause: str) -> Violation:
    link = "its jump" if target == len(graph) else f'its link to "{graph.names[target]}"'
    return Violation(int(source), f"{link} {cause}")


def _link_weights(links: BeforeAndAfter, control: Links) -> Array:
    """A link keeps its weight. A new one has that which its choice or its control gives it."""
    kept = links.before * matrices_of(links.graph).totals[links.source]
    new = weights_of(links.graph, control.add, control.weight, links.source, links.target)
    return np.select([links.had, links.is_chosen], [kept, links.chosen_weight], new)


def _half_of(total: Array, at_most: Array) -> Array:
    return np.minimum(np.floor(total / 2), at_most)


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


def _violates(control: Links, name: str) -> str:
    given = getattr(control, name)
    return f"its links violate {name}" + (f" = {given}" if isinstance(given, Real | str) else "")
