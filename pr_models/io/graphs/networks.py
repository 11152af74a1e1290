"""Networks with declared nodes: GraphML, GEXF, GML, Pajek and Neo4j. JSON shares their steps."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from pr_models.errors import InputError, within
from pr_models.files.decoding import refusing
from pr_models.files.tables import Table
from pr_models.io.graphs.assembly import Found, ReadOptions, ReadReport
from pr_models.io.graphs.objects import by_attribute, weight_key, weights_of
from pr_models.io.graphs.other_formats import xml_refusal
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


def of_declared(
    nodes: list[tuple[Any, dict[str, Any]]],
    edges: list[Edge],
    label: str,
    options: ReadOptions,
    report: ReadReport,
    takes_value: bool = False,
) -> Found:
    """`nodes` are ids with attributes, of which the one called `label` may name the pages."""
    keys = dict.fromkeys(key for edge in edges for key in edge.values)
    has_no_weight = options.weight is None and "weight" not in map(str.lower, keys)
    if takes_value and has_no_weight and "value" in keys:
        report.remarks.append('The links\' "value" is taken as their weight.')
        options = replace(options, weight="value")
    ids = [node_id for node_id, _ in nodes]
    found = _found(ids, edges, weight_key(keys, options, report), options)
    attributes = by_attribute([values for _, values in nodes])
    labels = attributes.get(label)
    attributes.pop("", None)
    return _labelled(replace(found, attributes=attributes), labels, report)


def of_apoc(table: Table, options: ReadOptions, report: ReadReport) -> Found:
    """Neo4j's `apoc.export.csv`: a row for each node, and then one for each relationship."""
    report.kind = "a Neo4j export"
    header = table.header or []
    nodes, edges = [], []
    for row in table.frame.drop("row").iter_rows():
        cells = {key: cell for key, cell in zip(header, row, strict=False) if cell is not None}
        if "_id" in cells:
            nodes.append((cells.pop("_id"), cells))
        else:
            values = {key: _typed(cell, "float") for key, cell in cells.items()}
            edges.append(Edge(cells.get("_start"), cells.get("_end"), values, both_ways=False))
    label = next((key for key in ("url", "name", "title") if key in header), "name")
    return of_declared(nodes, edges, label, options, report)


def of_xml(text: bytes, options: ReadOptions, report: ReadReport) -> Found:
    """NetworkX's readers of GraphML and GEXF refuse a mix of directed and undirected edges."""
    if b"<!ENTITY" in text:
        raise InputError("declares XML entities, which can expand without limit: remove them.")
    with refusing(ElementTree.ParseError, "is not valid XML: {}."):
        root = ElementTree.fromstring(text.decode().lstrip())
    name = root.tag.rpartition("}")[2]
    if name not in ("graphml", "gexf"):
        raise xml_refusal(name)
    report.kind = "GraphML" if name == "graphml" else "GEXF"
    if len(root.findall("{*}graph")) != 1 or root.find(".//{*}hyperedge") is not None:
        raise InputError(f"must hold exactly one {report.kind} graph, with no hyperedges.")
    return (_of_graphml if name == "graphml" else _of_gexf)(root, options, report)


def _of_graphml(root: Element, options: ReadOptions, report: ReadReport) -> Found:
    def declared(kind: str) -> list[Element]:
        # Some programs declare a key for nodes and use it on edges.
        used = {data.get("key") for data in root.findall(f".//{{*}}{kind}/{{*}}data")}
        own = [key for key in root.findall("{*}key") if key.get("for", "all") in (kind, "all")]
        used -= {key.get("id") for key in own}
        return own + [key for key in root.findall("{*}key") if key.get("id") in used]

    def values(element: Element, keys: list[Element]) -> dict[str, Any]:
        given = {data.get("key"): data.text for data in element.findall("{*}data")}
        return _attributes(given, keys, "attr.name", "attr.type")

    of_nodes, of_edges = declared("node"), declared("edge")
    nodes = [(node.get("id"), values(node, of_nodes)) for node in root.findall(".//{*}node")]
    edges = []
    for graph in root.findall(".//{*}graph"):
        default = str(graph.get("edgedefault") != "undirected")
        for edge in graph.findall("{*}edge"):
            both_ways = edge.get("directed", default).lower() not in ("true", "1")
            own = values(edge, of_edges)
            edges.append(Edge(edge.get("source"), edge.get("target"), own, both_ways))
    return of_declared(nodes, edges, "name", options, report)


