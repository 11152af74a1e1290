"""Tell what a source of links is, and hand it to its reader."""

import os
import re
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from pr_models.errors import InputError, one_of, within
from pr_models.files.decoding import as_utf8, check_archive, read_bytes, xml_encoding
from pr_models.files.headers import FOLLOW, LOST, NOFOLLOW, POSITION, REL, STATUS, TYPE
from pr_models.files.sheets import BINARY_TABLES, load_table, of_frame
from pr_models.files.tables import Table, leading_comments
from pr_models.io.graphs import edge_lists, matrices, objects, other_formats
from pr_models.io.graphs.assembly import CRAWL_OPTIONS, Found, ReadOptions, ReadReport, assemble
from pr_models.io.graphs.column_values import are_addresses, some
from pr_models.io.graphs.json_networks import of_json
from pr_models.io.graphs.link_columns import Ends, find_ends, header_test
from pr_models.io.graphs.networks import of_apoc, of_gml, of_pajek, of_xml
from pr_models.web.graph import Graph, is_site


class _TextFormat(NamedTuple):
    title: str
    read: Callable[[bytes, ReadOptions, ReadReport], Found | Table]
    signature: bytes | None = None  # a pattern that is found in the start of the content
    suffixes: tuple[str, ...] = ()


_FIRST_LINE = rb"\A(?:\s*#[^\n]*\n)*+\s*"
_ATTRIBUTES = _FIRST_LINE + rb"[^\n{]+[\s,;]\{('[^\n]*)?\}\s*(\n|\Z)"
_ARROWS = (
    _FIRST_LINE + rb"[^\n,;\t]+\s*(->|=>|\xe2\x86\x92)\s*[^\n,\t]+\r?\n[^\n]*(>|\xe2\x86\x92|\Z)"
)
_TEXT_FORMATS = {
    "mtx": _TextFormat("Matrix Market", matrices.of_market, rb"\A\s*%%MatrixMarket", (".mtx",)),
    "graphml": _TextFormat("XML", of_xml, rb"\A\s*<(\?xml|graphml|gexf|urlset|!--)", (".graphml",)),
    "gexf": _TextFormat("XML", of_xml, None, (".gexf", ".xml")),
    "json": _TextFormat("JSON", of_json, rb'\A\s*(\[\s*)?(\{\s*"|\[\s*["\d])', (".json",)),
    "advertools": _TextFormat("JSON", of_json, None, (".jl", ".jsonl")),
    "pajek": _TextFormat("Pajek", of_pajek, rb"(?im)^\*vertices\s+\d", (".net", ".paj")),
    "gml": _TextFormat("GML", of_gml, rb"(?m)^\s*graph\s*\[", (".gml",)),
    "konect": _TextFormat("a KONECT network", edge_lists.of_konect, rb"\A\s*%\s*(a?sym|bip)\s+\w"),
    "networkx": _TextFormat("a NetworkX edge list", edge_lists.of_networkx_edges, _ATTRIBUTES),
    "arrows": _TextFormat("a list of arrows", edge_lists.of_arrows, _ARROWS),
    "adjlist": _TextFormat(
        "an adjacency list", edge_lists.of_adjacency, None, (".adjlist", ".adj")
    ),
}
_TABLE_FORMATS = ("edges", "crawl", "matrix")
#: A signature is looked for in this many first bytes, after any comments.
_SIGNATURE_BYTES = 4096
#: These apply to every input. Of the other options, a reader tells the report which it applies.
_GENERAL_OPTIONS = "directed", "repeats", "self_links"


def read_graph(source: Any, /, **options: Any) -> Graph:
    """A graph from a file, a folder of HTML files, or an object of another library.

    Files are edge lists, crawlers' exports, matrices, and the formats of network research, each
    perhaps gzipped. Objects are matrices, data frames, lists of links, and NetworkX and igraph
    graphs. One notice on the logger "pr_models" says what was read and what was left out. If the
    input can be read in two ways, the error gives the options for each. The manual's page "Reading
    graphs" lists the formats and the options.

    Example:
        >>> from pathlib import Path
        >>> _ = Path("links.csv").write_text("source,target\\nhome,shop\\nshop,home\\n")
        >>> pr.read_graph("links.csv").to_edges()
        [('home', 'shop', 1.0), ('shop', 'home', 1.0)]
    """
    return read(source, ReadOptions.checked(options), ReadReport())


def read(source: Any, options: ReadOptions, report: ReadReport) -> Graph:
    is_path = isinstance(source, str | os.PathLike)
    if is_path and not os.path.exists(source):
        from pr_models.site.crawls.hosts import refuse_web_address

        refuse_web_address(os.fspath(source))
    with within(source if is_path else type(source).__name__):
        found = (_of_path if is_path else _of_object)(source, options, report)
        found = _of_table(found, options, report) if isinstance(found, Table) else found
        graph = assemble(found, options, report)
        if is_path and not graph.link_count:
            report.doubt(f"no link is left.{report.caveats()} Check the file, and the options.")
    if is_site(graph):
        from pr_models.site.crawls.hosts import remark_on_www

        remark_on_www(graph, report)
    _remark_on_unused(options, report)
    report.tell(Path(source).name if is_path else f"the {type(source).__name__}", graph)
    return graph


