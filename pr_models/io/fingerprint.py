"""A digest of what a problem says, whichever file or program said it.

It is part of the certificate format: it covers the user's numbers alone, none that are computed,
and a change to what it covers needs a new format version.
"""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import fields
from numbers import Real
from typing import Any

import numpy as np

from pr_models.compiled.functionals.rewards import Reward
from pr_models.files.named import Named
from pr_models.language.atoms import LINK_COUNTS
from pr_models.language.concave import Concave
from pr_models.language.controls import (
    Choices,
    Control,
    Links,
    Teleport,
    Weights,
    link_list,
    lists_links,
)
from pr_models.language.counting import choice_name
from pr_models.language.expressions import Atom, Constraint, Expression
from pr_models.language.link_weights import Weighted
from pr_models.language.vectors import as_listed, pages_of
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.web.graph import Graph, matrices_of
from pr_models.web.sets import page_mask
from pr_models.web.values import (
    as_table,
    is_per_link,
    is_table,
    link_entries,
    named_pages,
    page_values,
)


def fingerprint(problem: Problem) -> str:
    digest = hashlib.sha256()
    for piece in _problem(problem):
        if isinstance(piece, str):
            data = piece.encode(errors="surrogatepass")
        else:
            values = np.asarray(piece)
            is_integer = values.dtype.kind in "biu"
            # Adding 0 turns −0 into 0.
            data = (values.astype("<i8") if is_integer else (values + 0.0).astype("<f8")).tobytes()
        digest.update(len(data).to_bytes(8, "little") + data)
    return f"sha256:{digest.hexdigest()}"


def _problem(problem: Problem) -> Iterator[Any]:
    graph = problem.graph
    surfer = model_of(problem).surfer
    links = matrices_of(graph)
    yield "\0".join(graph.names)
    yield from (links.weights.indptr, links.weights.indices, links.weights.data, links.jumps)
    yield surfer.damping if surfer.has_one_damping else surfer.dampings
    yield from (surfer.teleport, surfer.dangling, sense_of(problem))
    for control in problem.controls:
        yield from _control(graph, control)
    yield from _item(graph, problem.objective)
    for name, constraint in problem.constraints.items():
        yield name
        yield from _item(graph, constraint)


def _control(graph: Graph, control: Control) -> Iterator[Any]:
    """Options at their defaults are left out, so that adding one changes no fingerprint."""
    yield type(control).__name__
    for field in sorted(fields(control), key=lambda field: field.name):
        value = getattr(control, field.name)
        if isinstance(value, Real | tuple | None) and value == field.default:
            continue
        yield field.name
        if field.name == "choices":
            for name, choice in value.items():
                yield from (name, *link_list(graph, choice.add), *link_list(graph, choice.remove))
        elif field.name in ("add", "remove") and lists_links(value):
            yield from link_list(graph, value)
        elif field.name in ("pages", "add", "remove"):
            yield np.flatnonzero(page_mask(graph, value))
        elif field.name == "where":
            yield from (piece for item in value for piece in _item(graph, item))
        elif isinstance(value, Real):
            yield float(value)
        elif isinstance(value, str):
            yield value
        else:
            yield from _table(graph, value)
            if isinstance(control, Teleport | Links):
                yield np.sort(named_pages(graph, value))
    yield from _own_weights(graph, control)
    if isinstance(control, Weights):
        atoms = (atom for rule in control.where for _, atom in (rule.left - rule.right).terms)
        if any(atom.kind == "table" and not isinstance(atom.arguments[0], Named) for atom in atoms):
            yield as_listed(graph, control.pages)  # an array's values follow this order


def _own_weights(graph: Graph, control: Any) -> Iterator[Any]:
    """Those that `add` gives, unless they are all the control's own `weight`."""
    offers = control.choices.values() if isinstance(control, Choices) else [control]
    for place, offer in enumerate(offers):
        add = getattr(offer, "add", None)
        if isinstance(add, Weighted) and set(add.weights.values()) != {control.weight}:
            yield from ("weights", place, *_table(graph, as_table(add.weights)))


def _item(graph: Graph, item: Any) -> Iterator[Any]:
    if isinstance(item, Constraint):
        yield from (*_item(graph, item.left), item.sense, *_item(graph, item.right))
    elif isinstance(item, Expression):
        yield from (float(item.constant), len(item.terms))
        for weight, atom in item.terms:
            yield from (float(weight), atom.kind)
            yield from _arguments(graph, atom)
    elif isinstance(item, Concave):
        yield item.name
    elif isinstance(item, Reward):
        yield item.page
        if item.pairs is not None:
            yield from (*item.pairs.nonzero(), item.pairs.data)
    else:
        yield np.flatnonzero(page_mask(graph, item))


def _arguments(graph: Graph, atom: Atom) -> Iterator[Any]:
    match atom.kind, atom.arguments:
        case "reward", (table, on, *_):
            yield from (*_table(graph, table), on)
        case "share" | "visits", (table, *_) if is_table(table):
            yield from ("table", *_table(graph, table))
        case "visits", (pages, by):
            yield from (by, as_listed(graph, pages)) if by else _item(graph, pages)
        case "table", (table, *_):
            yield from _table(graph, table) if isinstance(table, Named) else [table]
        case "ranks" | "flows", (_, *others):
            # The order of a vector's pages is that of its dual values.
            yield pages_of(graph, Expression(((1.0, atom),)))
            yield from (piece for other in others for piece in _item(graph, other))
        case kind, (sources, targets, cost, by) if kind in LINK_COUNTS:
            yield from (*_item(graph, sources), *_item(graph, targets))
            if cost is not None:
                yield from ("cost", *_table(graph, cost))
            if by is not None:
                yield from (by, pages_of(graph, Expression(((1.0, atom),))))
        case "chosen", (which, *_):
            yield _choice_costs(which)
        case "entropy", (pages, reference, *_):
            yield from (*_item(graph, pages), *_reference(graph, reference))
        case _, arguments:
            yield from (piece for argument in arguments for piece in _item(graph, argument))


def _choice_costs(which: Any) -> str:
    if not isinstance(which, Named):
        return json.dumps(which and sorted(map(json.dumps, which)))
    names = zip(which.sources, which.targets, strict=True) if which.targets else which.sources
    costs = zip(map(choice_name, names), which.values.tolist(), strict=True)
    return json.dumps(sorted(map(json.dumps, costs)))


def _reference(graph: Graph, reference: Any) -> Iterator[Any]:
    if isinstance(reference, Graph):
        links = matrices_of(reference)
        yield from (*links.weights.nonzero(), links.weights.data, links.jumps)
    elif isinstance(reference, str):
        yield reference
    else:
        yield from _table(graph, reference)


def _table(graph: Graph, table: Any) -> Iterator[Any]:
    if not is_per_link(table):
        yield page_values(graph, table)
        return
    sources, targets, values = link_entries(graph, table)
    order = np.lexsort((targets, sources))
    yield from (sources[order], targets[order], values[order])
