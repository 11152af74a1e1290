"""The public data sets. A download is converted once, to a file beside it that is quick to read."""

import gzip
import hashlib
import io
import tarfile
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np
import polars as pl
import scipy.io
import scipy.sparse as sp

import pr_models as pr


class MissingDataError(Exception):
    """The message says where to get it."""


def member(archive: Path, name: str) -> bytes:
    with tarfile.open(archive) as files:
        for file in files:
            if Path(file.name).name == name:
                return files.extractfile(file).read()
    raise MissingDataError(f"{archive} holds no {name}: download it again.")


def of_matrix_market(download: Path) -> dict[str, bytes]:
    links, file = scipy.io.mmread(io.BytesIO(member(download, "cnr-2000.mtx"))), io.BytesIO()
    sp.save_npz(file, sp.csr_array(links, dtype=bool))
    return {"cnr-2000.npz": file.getvalue()}


def of_numbered_pages(download: Path) -> dict[str, bytes]:
    """As a table of links, whose pages `read_graph` sorts by name."""
    links = [link[:2] for link in pr.read_graph(download).to_edges()]
    table = pl.DataFrame(links, ["source", "target"], orient="row")
    return {"hollins.csv": table.write_csv().encode()}


def of_zip(download: Path) -> dict[str, bytes]:
    with zipfile.ZipFile(download) as files:
        return {"polblogs.gml": files.read("polblogs.gml")}


def of_games(download: Path) -> dict[str, bytes]:
    """Add up the unfinished games of Wikispeedia, apart from those that leave the graph."""

    def records(name: str) -> list[list[str]]:
        lines = member(download, name).decode().splitlines()
        return [line.split("\t") for line in lines if line and not line.startswith("#")]

    links = [(unquote(source), unquote(target)) for source, target in records("links.tsv")]
    pages = {page for link in links for page in link}
    games = (without_back_clicks(game[3]) for game in records("paths_unfinished.tsv"))
    games = [game for game in games if pages.issuperset(game)]
    clicks = Counter(link for game in games for link in pairwise(game))
    views = Counter(page for game in games for page in game)
    entrances, exits = (Counter(game[end] for game in games) for end in (0, -1))
    tables = {
        "links": [{"source": a, "target": b, "clicks": clicks[a, b]} for a, b in links],
        "pages": [
            {"page": page, "views": views[page], "entrances": entrances[page], "exits": exits[page]}
            for page in sorted(pages)
        ],
    }
    return {
        f"wikispeedia-{name}.csv.gz": gzip.compress(pl.DataFrame(rows).write_csv().encode())
        for name, rows in tables.items()
    }


def without_back_clicks(path: str) -> list[str]:
    """A back click, written `<`, undoes the click before it."""
    pages: list[str] = []
    for step in path.split(";"):
        if step == "<":
            pages.pop()
        else:
            pages.append(unquote(step))
    return pages


class Source(NamedTuple):
    address: str
    convert: Callable[[Path], dict[str, bytes]]


WIKISPEEDIA = Source(
    "https://snap.stanford.edu/data/wikispeedia/wikispeedia_paths-and-graph.tar.gz", of_games
)
SOURCES = {
    "cnr-2000.npz": Source("https://sparse.tamu.edu/MM/LAW/cnr-2000.tar.gz", of_matrix_market),
    "hollins.csv": Source("https://www.limfinity.com/ir/data/hollins.dat.gz", of_numbered_pages),
    "polblogs.gml": Source("https://websites.umich.edu/~mejn/netdata/polblogs.zip", of_zip),
    "wikispeedia-links.csv.gz": WIKISPEEDIA,
    "wikispeedia-pages.csv.gz": WIKISPEEDIA,
}
#: Each graph's file, and the checksum of the copy on which docs/performance.md was measured.
GRAPHS = {
    "cnr-2000": ("cnr-2000.npz", "3bef96dd8450"),
    "hollins": ("hollins.csv", "6bfc7cf5ec0a"),
    "polblogs": ("polblogs.gml", "0411179fd5ef"),
}
#: The sites in Debian's packages.
SITES = {
    "python-django-doc": "usr/share/doc/python-django-doc/html",
    "postgresql-doc-15": "usr/share/doc/postgresql-doc-15/html",
    "git-doc": "usr/share/doc/git-doc",
    "gimp-help-de": "usr/share/gimp/2.0/help/de",
    "gimp-help-ja": "usr/share/gimp/2.0/help/ja",
}


def checksum(graph: pr.Graph) -> str:
    """Of the links and the order of the pages, since problems choose pages by their position."""
    links = graph.to_scipy().sorted_indices()
    numbers = np.concatenate([links.indptr, links.indices]).astype("<i8")
    return hashlib.sha256(numbers.tobytes()).hexdigest()[:12]


class Data(NamedTuple):
    folder: Path

    def file(self, name: str) -> Path:
        if not (self.folder / name).exists():
            source = SOURCES[name]
            download = self.folder / source.address.rpartition("/")[2]
            if not download.exists():
                raise MissingDataError(
                    f"{download} is missing: download {source.address} into that folder, "
                    "or name another folder with --data."
                )
            for converted, content in source.convert(download).items():
                # Two rows may convert at once, and neither must read half a file.
                with NamedTemporaryFile(dir=self.folder, delete=False) as scratch:
                    scratch.write(content)
                Path(scratch.name).replace(self.folder / converted)
        return self.folder / name

    def graph(self, name: str) -> pr.Graph:
        if name == "sqlite-docs":
            return pr.instances.load(name).graph
        file, measured = GRAPHS[name]
        graph = pr.read_graph(self.file(file))
        if checksum(graph) != measured:
            warnings.warn(
                f"{file} differs from the copy that was measured, in its links or in the order of "
                "its pages. So the problems differ from those of docs/performance.md.",
                stacklevel=1,
            )
        return graph

    def site(self, package: str) -> Path:
        root = self.folder / "debian"
        if not (root / SITES[package]).is_dir():
            raise MissingDataError(
                f"{root / SITES[package]} is missing: on Debian 12, run "
                f"`apt-get download {package} && dpkg --extract {package}_*.deb {root}`."
            )
        return root / SITES[package]
