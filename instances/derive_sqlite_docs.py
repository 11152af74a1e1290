"""Derive `sqlite-docs.csv.gz` from the HTML files of Debian's sqlite3-doc package.

apt-get download sqlite3-doc && dpkg-deb --extract sqlite3-doc_*.deb unpacked
python -m pr_models.instances.derive_sqlite_docs unpacked/usr/share/doc/sqlite3 sqlite-docs.csv.gz
"""

import gzip
import sys
from io import BytesIO
from pathlib import Path

from pr_models.files.safe_csv import write_csv
from pr_models.io.graphs.detection import read_graph


def derive(site: Path, file: Path) -> None:
    """Links between the site's own pages. A table of contents is no link to another page."""
    graph = read_graph(site, external="drop", self_links="drop")
    sources, targets, _ = zip(*graph.to_edges(), strict=True)
    text = BytesIO()
    write_csv({"source": sources, "target": targets}, text)
    file.write_bytes(gzip.compress(text.getvalue(), mtime=0))


if __name__ == "__main__":
    derive(*map(Path, sys.argv[1:3]))
