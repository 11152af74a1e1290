"""The graph and the tables of a problem as they were read, in one zip archive.

`inputs.json` maps the key of each input to its content. A graph's links are in members of their
own: each page's number of links, the differences between successive targets, and the weights
unless all are 1. These are little-endian numbers, with all first bytes first, then all second
bytes, and so on, which compresses far better.
"""

import json
import zipfile
from collections.abc import Mapping
from io import BytesIO
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.errors import within
from pr_models.files.decoding import check_archive, read_bytes, refusing
from pr_models.files.named import Named
from pr_models.files.own_files import SIGNATURE
from pr_models.numerics.arrays import Array
from pr_models.web.graph import Graph, check_size, given_names, matrices_of, record_of, with_record

_INDEX = "inputs.json"


def write_archive(inputs: Mapping[str, Any], path: Path) -> None:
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


def read_archive(path: Path) -> dict[str, Any]:
    with within(path.name), refusing(Exception, "is damaged: fetch the result again."):
        data = read_bytes(path)
        check_archive(data)
        with zipfile.ZipFile(BytesIO(data)) as archive:
            index = json.loads(archive.read(_INDEX))
            return {key: _content(entry, archive) for key, entry in index.items()}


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
