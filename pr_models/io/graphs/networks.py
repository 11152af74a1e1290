"""Networks with declared nodes: GML and Pajek, and what XML and JSON networks share with them."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pr_models.errors import InputError, within
from pr_models.io.graphs.assembly import Found, ReadReport
from pr_models.io.graphs.objects import by_attribute, of_networkx, weight_key, weights_of
from pr_models.io.graphs.options import ReadOptions
from pr_models.web.graph import FILE_ID, check_size

_NUMBER_TYPES = {"int": int, "integer": int, "long": int, "float": float, "double": float}
_PAJEK_SECTIONS = ("*network", "*vertices", "*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
#: A project file holds these beside its network. Each lasts until the next one, or a network.
_PAJEK_EXTRAS = ("*partition", "*vector", "*permutation", "*cluster", "*hierarchy")
#: No graph has a vertex number of more digits, and `int` refuses very long ones.
_MAX_DIGITS = 14


class Edge(NamedTuple):
    """Between nodes that are given by their ids."""

    source: Any
    target: Any
    values: dict[str, Any]
    both_ways: bool


class _Link(NamedTuple):
    """Between pages that are given by their indices."""

    source: int
    target: int
    weight: Any = None
    both_ways: bool = False


def of_declared(
    nodes: list[tuple[Any, dict[str, Any]]],
    edges: list[Edge],
    label: str,
    options: ReadOptions,
    report: ReadReport,
    takes_value: bool = False,
) -> Found:
    """`nodes` are ids with attributes, of which the one called `label` may name the pages."""
    ids = [node_id for node_id, _ in nodes]
    places = {node_id: place for place, node_id in enumerate(ids)}
    keys = dict.fromkeys(key for edge in edges for key in edge.values)
    if takes_value:
        options = _with_value_as_weight(keys, options, report)
    weight = weight_key(keys, options, report)
    links = list[_Link]()
    for source, target, values, both_ways in edges:
        if source not in places or target not in places:
            raise InputError(
                f'the edge from "{source}" to "{target}" names a node that is not declared.'
            )
        links.append(_Link(places[source], places[target], values.get(weight), both_ways))
    attributes = by_attribute([values for _, values in nodes])
    labels = attributes.get(label)
    attributes.pop("", None)
    found = replace(_found(ids, links, options), attributes=attributes)
    return _labelled(found, labels, report)


def _with_value_as_weight(
    keys: Collection[str], options: ReadOptions, report: ReadReport
) -> ReadOptions:
    if options.weight is None and "value" in keys and "weight" not in map(str.lower, keys):
        report.remarks.append('The links\' "value" is taken as their weight.')
        return replace(options, weight="value")
    return options


def of_gml(text: bytes, options: ReadOptions, report: ReadReport) -> Found:
    import networkx as nx

    # NetworkX refuses repeated links unless told to expect them, and takes "1e-5" for two tokens.
    source = re.sub(
        r"(?m)^(\s*|.*\s)graph\s*\[", r"\1graph [ multigraph 1 ", text.decode(), count=1
    )
    source = re.sub(
        r'("[^"]*")|(\s[+-]?\d+)([eE][+-]?\d+)', lambda m: m[1] or f"{m[2]}.0{m[3]}", source
    )
    try:
        graph = nx.parse_gml(source, label=None)
    except MemoryError:
        raise
    except Exception as error:  # NetworkX reports damage in half a dozen ways
        raise InputError(f"is not valid GML: {str(error)[:200]}.") from None
    keys = {key for *_, values in graph.edges(data=True) for key in values}
    found = of_networkx(graph, _with_value_as_weight(keys, options, report), report)
    return _labelled(found, found.attributes.get("label"), report)


def of_pajek(text: bytes, options: ReadOptions, report: ReadReport) -> Found:
    labels: list[str] = []
    links: list[_Link] = []
    section = ""
    row = 0
    for number, line in enumerate(text.decode().split("\n"), 1):
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
        if not cells or line.lstrip().startswith("%") or not (section or cells[0].startswith("*")):
            continue
        with within(f"line {number}"):
            if cells[0].lower() in _PAJEK_EXTRAS:
                section = cells[0].lower()
                report.left_out.append(f"the {section[1:]} at line {number}")
            elif section in _PAJEK_EXTRAS and cells[0].lower() != "*network":
                continue
            elif cells[0].startswith("*"):
                section = cells[0].lower()
                row = 0
                labels = _pajek_section(section, cells, labels)
            elif section == "*vertices":
                labels[_vertex(cells[0], labels)] = cells[1] if len(cells) > 1 else cells[0]
            elif section != "*network":
                links += _pajek_links(section, cells, row, labels)
                row += 1
    return _labelled(_found(range(1, len(labels) + 1), links, options), labels, report)


def _pajek_section(section: str, cells: list[str], labels: list[str]) -> list[str]:
    if section not in _PAJEK_SECTIONS:
        raise InputError(
            f'the section "{cells[0][:40]}" is not part of a Pajek network: remove it.'
        )
    if section != "*vertices":
        return labels
    if labels or len(cells) < 2 or not _is_count(cells[1]):
        raise InputError("*Vertices must stand once, followed by their number.")
    check_size(int(cells[1]), 0)
    return list(map(str, range(1, int(cells[1]) + 1)))


def _pajek_links(section: str, cells: list[str], row: int, labels: list[str]) -> list[_Link]:
    if section == "*matrix":
        if len(cells) != len(labels) or row >= len(labels):
            raise InputError(f"the matrix must have {len(labels)} rows and columns.")
        weights = (typed(cell, "double") for cell in cells)
        return [_Link(row, k, weight) for k, weight in enumerate(weights) if weight != 0]
    source = _vertex(cells[0], labels)
    both_ways = section.startswith("*edges")
    if section.endswith("list"):
        targets = (_vertex(cell.lstrip("-"), labels) for cell in cells[1:])
        return [_Link(source, target, both_ways=both_ways) for target in targets]
    weight = typed(cells[2], "double") if len(cells) > 2 and not cells[2][:1].isalpha() else None
    return [_Link(source, _vertex(cells[1] if len(cells) > 1 else "", labels), weight, both_ways)]


def _is_count(cell: str) -> bool:
    return cell.isdecimal() and len(cell) <= _MAX_DIGITS


def _vertex(cell: str, labels: list[str]) -> int:
    if not (_is_count(cell) and 1 <= int(cell) <= len(labels)):
        raise InputError(f'"{cell[:40]}" is no vertex: they go from 1 to {len(labels)}.')
    return int(cell) - 1


def typed(text: str, kind: str | None) -> Any:
    """The value, or the text if it is not of its declared kind."""
    try:
        number = _NUMBER_TYPES.get(kind or "", str)
        return text.lower() in ("true", "1") if kind == "boolean" else number(text)
    except ValueError:
        return text


def _labelled(found: Found, labels: Any, report: ReadReport) -> Found:
    """Pages that are named by their ids get their labels instead, if most of these differ."""
    if labels is None or found.names is None:
        return found
    uses = Counter(str(label) for label in labels if label is not None)
    if len(uses) == found.size:
        return replace(found, names=labels)
    ids = list(map(str, found.names))
    names = [_name(label, node_id, uses) for label, node_id in zip(labels, ids, strict=True)]
    # An id still finds its page, so it must be no other page's name.
    renamed = {name for name, node_id in zip(names, ids, strict=True) if name != node_id}
    if 2 * len(uses) <= found.size or len(set(names)) < found.size or renamed & set(ids):
        report.remarks.append("Pages are named by their ids, since labels repeat or are missing.")
        return found
    odd = [name for name, label in zip(names, labels, strict=True) if name != str(label)]
    report.remarks.append(
        f'A page whose label repeats or is missing has its id in its name, as in "{odd[0][:80]}" '
        f"({len(odd):,} in all)."
    )
    return replace(found, names=names, attributes={**found.attributes, FILE_ID: ids})


def _name(label: Any, node_id: str, uses: Counter[str]) -> str:
    if label is None:
        return node_id
    return str(label) if uses[str(label)] == 1 else f"{label} ({node_id})"


def _found(names: Sequence[Any], links: list[_Link], options: ReadOptions) -> Found:
    sources = np.array([link.source for link in links], int)
    targets = np.array([link.target for link in links], int)
    both_ways = np.array([link.both_ways for link in links], bool)
    named = [(names[link.source], names[link.target], link.weight) for link in links]
    return Found(len(names), names, sources, targets, weights_of(named, options), both_ways)
