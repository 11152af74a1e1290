"""Tell what a source of links is, and hand it to its reader."""

from __future__ import annotations

import os
from collections.abc import Iterable
from io import BytesIO
from pathlib import Path
from typing import Any

import scipy.sparse as sp

from pr_models.errors import InputError, within
from pr_models.graph import Graph
from pr_models.io import edges, objects
from pr_models.io.links import Account, Found, assemble
from pr_models.io.options import ReadOptions
from pr_models.io.tables import parse_table
from pr_models.io.text import as_utf8, check_archive, read_bytes


def read_graph(source: Any, /, **options: Any) -> Graph:
    """A graph from a file, a folder of HTML files, or an object of another library."""
    given, account = ReadOptions.checked(options), Account()
    is_path = isinstance(source, str | os.PathLike)
    with within(source if is_path else type(source).__name__):
        found = _of_path(Path(source), given, account) if is_path else _of_object(source, given)
        graph = assemble(found, given, account)
    account.tell(Path(source).name if is_path else f"the {type(source).__name__}", graph)
    return graph


def _of_path(path: Path, options: ReadOptions, account: Account) -> Found:
    if path.is_dir():
        from pr_models.io.site import read_site

        return read_site(path, options, account)
    data = read_bytes(path)
    if data.startswith(b"PK\x03\x04"):
        account.kind = "a SciPy matrix"
        check_archive(data)
        return objects.of_matrix(sp.load_npz(BytesIO(data)))
    account.kind = "an edge list"
    table = parse_table(
        as_utf8(data, options.encoding), edges.header_test(options), options.separator
    )
    return edges.edge_list(*edges.with_ends(table, options, account), options, account)


def _of_object(source: Any, options: ReadOptions) -> Found:
    if objects.is_matrix(source):
        return objects.of_matrix(source)
    if hasattr(source, "is_directed"):
        return objects.of_networkx(source, options)
    if isinstance(source, Iterable):
        return objects.of_edges(source)
    raise InputError("is no source of links: give a path, a matrix or a NetworkX graph.")
