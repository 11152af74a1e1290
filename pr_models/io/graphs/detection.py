"""Tell what a source of links is, and hand it to its reader."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from pr_models.errors import InputError, one_of, within
from pr_models.files.decoding import as_utf8, check_archive, read_bytes
from pr_models.files.sheets import load_table, of_frame
from pr_models.files.tables import Table
from pr_models.io.graphs import crawler_exports, edge_lists, matrices, networks, objects
from pr_models.io.graphs.assembly import Account, Found, assemble
from pr_models.io.graphs.options import ReadOptions
from pr_models.web.graph import Graph

#: Each text format: what it is called, its suffixes, how its content starts, and its reader.
_TEXT_FORMATS: dict[str, tuple[str, tuple[str, ...], bytes, Any]] = {
    "mtx": (
        "Matrix Market",
        (".mtx",),
        rb"\A\s*%%MatrixMarket",
        lambda text, *_: matrices.of_matrix_market(text),
    ),
    "graphml": ("GraphML", (".graphml",), rb"\A\s*<(\?xml|graphml|!--)", networks.of_graphml),
    "advertools": ("JSON lines", (".jl", ".jsonl"), rb'\A\s*\{\s*"', crawler_exports.of_advertools),
    "pajek": ("Pajek", (".net", ".paj"), rb"(?im)^\*vertices\s+\d", networks.of_pajek),
    "gml": ("GML", (".gml",), rb"(?m)^\s*graph\s*\[", networks.of_gml),
    "adjlist": ("an adjacency list", (".adjlist", ".adj"), rb"(?!)", networks.of_adjacency_list),
}
_FOR_CRAWLS = ("link_types", "nofollow", "fragments", "redirects", "external", "positions")
_FOR_TABLES = ("source", "target", "header", "sheet")


def read_graph(source: Any, /, **options: Any) -> Graph:
    """A graph from a file, a folder of HTML files, or an object of another library.

    Files are edge lists, crawlers' exports, adjacency lists, Matrix Market, GraphML, GML, Pajek,
    Parquet, workbooks or `.npz`, each perhaps gzipped. Objects are matrices, data frames, lists of
    links, and NetworkX and igraph graphs. One notice on the logger "pr_models" says what was read
    and what was left out. The options are listed in docs/reading.md.
    """
    given = ReadOptions.checked(options)
    account = Account()
    is_path = isinstance(source, str | os.PathLike)
    with within(source if is_path else type(source).__name__):
        found = (
            _of_path(Path(source), given, account)
            if is_path
            else _of_object(source, given, account)
        )
        graph = assemble(found, given, account)
    unused = [*_FOR_CRAWLS * (not account.is_crawl), *_FOR_TABLES * (not account.is_table)]
    unused = [name for name in unused if getattr(given, name) is not None]
    if unused:
        account.remarks.append(f"Options that have no effect on this input: {', '.join(unused)}.")
        account.remarks += ['To read a table as a crawl, set format = "crawl".'] * (
            account.is_table and not account.is_crawl
        )
    account.tell(Path(source).name if is_path else f"the {type(source).__name__}", graph)
    return graph


def _of_path(path: Path, options: ReadOptions, account: Account) -> Found:
    if os.path.isdir(path):
        from pr_models.io.graphs.html_folder import read_site

        return read_site(path, options, account)
    data = read_bytes(path)
    name = options.format
    if name is not None:
        one_of("format", name, ["edges", "crawl", *_TEXT_FORMATS])
    if data.startswith(b"PK\x03\x04") and any(
        part.endswith(".npy") for part in check_archive(data)
    ):
        account.kind = "a SciPy matrix"
        return matrices.of_npz(data)
    if not data.startswith((b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0")):
        data = as_utf8(data, options.encoding)
        suffix = Path(path.name.lower().removesuffix(".gz")).suffix
        by_content = (
            key for key, known in _TEXT_FORMATS.items() if re.search(known[2], data[:4096])
        )
        by_suffix = (key for key, known in _TEXT_FORMATS.items() if suffix in known[1])
        name = name or next(by_content, None) or next(by_suffix, None)
        if name in _TEXT_FORMATS:
            account.kind = _TEXT_FORMATS[name][0]
            return _TEXT_FORMATS[name][3](data, options, account)
    table = load_table(data, edge_lists.header_test(options), options.separator, options.sheet)
    del data
    return _of_table(table, options, account)


def _of_table(table: Table, options: ReadOptions, account: Account) -> Found:
    account.kind = "an edge list"
    account.is_table = True
    table, source, target = edge_lists.with_ends(table, options, account)
    if options.format == "crawl" or (options.format is None and crawler_exports.is_export(table)):
        return crawler_exports.of_export(table, source, target, options, account)
    return edge_lists.edge_list(table, source, target, options, account)


def _of_object(source: Any, options: ReadOptions, account: Account) -> Found:
    if isinstance(source, Graph):
        raise InputError("is a Graph already: use it as it is.")
    if objects.is_matrix(source):
        return objects.of_matrix(source)
    if hasattr(source, "get_edgelist"):
        return objects.of_igraph(source, options)
    if hasattr(source, "is_directed"):
        return objects.of_networkx(source, options)
    if hasattr(source, "columns"):
        return _of_table(of_frame(source), options, account)
    if isinstance(source, Iterable):
        return objects.of_edges(source)
    raise InputError("is no source of links: give a path, a matrix, a data frame or a graph.")
