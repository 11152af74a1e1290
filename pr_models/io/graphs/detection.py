"""Tell what a source of links is, and hand it to its reader."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from pr_models.errors import InputError, one_of, within
from pr_models.files.decoding import as_utf8, check_archive, read_bytes
from pr_models.files.sheets import load_table, of_frame
from pr_models.files.tables import Table
from pr_models.io.graphs import crawler_exports, edge_lists, matrices, networks, objects
from pr_models.io.graphs.assembly import Account, Found, assemble
from pr_models.io.graphs.options import ReadOptions
from pr_models.web.graph import Graph


class _TextFormat(NamedTuple):
    title: str
    suffixes: tuple[str, ...]
    signature: bytes  # a pattern that the start of the content matches
    read: Any


_TEXT_FORMATS = {
    "mtx": _TextFormat(
        "Matrix Market",
        (".mtx",),
        rb"\A\s*%%MatrixMarket",
        lambda text, *_: matrices.of_matrix_market(text),
    ),
    "graphml": _TextFormat(
        "GraphML", (".graphml",), rb"\A\s*<(\?xml|graphml|!--)", networks.of_graphml
    ),
    "advertools": _TextFormat(
        "JSON lines", (".jl", ".jsonl"), rb'\A\s*\{\s*"', crawler_exports.of_advertools
    ),
    "pajek": _TextFormat("Pajek", (".net", ".paj"), rb"(?im)^\*vertices\s+\d", networks.of_pajek),
    "gml": _TextFormat("GML", (".gml",), rb"(?m)^\s*graph\s*\[", networks.of_gml),
    "adjlist": _TextFormat(
        "an adjacency list", (".adjlist", ".adj"), rb"(?!)", networks.of_adjacency_list
    ),
}
#: A signature is looked for in this many first bytes, since comments may come before it.
_SIGNATURE_BYTES = 4096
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
        if is_path:
            found = _of_path(Path(source), given, account)
        else:
            found = _of_object(source, given, account)
        graph = assemble(found, given, account)
    _remark_on_unused(given, account)
    account.tell(Path(source).name if is_path else f"the {type(source).__name__}", graph)
    return graph


def _remark_on_unused(options: ReadOptions, account: Account) -> None:
    """Name the options that were given but do not apply to this kind of input."""
    inapplicable: list[str] = []
    if not account.is_crawl:
        inapplicable += _FOR_CRAWLS
    if not account.is_table:
        inapplicable += _FOR_TABLES
    unused = [name for name in inapplicable if getattr(options, name) is not None]
    if unused:
        account.remarks.append(f"Options that have no effect on this input: {', '.join(unused)}.")
        if account.is_table and not account.is_crawl:
            account.remarks.append('To read a table as a crawl, set format = "crawl".')


def _of_path(path: Path, options: ReadOptions, account: Account) -> Found:
    if os.path.isdir(path):
        from pr_models.io.graphs.html_folder import read_site

        return read_site(path, options, account)
    data = read_bytes(path)
    name = options.format
    if name is not None:
        one_of("format", name, ["edges", "crawl", *_TEXT_FORMATS])
    is_zip = data.startswith(b"PK\x03\x04")
    if is_zip and any(part.endswith(".npy") for part in check_archive(data)):
        account.kind = "a SciPy matrix"
        return matrices.of_npz(data)
    if not data.startswith((b"PK\x03\x04", b"PAR1", b"\xd0\xcf\x11\xe0")):
        data = as_utf8(data, options.encoding)
        name = name or _text_format(path, data)
        if name in _TEXT_FORMATS:
            account.kind = _TEXT_FORMATS[name].title
            return _TEXT_FORMATS[name].read(data, options, account)
    table = load_table(data, edge_lists.header_test(options), options.separator, options.sheet)
    del data
    return _of_table(table, options, account)


def _text_format(path: Path, text: bytes) -> str | None:
    """The format that the content shows, or else the one that the suffix names."""
    for name, known in _TEXT_FORMATS.items():
        if re.search(known.signature, text[:_SIGNATURE_BYTES]):
            return name
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    return next((name for name, known in _TEXT_FORMATS.items() if suffix in known.suffixes), None)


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
