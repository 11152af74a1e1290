"""Formats that are recognised only to be refused by name, with what to do instead."""

import re

from pr_models.errors import InputError

_AS_LINKS = "export the links as CSV, with the columns source and target"
_UNPACK = "unpack it first"
_CRAWL = "give a crawler's export of links, or the folder of the built site"
#: A pattern that the start of the content matches, what that shows, and the remedy.
_BINARY = (
    (rb"BZh\d1AY", "a bzip2 archive", _UNPACK),
    (rb"\xfd7zXZ\0", "an xz archive", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "a Zstandard archive", _UNPACK),
    (rb"7z\xbc\xaf|Rar!\x1a", "a 7-Zip or RAR archive", _UNPACK),
    (rb".{257}ustar", "a tar archive", _UNPACK),
    (rb"%PDF-", "a PDF document", _AS_LINKS),
    (rb"\x89PNG|\xff\xd8\xff|GIF8[79]a", "a picture", _AS_LINKS),
    (rb"SQLite format 3", "an SQLite database", _AS_LINKS),
    (rb"MATLAB 7\.3", "a MATLAB 7.3 file", "save it with the option -v7"),
    (rb"\x89HDF", "an HDF5 file", _AS_LINKS),
    (rb"\x93NUMPY", "a NumPy array", "pass numpy.load(…) to read_graph, or save a sparse .npz"),
    (rb"\x80[\x02-\x05]", "a Python pickle", "load it yourself, and pass the graph to read_graph"),
    (rb"ARROW1|FEA1", "an Arrow or Feather table", "save it as Parquet or CSV"),
    (rb"RD[XA]\d\n|X\n\0\0\0", "R data", _AS_LINKS),
    (rb"\xac\xed\0\x05", "a saved Java object, such as a crawler's project", _AS_LINKS),
    (rb"WARC/\d", "a WARC archive", _CRAWL),
)
_COMMENTS = rb"(?:\s|//[^\n]*\n|#[^\n]*\n|/\*[^*]*+\*+(?:[^/*][^*]*+\*+)*+/)*+"
_TEXT = (
    (rb"version https://git-lfs", "a Git LFS pointer, and not the file", "run git lfs pull"),
    (
        _COMMENTS + rb"(strict\s+)?(di)?graph\s*(\"[^\"]*\"|\w+)?\s*\{",
        "a Graphviz DOT file",
        "convert it with gv2gml",
    ),
    (
        rb"\s*(<\?xml[^>]*>\s*|<!--.*?-->\s*)?<(!doctype html|html|head|body)\b",
        "a web page",
        _CRAWL,
    ),
    (rb"\s*(graph|flowchart) (TD|TB|BT|LR|RL)\b.*--", "a Mermaid diagram", _AS_LINKS),
    (rb"nodedef>", "a GUESS GDF file", "export it from Gephi as GEXF"),
    (rb"\s*dl\s[^\n]*\s*n\s*=", "a UCINET DL file", "export it as Pajek"),
    (rb"(c\b[^\n]*\n)*p (sp|edge|col|max|min) \d", "a DIMACS file", _AS_LINKS),
    (_COMMENTS + rb"LEDA\.GRAPH", "a LEDA graph", _AS_LINKS),
    (rb"\(tlp ", "a Tulip file", "export it as GML"),
    (rb">>(di)?(graph|sparse)6<<", "a graph6 file", "read it with NetworkX, and pass the graph"),
    (_COMMENTS + rb"(@prefix |<\w+:[^>\s]+> <\w+:[^>\s]+> )", "RDF", _AS_LINKS),
    (rb"-- (MySQL|MariaDB|\s*PostgreSQL)[^\n]* dump|CREATE TABLE ", "an SQL dump", _AS_LINKS),
    (rb"\S+ \S+ \S+ \[\d+/\w+/\d+:[^\]]+\] \"", "a web server's log", _CRAWL),
    (_COMMENTS + rb"user-agent:", "a robots.txt", _CRAWL),
)
_METIS_HEAD = re.compile(
    rb"(?:%[^\n]*\n)*+ *(\d{1,12})[ \t]+(\d{1,12})"
    rb"(?:[ \t]+([01]{1,3})(?:[ \t]+(\d{1,3}))?)?[ \t\r]*\n"
)
_XML_ROOTS = {
    "urlset": ("a sitemap, which lists pages and no links", _CRAWL),
    "sitemapindex": ("a sitemap, which lists pages and no links", _CRAWL),
    "graph": ("an XGMML graph", "export it as GraphML"),
    "gxl": ("a GXL graph", "export it as GraphML"),
    "rss": ("a feed", _CRAWL),
    "feed": ("a feed", _CRAWL),
    "svg": ("a picture", _AS_LINKS),
    "linkchecker": ("LinkChecker's XML", "run it with --verbose --output csv"),
}
_JSON_KEYS = {
    "elements": "Cytoscape's JSON",
    "adjacency": "NetworkX's adjacency JSON",
    "graph": "JSON Graph Format",
    "graphs": "JSON Graph Format",
    "log": "a browser's HAR log",
    "cells": "a notebook",
}
_SUFFIXES = {
    ".tgf": "a Trivial Graph Format file",
    ".sif": "a Cytoscape SIF file",
    ".metis": "a METIS graph",
    ".lgl": "an LGL file",
    ".g6": "a graph6 file",
    ".yaml": "YAML",
    ".yml": "YAML",
    ".toml": "TOML, such as a problem file",
}


