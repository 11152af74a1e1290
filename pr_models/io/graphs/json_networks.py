"""JSON: a node-link graph, records of links, or a crawl with a record for each page."""

import io
import json
from collections.abc import Iterator
from itertools import chain
from typing import Any

from pr_models.errors import InputError
from pr_models.files.decoding import refusing
from pr_models.files.headers import names_links
from pr_models.files.tables import Table, column_key, frame_of, tidy
from pr_models.io.graphs.assembly import Found, ReadOptions, ReadReport
from pr_models.io.graphs.networks import Edge, of_declared
from pr_models.io.graphs.other_formats import json_refusal

_NODE_IDS = ("id", "key", "name", "label")


def of_json(text: bytes, options: ReadOptions, report: ReadReport) -> Found | Table:
    """The keys of the first record say what it is. Records of links are returned as a table."""
    records = _records(text)
    first = next(records, {})
    if not first:
        raise InputError("has no links: check that it is the right file.")
    if "nodes" in first and ("links" in first or "edges" in first):
        return _of_node_link(first, options, report)
    has_lists = "links_url" in first or any(isinstance(value, list) for value in first.values())
    keys = [column_key(key) for key in first]
    if not has_lists and (names_links(keys) or options.source is not None):
        rows = [[_cell(record.get(key)) for key in first] for record in chain([first], records)]
        return tidy(Table(frame_of(rows, 1), [_cell(key) for key in first]))
    if "url" in first:
        from pr_models.site.crawls.page_records import of_page_records

        return of_page_records(chain([first], records), options, report)
    raise json_refusal(list(first))


def _records(text: bytes) -> Iterator[dict[str, Any]]:
    """The objects of JSON lines, of one array, or the one object that the text is."""
    lines: Iterator[tuple[int, bytes]]
    lines = (item for item in enumerate(io.BytesIO(text), 1) if item[1].strip())
    _, first_line = next(lines, (1, b"[]"))
    try:
        first = json.loads(first_line)
    except (ValueError, RecursionError):
        first, lines = _parsed(text, ""), iter(())
    later = (_parsed(line, f"line {number} ") for number, line in lines)
    for number, record in enumerate(chain(first if isinstance(first, list) else [first], later), 1):
        if not isinstance(record, dict):
            raise InputError(
                f"record {number} is no JSON object: write each link with a source and a target."
            )
        yield record


def _parsed(text: bytes, where: str) -> Any:
    with refusing((ValueError, RecursionError), where + "is not valid JSON ({}): export it again."):
        return json.loads(text)


def _cell(value: Any) -> str:
    """JSON can spell a lone surrogate, which is no text."""
    return "" if value is None else str(value).encode(errors="replace").decode()


def _of_node_link(document: dict[str, Any], options: ReadOptions, report: ReadReport) -> Found:
    """As NetworkX, D3 and Graphology write it."""
    report.kind = "node-link JSON"
    nodes, links = document["nodes"], document["links" if "links" in document else "edges"]
    if not all(isinstance(items, list) for items in (nodes, links)):
        raise InputError('"nodes" and "links" must be lists: write it with node_link_data.')
    nodes = [node if isinstance(node, dict) else {"id": node} for node in nodes]
    if not all(isinstance(link, dict) and {"source", "target"} <= set(link) for link in links):
        raise InputError('each link must be an object with a "source" and a "target".')
    key = next((key for key in _NODE_IDS if all(key in node for node in nodes)), None)
    names = [_cell(place if key is None else node[key]) for place, node in enumerate(nodes)]
    ends = [link[end] for link in links for end in ("source", "target")]
    # Older files refer to a node by its place in the list.
    by_place = not set(map(_cell, ends)) <= set(names) and all(type(end) is int for end in ends)
    ids = list(map(str, range(len(nodes)))) if by_place else names
    declared = [
        (node_id, _values(node, key) | {"": name})
        for node_id, node, name in zip(ids, nodes, names, strict=True)
    ]
    both_ways = _is_undirected(document, options, report)
    edges = []
    for link in links:
        own = _values(link, "source", "target")
        is_undirected = both_ways or link.get("undirected") is True
        edges.append(Edge(_cell(link["source"]), _cell(link["target"]), own, is_undirected))
    return of_declared(declared, edges, "", options, report, takes_value=True)


def _values(item: dict[str, Any], *others: str | None) -> dict[str, Any]:
    inner = item.get("attributes")
    values = item | inner if isinstance(inner, dict) else item
    return {k: v for k, v in values.items() if k not in others and not isinstance(v, dict | list)}


def _is_undirected(document: dict[str, Any], options: ReadOptions, report: ReadReport) -> bool:
    settings = document.get("options")
    if isinstance(settings, dict) and "type" in settings:
        return bool(settings["type"] == "undirected")
    if "directed" not in document and options.directed is None:
        report.remarks.append("The file does not say so, but links are taken as directed.")
    return not document.get("directed", True)