def _remark_on_unused(options: ReadOptions, report: ReadReport) -> None:
    """Name the options that were given but do not apply to this kind of input."""
    given = [name for name, value in vars(options).items() if value is not None]
    report.applies(*_GENERAL_OPTIONS)
    if options.weight is False:
        report.applies("weight")
    unused = [name for name in given if name not in report.applied]
    if unused:
        report.remarks.append(f"Options that have no effect on this input: {', '.join(unused)}.")
        is_plain_table = "target" in report.applied and "nofollow" not in report.applied
        if is_plain_table and set(unused) & set(CRAWL_OPTIONS):
            report.remarks.append('To read a table as a crawl, set format = "crawl".')


def _of_path(source: Any, options: ReadOptions, report: ReadReport) -> Found | Table:
    path = Path(source)
    if os.path.isdir(path):
        from pr_models.site.html.folder import read_site

        return read_site(path, options, report)
    data = read_bytes(path)
    name = options.format
    if name is not None:
        one_of("format", name, [*_TABLE_FORMATS, *_TEXT_FORMATS])
    other_formats.refuse_known_binary(data[:_SIGNATURE_BYTES])
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if data.startswith(b"MATLAB 5.0") or (suffix == ".mat" and b"\0" in data[:4]):
        return matrices.of_matlab(data, options, report)
    if data.startswith(b"PK\x03\x04") and any(p.endswith(".npy") for p in check_archive(data)):
        report.kind = "a SciPy matrix"
        return matrices.of_npz(data, options, report)
    if not data.startswith(BINARY_TABLES):
        data = as_utf8(data, options.encoding or xml_encoding(data))
        report.applies("encoding", "format")
        head = data[: len(leading_comments(data)) + _SIGNATURE_BYTES]
        name = name or _text_format(head, suffix)
        if name in _TEXT_FORMATS:
            report.kind = _TEXT_FORMATS[name].title
            return _TEXT_FORMATS[name].read(data, options, report)
        if name is None and edge_lists.lists_names_first(data):
            report.kind = "a list of pages and then of links"
            return edge_lists.of_names_then_links(data, options, report)
        if name is None:
            other_formats.refuse_metis(data, suffix)
        report.applies("separator")
    return load_table(data, header_test(options), options.separator, options.sheet)


def _text_format(head: bytes, suffix: str) -> str | None:
    """The format that the content shows, or else the one that the suffix names."""
    other_formats.refuse_known_text(head, suffix)
    for name, known in _TEXT_FORMATS.items():
        if known.signature and re.search(known.signature, head):
            return name
    return next((name for name, known in _TEXT_FORMATS.items() if suffix in known.suffixes), None)


def _of_table(table: Table, options: ReadOptions, report: ReadReport) -> Found:
    report.applies("sheet")
    if options.format in _TABLE_FORMATS:
        report.applies("format")
    has_ends = options.source is not None or options.target is not None
    if {"_id", "_start", "_end"} <= set(table.header or ()) and not has_ends:
        return of_apoc(table, options, report)
    has_urls = "url" in map(str.lower, table.header or ())
    if has_urls and options.format != "edges" and not has_ends:
        from pr_models.site.crawls.page_records import of_page_records, records_in

        records = records_in(table)
        if records is not None:
            return of_page_records(records, options, report)
    if table.preamble and not any(line.startswith(("#", "%")) for line in table.preamble):
        report.remarks.append(f'Passed over the title "{table.preamble[0][:60]}".')
    matrix = matrices.as_matrix(table, options, report)
    if matrix is not None:
        return matrix
    report.applies("source", "target", "header")
    ends = find_ends(table, options, report)
    report.kind = ends.layout.title if ends.layout else "an edge list"
    if options.format == "crawl" or (options.format != "edges" and _may_be_export(ends)):
        from pr_models.site.crawls.exports import is_export, of_export

        if options.format == "crawl" or is_export(ends):
            return of_export(ends, options, report)
    return edge_lists.edge_list(ends, options, report)


def _may_be_export(ends: Ends) -> bool:
    """A necessary condition for a crawler's export, which a plain edge list fails."""
    table = ends.table
    headings = *FOLLOW, *NOFOLLOW, *STATUS, *POSITION, *REL, *TYPE, *LOST
    if table.find(headings) is not None or (ends.layout and ends.layout.is_crawl):
        return True
    # Under any other heading, follow flags are words, and statuses stand beside addresses.
    others = [k for k in range(table.width) if k not in (ends.source, ends.target)]
    has_words = any(not table[k].drop_nulls()[:1].str.contains(r"\d").any() for k in others)
    return has_words or (bool(others) and some(are_addresses, table[ends.target]))


def _of_object(source: Any, options: ReadOptions, report: ReadReport) -> Found | Table:
    if isinstance(source, Graph):
        raise InputError("is a Graph already: use it as it is.")
    if objects.is_matrix(source):
        return objects.of_matrix(source, options, report)
    if hasattr(source, "get_edgelist"):
        return objects.of_igraph(source, options, report)
    if hasattr(source, "is_directed"):
        return objects.of_networkx(source, options, report)
    if objects.is_labelled_matrix(source):
        return replace(objects.of_matrix(source.to_numpy(), options, report), names=source.index)
    if hasattr(source, "columns"):
        return of_frame(source)
    if isinstance(source, Iterable):
        return objects.of_edges(source)
    raise InputError("is no source of links: give a path, a matrix, a data frame or a graph.")