def refuse_known_binary(head: bytes) -> None:
    for pattern, what, remedy in _BINARY:
        if re.match(pattern, head, re.DOTALL):
            raise _refusal(what, remedy)


def refuse_known_text(head: bytes, suffix: str) -> None:
    for pattern, what, remedy in _TEXT:
        if re.match(pattern, head, re.DOTALL | re.IGNORECASE):
            raise _refusal(what, remedy)
    if suffix in _SUFFIXES:
        raise _refusal(_SUFFIXES[suffix], f'{_AS_LINKS}, or if it is one, set format = "edges"')


def refuse_metis(text: bytes, suffix: str) -> None:
    """After the sizes "n m" comes a line of neighbours for each of `n` nodes, `2 m` in all.

    A third number flags, digit by digit, the nodes' sizes, their weights and the edges' weights.
    A fourth says how many weights a node has.
    """
    head = _METIS_HEAD.match(text)
    if head is None:
        return
    nodes, edges = int(head[1]), int(head[2])
    comments = text.count(b"\n%", head.end() - 1)
    has_too_few_lines = text.count(b"\n", head.end()) - comments < nodes - 1
    if has_too_few_lines or text.rstrip().count(b"\n", head.end()) - comments >= nodes:
        return
    sizes, node_weights, edge_weights = map(int, (head[3] or b"").decode().zfill(3))
    for_each_node = sizes + node_weights * int(head[4] or 1)
    expected = nodes * for_each_node + 2 * edges * (1 + edge_weights)
    widths = [len(line.split()) for line in text[head.end() :].split(b"\n") if line[:1] != b"%"]
    # If all lines are as long as the first, they may as well be links.
    is_table = set(widths) <= {0, len(list(filter(None, head.groups())))}
    has_no_flags = expected == 2 * edges
    is_sure = not is_table or suffix == ".graph" or (has_no_flags and edges > nodes)
    if sum(widths) == expected and is_sure:
        raise _refusal("a METIS graph", _AS_LINKS)


def xml_refusal(root: str) -> InputError:
    other = f"XML with the root <{root[:40]}>, and neither GraphML nor GEXF", _AS_LINKS
    return _refusal(*_XML_ROOTS.get(root, other))


def json_refusal(keys: list[str]) -> InputError:
    other = f"JSON of no known layout, with the keys {', '.join(keys[:8])[:200]}"
    what = next((title for key, title in _JSON_KEYS.items() if key in keys), other)
    return _refusal(what, f"write node-link JSON, or {_AS_LINKS}")


def _refusal(what: str, remedy: str) -> InputError:
    return InputError(f"is {what}. That is not read: {remedy}.")
