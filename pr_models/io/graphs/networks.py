"""The text formats of network research: adjacency lists, GML, GraphML and Pajek."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import polars as pl

from pr_models.errors import InputError, within
from pr_models.io.graphs.assembly import Account, Found, by_name
from pr_models.io.graphs.objects import by_attribute, of_networkx, weight_key, weights_of
from pr_models.io.graphs.options import ReadOptions
from pr_models.web.graph import check_size

#: A source's place, a target's place, a weight or None, and whether the link goes both ways.
Link = tuple[int, int, Any, bool]
_PAJEK_SECTIONS = ("*network", "*vertices", "*arcs", "*edges", "*arcslist", "*edgeslist", "*matrix")
#: No graph has a vertex number of more digits, and `int` refuses very long ones.
_MAX_DIGITS = 14


def of_adjacency_list(text: bytes, options: ReadOptions, _: Account) -> Found:
    """Each line is a page, and then its targets."""
    lines = pl.Series([text.decode()]).str.split("\n").explode().str.replace(r"(^|\s)#.*", "")
    cells = lines.str.extract_all(rf"[^\s\x{{{ord(options.separator or ' '):x}}}]+")
    rows = pl.DataFrame({"source": cells.list.first(), "target": cells.list.slice(1)}).drop_nulls()
    links = rows.filter(pl.col("target").list.len() > 0).explode("target")
    return by_name(links["source"], links["target"], rows["source"])


def of_gml(text: bytes, options: ReadOptions, account: Account) -> Found:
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
    except (
        nx.NetworkXError,
        ValueError,
        TypeError,
        AttributeError,
        LookupError,
        RecursionError,
    ) as error:
        raise InputError(f"is not valid GML: {str(error)[:200]}.") from None
    keys = {key for *_, values in graph.edges(data=True) for key in values}
    if options.weight is None and "value" in keys and "weight" not in keys:
        options = replace(options, weight="value")
        account.remarks.append('The links\' "value" is taken as their weight.')
    found = of_networkx(graph, options)
    return replace(found, names=_labels(found.attributes.get("label"), list(graph), account))


def of_graphml(text: bytes, options: ReadOptions, account: Account) -> Found:
    if b"<!ENTITY" in text:
        raise InputError("declares XML entities, which can expand without limit: remove them.")
    try:
        root = ElementTree.fromstring(text.decode().lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"is not valid XML: {error}.") from None
    graphs = root.findall("{*}graph")
    keys = {key.get("id"): key for key in root.findall("{*}key")}
    if len(graphs) != 1 or root.find(".//{*}hyperedge") is not None:
        raise InputError("must hold exactly one GraphML graph, with no hyperedges.")

    def values(element: Any, kind: str) -> dict[str, Any]:
        texts = {
            k: key.findtext("{*}default")
            for k, key in keys.items()
            if key.get("for", "all") in (kind, "all")
        }
        texts |= {
            data.get("key"): data.text
            for data in element.findall("{*}data")
            if data.get("key") in texts
        }
        given = ((keys[k], text.strip()) for k, text in texts.items() if text and text.strip())
        return {
            key.get("attr.name") or key.get("id", ""): _typed(text, key.get("attr.type"))
            for key, text in given
        }

    nodes = root.findall(".//{*}node")
    ids = [node.get("id") for node in nodes]
    places = {name: place for place, name in enumerate(ids)}
    links = list[Link]()
    for graph in root.findall(".//{*}graph"):
        for edge in graph.findall("{*}edge"):
            ends = edge.get("source"), edge.get("target")
            if not all(end in places for end in ends):
                raise InputError(
                    f'the edge from "{ends[0]}" to "{ends[1]}" names a node that is not declared.'
                )
            default = str(graph.get("edgedefault") != "undirected")
            directed = edge.get("directed", default).lower() in ("true", "1")
            weight = values(edge, "edge").get(weight_key(options))
            links.append((places[ends[0]], places[ends[1]], weight, not directed))
    attributes = by_attribute([values(node, "node") for node in nodes])
    names = _labels(attributes.get("name"), ids, account)
    return replace(_found(names, links, options), attributes=attributes)


def of_pajek(text: bytes, options: ReadOptions, account: Account) -> Found:
    labels: list[str] = []
    links: list[Link] = []
    section = ""
    row = 0
    for number, line in enumerate(text.decode().split("\n"), 1):
        cells = [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
        if not cells or line.lstrip().startswith("%") or not (section or cells[0].startswith("*")):
            continue
        with within(f"line {number}"):
            if cells[0].startswith("*"):
                section = cells[0].lower()
                row = 0
                labels = _pajek_section(section, cells, labels)
            elif section == "*vertices":
                labels[_vertex(cells[0], labels)] = cells[1] if len(cells) > 1 else cells[0]
            elif section != "*network":
                links += _pajek_links(section, cells, row, labels)
                row += 1
    return _found(_labels(labels, range(1, len(labels) + 1), account), links, options)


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


def _pajek_links(section: str, cells: list[str], row: int, labels: list[str]) -> list[Link]:
    if section == "*matrix":
        if len(cells) != len(labels) or row >= len(labels):
            raise InputError(f"the matrix must have {len(labels)} rows and columns.")
        weights = (_typed(cell, "double") for cell in cells)
        return [(row, k, weight, False) for k, weight in enumerate(weights) if weight != 0]
    source = _vertex(cells[0], labels)
    both_ways = section.startswith("*edges")
    if section.endswith("list"):
        return [(source, _vertex(cell.lstrip("-"), labels), None, both_ways) for cell in cells[1:]]
    weight = _typed(cells[2], "double") if len(cells) > 2 and not cells[2][:1].isalpha() else None
    return [(source, _vertex(cells[1] if len(cells) > 1 else "", labels), weight, both_ways)]


def _is_count(cell: str) -> bool:
    return cell.isdecimal() and len(cell) <= _MAX_DIGITS


def _vertex(cell: str, labels: list[str]) -> int:
    if not (_is_count(cell) and 1 <= int(cell) <= len(labels)):
        raise InputError(f'"{cell[:40]}" is no vertex: they go from 1 to {len(labels)}.')
    return int(cell) - 1


def _typed(text: str, kind: str | None) -> Any:
    """The value, or the text if it is not of its declared kind."""
    try:
        number = {"int": int, "long": int, "float": float, "double": float}.get(kind or "", str)
        return text.lower() in ("true", "1") if kind == "boolean" else number(text)
    except ValueError:
        return text


def _labels(labels: Any, ids: Sequence[Any], account: Account) -> Sequence[Any]:
    """The labels as names, if every node has one of its own."""
    if labels is None:
        return ids
    if None in labels or len(set(map(str, labels))) < len(labels):
        account.remarks.append("Pages are named by their ids, since labels repeat or are missing.")
        return ids
    return labels


def _found(names: Sequence[Any], links: list[Link], options: ReadOptions) -> Found:
    sources = np.array([link[0] for link in links], int)
    targets = np.array([link[1] for link in links], int)
    both_ways = np.array([link[3] for link in links], bool)
    weights = weights_of([(names[link[0]], names[link[1]], link[2]) for link in links], options)
    return Found(len(names), names, sources, targets, weights, both_ways)
