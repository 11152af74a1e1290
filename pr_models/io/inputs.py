"""The files that a problem file names. What is read is kept, for a result to store.

It is stored in one zip archive, where `inputs.json` maps the key of each input to its content. A
graph's links are in members of their own: each page's number of links, the differences between
successive targets, and the weights unless all are 1. These are little-endian numbers, with all
first bytes first, then all second bytes, and so on, which compresses far better.
"""

import json
import os
import re
import zipfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError, notices, within
from pr_models.files.decoding import check_archive, read_bytes, refusing
from pr_models.files.lists import as_choices, read_choices, read_links, read_named
from pr_models.files.named import Named
from pr_models.files.own_files import INPUTS, PROBLEM, SIGNATURE, stamped
from pr_models.io.graphs.assembly import ReadOptions, ReadReport
from pr_models.io.graphs.detection import read
from pr_models.numerics.arrays import Array
from pr_models.web.graph import Graph, check_size, given_names, matrices_of, record_of, with_record
from pr_models.web.sets import PageSet
from pr_models.web.values import as_table

_INDEX = "inputs.json"


@dataclass(eq=False)
class Inputs:
    """Each method takes a part of the problem file as it was written.

    Attributes:
        folder: where paths start.
        archive: the inputs that a result has stored. They stand in for files that are missing.
        only_stored: whether they stand in for all files.
        statement: the text of a problem file that reads them from a result's folder.
    """

    folder: Path = Path()
    archive: Path | None = None
    only_stored: bool = False
    statement: str = ""
    contents: dict[str, Any] = field(default_factory=dict)
    paths: set[Path] = field(default_factory=set)

    def graph(self, given: Any) -> Graph:
        options = dict(given) if isinstance(given, dict) else {"path": given}
        if "path" not in options:
            raise InputError('path is missing: add path = "links.csv".')
        name = options.pop("path")
        if "pages" in options:
            options["pages"] = located(options["pages"], self.folder)
        checked = ReadOptions.checked(options)
        report = ReadReport(may_assume=True)
        return self._get("graph", given, name, lambda path: read(path, checked, report))

    def table(self, name: Any) -> Named:
        return self._get("table", name, name, read_named)

    def page_table(self, given: dict[str, Any], graph: Graph) -> Named:
        """`{ file = "…" }`, with the options of `read_values`."""
        options = {key: value for key, value in given.items() if key != "file"}

        def reader(path: Path) -> Any:
            from pr_models.site.analytics import read_values

            return as_table(read_values(path, graph, **options))

        return self._get("table", given, given["file"], reader)

    def pages(self, name: Any, graph: Graph) -> PageSet:
        names = self._get("pages", name, name, lambda path: list(graph.pages(file=path)))
        return graph.pages(names).named(f'file = "{Path(name).name}"')

    def links(self, name: Any) -> list[tuple[Any, ...]]:
        reader = partial(read_links, weighted=True)
        return list(map(tuple, self._get("links", name, name, reader)))

    def choices(self, name: Any) -> dict[str, Any]:
        return as_choices(self._get("choices", name, name, read_choices))

    def keep(self, kind: str, given: Any, content: Any, path: Path | str) -> None:
        """Record what was read from a path, for this part of a problem file."""
        self.contents[_key(kind, given)] = content
        self.paths.add(Path(os.path.realpath(path)))

    def write(self, folder: Path) -> None:
        (folder / PROBLEM).write_bytes(stamped(self.statement))
        _write_archive(self.contents, folder / INPUTS)

    def _get(self, kind: str, given: Any, name: Any, reader: Callable[[Path], Any]) -> Any:
        path = located(name, self.folder)
        key = _key(kind, given)
        if key in self.contents:
            return self.contents[key]
        if self.only_stored:
            if key not in self._stored:
                raise InputError(f'"{name}" is not among the inputs that the result has stored.')
            content = self._stored[key]
        elif not os.path.exists(path) and key in self._stored:
            notices.warning(f"{path} is missing, so the copy in {self.archive} is used.")
            content = self._stored[key]
        elif re.fullmatch(r"[+-]?\d*\.?\d+(e[+-]?\d+)?", name) and not os.path.exists(path):
            raise InputError(f'there is no file "{name}". For the number, remove the quotes.')
        else:
            content = reader(path)
        self.keep(kind, given, content, path)
        return content

    @cached_property
    def _stored(self) -> dict[str, Any]:
        if not (self.archive and self.archive.is_file()):
            return {}
        with within(self.archive.name), refusing(Exception, "is damaged: fetch the result again."):
            data = read_bytes(self.archive)
            check_archive(data)
            with zipfile.ZipFile(BytesIO(data)) as archive:
                index = json.loads(archive.read(_INDEX))
                return {key: _content(entry, archive) for key, entry in index.items()}


