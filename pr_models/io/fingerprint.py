"""A digest of what a problem says, whichever file or program said it.

It is part of the certificate format: it covers the user's numbers alone, none that are computed,
and a change to what it covers needs a new format version.
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterator
from dataclasses import fields
from numbers import Real
from typing import Any

import numpy as np

from pr_models.compile_controls import link_list
from pr_models.concave import Concave
from pr_models.controls import Control, lists_links
from pr_models.expressions import Constraint, Expression
from pr_models.graph import Graph
from pr_models.problem import Problem
from pr_models.rewards import Reward
from pr_models.sets import page_mask
from pr_models.values import is_per_link, link_entries, page_values


def fingerprint(problem: Problem) -> str:
    digest = hashlib.sha256()
    for piece in _problem(problem):
        if isinstance(piece, str):
            data = piece.encode(errors="surrogatepass")
        else:
            values = np.asarray(piece)
            is_whole = values.dtype.kind in "biu"
            data = (values.astype("<i8") if is_whole else (values + 0.0).astype("<f8")).tobytes()
        digest.update(len(data).to_bytes(8, "little") + data)
    return f"sha256:{digest.hexdigest()}"


def _problem(problem: Problem) -> Iterator[Any]:
    graph, surfer = problem.graph, problem._model.surfer
    weights = graph._weights
    yield from ("\0".join(graph.names), weights.indptr, weights.indices, weights.data, graph._jumps)
    yield from (surfer.damping, surfer.teleport, surfer.dangling, problem._sense)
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
        if field.name in ("add", "remove") and lists_links(value):
            yield from link_list(graph, value)
        elif field.name in ("pages", "add", "remove"):
            yield np.flatnonzero(page_mask(graph, value))
        elif field.name == "where":
            yield from (piece for item in value for piece in _item(graph, item))
        else:
            yield from [float(value)] if isinstance(value, Real) else _table(graph, value)


def _item(graph: Graph, item: Any) -> Iterator[Any]:
    if isinstance(item, Constraint):
        yield from (*_item(graph, item.left), item.sense, *_item(graph, item.right))
    elif isinstance(item, Expression):
        yield from (float(item.constant), len(item.terms))
        for weight, atom in item.terms:
            yield from (float(weight), atom.kind)
            if atom.kind == "reward":
                yield from (*_table(graph, atom.arguments[0]), atom.arguments[1])
            elif atom.kind == "entropy":
                yield from (*_item(graph, atom.arguments[0]), *_reference(graph, atom.arguments[1]))
            else:
                yield from (
                    piece for argument in atom.arguments for piece in _item(graph, argument)
                )
    elif isinstance(item, Concave):
        yield item.name
    elif isinstance(item, Reward):
        yield item.page
        yield from () if item.pairs is None else (*item.pairs.nonzero(), item.pairs.data)
    else:
        yield np.flatnonzero(page_mask(graph, item))


def _reference(graph: Graph, reference: Any) -> Iterator[Any]:
    if isinstance(reference, Graph):
        yield from (*reference._weights.nonzero(), reference._weights.data, reference._jumps)
    else:
        yield from [reference] if isinstance(reference, str) else _table(graph, reference)


def _table(graph: Graph, table: Any) -> Iterator[Any]:
    if not is_per_link(table):
        yield page_values(graph, table)
        return
    sources, targets, values = link_entries(graph, table)
    order = np.lexsort((targets, sources))
    yield from (sources[order], targets[order], values[order])