def _of_gexf(root: Element, options: ReadOptions, report: ReadReport) -> Found:
    def values(element: Element, keys: list[Element], own: str, kind: str) -> dict[str, Any]:
        listed = element.findall("{*}attvalues/{*}attvalue")
        given = {value.get("for", value.get("id")): value.get("value") for value in listed}
        found = _attributes(given, keys, "title", "type")
        return found | ({own: _typed(element.attrib[own], kind)} if own in element.attrib else {})

    graph = root.findall("{*}graph")[0]
    if graph.get("mode") == "dynamic":
        report.remarks.append("The graph changes over time; all its links are taken together.")
    of_nodes = root.findall(".//{*}attributes[@class='node']/{*}attribute")
    of_edges = root.findall(".//{*}attributes[@class='edge']/{*}attribute")
    nodes = [(n.get("id"), values(n, of_nodes, "label", "")) for n in root.findall(".//{*}node")]
    # The format's own default is undirected.
    default = graph.get("defaultedgetype", "undirected")
    edges = []
    for edge in root.findall(".//{*}edge"):
        both_ways = edge.get("type", default).lower() != "directed"
        own = values(edge, of_edges, "weight", "double")
        edges.append(Edge(edge.get("source"), edge.get("target"), own, both_ways))
    return of_declared(nodes, edges, "label", options, report)


def _attributes(given: dict[Any, Any], keys: list[Element], name: str, kind: str) -> dict[str, Any]:
    """The values by name, with the types and the defaults that the `keys` declare."""
    declared = {key.get("id"): key for key in keys}
    found = {k: text.strip() for k, text in given.items() if k and text and k not in declared}
    for k, key in declared.items():
        text = (given[k] if k in given else key.findtext("{*}default")) or ""
        if text.strip():
            found[key.get(name) or k or ""] = _typed(text.strip(), key.get(kind))
    return found


def of_gml(text: bytes, options: ReadOptions, report: ReadReport) -> Found:
    import networkx as nx

    # NetworkX refuses repeated links unless told to expect them, and takes "1e-5" for two tokens.
    source = re.sub(
        r"(?m)^(\s*|.*\s)graph\s*\[", r"\1graph [ multigraph 1 ", text.decode(), count=1
    )
    source = re.sub(
        r'("[^"]*")|(\s[+-]?\d+)([eE][+-]?\d+)', lambda m: m[1] or f"{m[2]}.0{m[3]}", source
    )
    with refusing(Exception, "is not valid GML: {}."):
        graph = nx.parse_gml(source, label=None)
    both_ways = not graph.is_directed()
    edges = [Edge(u, v, values, both_ways) for u, v, values in graph.edges(data=True)]
    nodes = list(graph.nodes(data=True))
    return of_declared(nodes, edges, "label", options, report, takes_value=True)


def of_pajek(text: bytes, options: ReadOptions, report: ReadReport) -> Found:
    labels: list[str] = []
    edges: list[Edge] = []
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
                labels[_vertex(cells[0], labels) - 1] = cells[1] if len(cells) > 1 else cells[0]
            elif section != "*network":
                edges += _pajek_edges(section, cells, row, labels)
                row += 1
    return _labelled(_found(range(1, len(labels) + 1), edges, "weight", options), labels, report)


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


def _pajek_edges(section: str, cells: list[str], row: int, labels: list[str]) -> list[Edge]:
    if section == "*matrix":
        if len(cells) != len(labels) or row >= len(labels):
            raise InputError(f"the matrix must have {len(labels)} rows and columns.")
        weights = (_typed(cell, "double") for cell in cells)
        return [Edge(row + 1, k, {"weight": w}, False) for k, w in enumerate(weights, 1) if w != 0]
    source = _vertex(cells[0], labels)
    both_ways = section.startswith("*edges")
    if section.endswith("list"):
        targets = (_vertex(cell.lstrip("-"), labels) for cell in cells[1:])
        return [Edge(source, target, {}, both_ways) for target in targets]
    weight = _typed(cells[2], "double") if len(cells) > 2 and not cells[2][:1].isalpha() else None
    target = _vertex(cells[1] if len(cells) > 1 else "", labels)
    return [Edge(source, target, {"weight": weight}, both_ways)]


def _is_count(cell: str) -> bool:
    return cell.isdecimal() and len(cell) <= _MAX_DIGITS


def _vertex(cell: str, labels: list[str]) -> int:
    if not (_is_count(cell) and 1 <= int(cell) <= len(labels)):
        raise InputError(f'"{cell[:40]}" is no vertex: they go from 1 to {len(labels)}.')
    return int(cell)


def _typed(text: str, kind: str | None) -> Any:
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
    names = list(ids)
    for k, label in enumerate(labels):
        if label is not None:
            names[k] = str(label) if uses[str(label)] == 1 else f"{label} ({ids[k]})"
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


def _found(ids: Sequence[Any], edges: list[Edge], weight: str, options: ReadOptions) -> Found:
    places = {node_id: place for place, node_id in enumerate(ids)}
    for source, target, _, _ in edges:
        if source not in places or target not in places:
            raise InputError(
                f'the edge from "{source}" to "{target}" names a node that is not declared.'
            )
    sources = np.array([places[edge.source] for edge in edges], int)
    targets = np.array([places[edge.target] for edge in edges], int)
    both_ways = np.array([edge.both_ways for edge in edges], bool)
    links = [(edge.source, edge.target, edge.values.get(weight)) for edge in edges]
    return Found(len(ids), ids, sources, targets, weights_of(links, options), both_ways)