def located(given: Any, folder: Path) -> Path:
    if not isinstance(given, str) or "\0" in given:
        raise InputError(f"{given!r} is no path: give a file's name in quotes.")
    path = folder / given
    return folder / given.replace("\\", "/") if "\\" in given and not path.exists() else path


def _key(kind: str, given: Any) -> str:
    return f"{kind} {json.dumps(given, sort_keys=True, default=str)}"


def _write_archive(inputs: Mapping[str, Any], path: Path) -> None:
    """An input is a graph, a table, or a list of pages or of links. There is one graph."""
    members = {SIGNATURE: b""}
    index: dict[str, dict[str, Any]] = {}
    for key, content in inputs.items():
        if isinstance(content, Graph):
            record = record_of(content)
            described = {"names": given_names(content), "attributes": content.attributes}
            index[key] = {"graph": described | {"folder": record and record.stored()}}
            members |= _link_members(content)
        elif isinstance(content, Named):
            index[key] = {"table": [content.sources, content.targets, content.values.tolist()]}
        else:
            index[key] = {"list": content}
    members[_INDEX] = json.dumps(index, default=_as_json).encode()
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED, compresslevel=1)


def _as_json(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else str(value)


def _link_members(graph: Graph) -> dict[str, bytes]:
    weights = matrices_of(graph).weights
    members = {
        "degrees": _packed(np.diff(weights.indptr), "<i4"),
        "targets": _packed(np.diff(weights.indices, prepend=np.int32(0)), "<i4"),
    }
    if (weights.data != 1).any():
        members["weights"] = _packed(weights.data, "<f8")
    return members


def _packed(values: Array, kind: str) -> bytes:
    numbers = np.ascontiguousarray(values, kind)
    return numbers.view(np.uint8).reshape(-1, numbers.itemsize).T.tobytes()


def _unpacked(data: bytes, kind: str) -> Array:
    planes = np.frombuffer(data, np.uint8).reshape(np.dtype(kind).itemsize, -1)
    return np.frombuffer(planes.T.tobytes(), kind)


def _content(entry: dict[str, Any], archive: zipfile.ZipFile) -> Any:
    if "graph" in entry:
        return _graph(entry["graph"], archive)
    if "table" in entry:
        sources, targets, values = entry["table"]
        numbers = np.array(values, float)
        if numbers.shape != (len(sources),) or len(targets or sources) != len(sources):
            raise ValueError("the columns differ in length")
        return Named(sources, targets, numbers)
    return list(entry["list"])


def _graph(described: dict[str, Any], archive: zipfile.ZipFile) -> Graph:
    degrees = _unpacked(archive.read("degrees"), "<i4")
    targets = np.cumsum(_unpacked(archive.read("targets"), "<i4"))
    check_size(len(degrees), len(targets))
    has_weights = "weights" in archive.namelist()
    weights = _unpacked(archive.read("weights"), "<f8") if has_weights else np.ones(len(targets))
    starts = np.append(0, np.cumsum(degrees))
    matrix = sp.csr_array((weights, targets, starts), shape=(len(degrees),) * 2)
    matrix.check_format()
    graph = Graph(matrix, described["names"], attributes=described["attributes"])
    if described["folder"] is None:
        return graph
    from pr_models.site.crawls.record import CrawlRecord

    return with_record(graph, CrawlRecord.restored(described["folder"], graph.names))
