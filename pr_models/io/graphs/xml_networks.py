"""GraphML and GEXF. NetworkX's readers refuse graphs that mix directed and undirected edges."""

from collections.abc import Iterable
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from pr_models.errors import InputError
from pr_models.io.graphs.assembly import Found, ReadReport
from pr_models.io.graphs.networks import Edge, of_declared, typed
from pr_models.io.graphs.options import ReadOptions
from pr_models.io.graphs.other_formats import xml_refusal


def of_xml(text: bytes, options: ReadOptions, report: ReadReport) -> Found:
    """The root element says which format it is."""
    if b"<!ENTITY" in text:
        raise InputError("declares XML entities, which can expand without limit: remove them.")
    try:
        root = ElementTree.fromstring(text.decode().lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"is not valid XML: {error}.") from None
    name = root.tag.rpartition("}")[2]
    if name not in ("graphml", "gexf"):
        raise xml_refusal(name)
    report.kind = "GraphML" if name == "graphml" else "GEXF"
    if len(root.findall("{*}graph")) != 1 or root.find(".//{*}hyperedge") is not None:
        raise InputError(f"must hold exactly one {report.kind} graph, with no hyperedges.")
    return (_of_graphml if name == "graphml" else _of_gexf)(root, options, report)


def _of_graphml(root: Element, options: ReadOptions, report: ReadReport) -> Found:
    def declared(kind: str) -> _Attributes:
        # Some programs declare a key for nodes and use it on edges.
        used = {data.get("key") for data in root.findall(f".//{{*}}{kind}/{{*}}data")}
        own = [key for key in root.findall("{*}key") if key.get("for", "all") in (kind, "all")]
        used -= {key.get("id") for key in own}
        keys = own + [key for key in root.findall("{*}key") if key.get("id") in used]
        return _Attributes(keys, "attr.name", "attr.type")

    def given(element: Element) -> dict[Any, Any]:
        return {data.get("key"): data.text for data in element.findall("{*}data")}

    of_nodes, of_edges = declared("node"), declared("edge")
    nodes = [(node.get("id"), of_nodes.values(given(node))) for node in root.findall(".//{*}node")]
    edges = []
    for graph in root.findall(".//{*}graph"):
        default = str(graph.get("edgedefault") != "undirected")
        for edge in graph.findall("{*}edge"):
            directed = edge.get("directed", default).lower() in ("true", "1")
            values = of_edges.values(given(edge))
            edges.append(Edge(edge.get("source"), edge.get("target"), values, not directed))
    return of_declared(nodes, edges, "name", options, report)


def _of_gexf(root: Element, options: ReadOptions, report: ReadReport) -> Found:
    def declared(kind: str) -> _Attributes:
        keys = root.findall(f".//{{*}}attributes[@class='{kind}']/{{*}}attribute")
        return _Attributes(keys, "title", "type")

    def values(element: Element, attributes: _Attributes, own: str, kind: str) -> dict[str, Any]:
        listed = element.findall("{*}attvalues/{*}attvalue")
        found = attributes.values({v.get("for", v.get("id")): v.get("value") for v in listed})
        return found | ({own: typed(element.attrib[own], kind)} if own in element.attrib else {})

    graph = root.findall("{*}graph")[0]
    if graph.get("mode") == "dynamic":
        report.remarks.append("The graph changes over time; all its links are taken together.")
    of_nodes, of_edges = declared("node"), declared("edge")
    nodes = [(n.get("id"), values(n, of_nodes, "label", "")) for n in root.findall(".//{*}node")]
    # The format's own default is undirected.
    default = graph.get("defaultedgetype", "undirected")
    edges = [
        Edge(
            edge.get("source"),
            edge.get("target"),
            values(edge, of_edges, "weight", "double"),
            edge.get("type", default).lower() != "directed",
        )
        for edge in root.findall(".//{*}edge")
    ]
    return of_declared(nodes, edges, "label", options, report)


class _Attributes:
    """The attributes that a file declares, with their names, types and defaults."""

    def __init__(self, keys: Iterable[Element], name: str, kind: str) -> None:
        self.declared = {
            key.get("id"): (key.get(name) or key.get("id", ""), key.get(kind), key) for key in keys
        }

    def values(self, given: dict[Any, Any]) -> dict[str, Any]:
        found = {}
        for key, (name, kind, element) in self.declared.items():
            text = (given[key] if key in given else element.findtext("{*}default")) or ""
            if text.strip():
                found[name] = typed(text.strip(), kind)
        undeclared = {key: text for key, text in given.items() if key not in self.declared}
        return {key: text.strip() for key, text in undeclared.items() if key and text} | found
