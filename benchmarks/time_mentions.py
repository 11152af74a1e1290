"""`related` with no judge: unlink a fifth of the links in running text, and see which come back.

Only public functions are used, so that an earlier release can be measured too. The sites are those
of Debian's packages, installed or unpacked under the folder `DEBIAN_ROOT`, which is `/` by default.
"""

from __future__ import annotations

import os
import posixpath
import random
import shutil
import tempfile
from pathlib import Path
from statistics import median
from urllib.parse import unquote

from selectolax.lexbor import LexborHTMLParser

import pr_models as pr
from benchmarks.time_scale import timed

SITES = {
    "python-django-doc": "usr/share/doc/python-django-doc/html",
    "postgresql-doc-15": "usr/share/doc/postgresql-doc-15/html",
    "git-doc": "usr/share/doc/git-doc",
    "gimp-help-de": "usr/share/gimp/2.0/help/de",
    "gimp-help-ja": "usr/share/gimp/2.0/help/ja",
}
HIDDEN_SHARE = 0.2
#: A link is in running text if its paragraph has so many more characters than its links.
PROSE = 40
#: The hidden links of at most so many targets are looked for.
TARGETS = 200
#: The large site has so many pages, which are copies of one site's.
LARGE = 20_000
TURNS = 3

Link = tuple[str, str]


def hide_links(folder: Path) -> dict[Link, set[str]]:
    """Unlink pairs of pages in place, and keep the words. Returns the authors' anchors of each."""
    chance = random.Random(0)
    hidden = {}
    for file in sorted(folder.rglob("*.html")):
        source = file.relative_to(folder).as_posix()
        tree = LexborHTMLParser(file.read_text("utf-8", "replace"))
        anchors: dict[str, set[str]] = {}
        for paragraph in tree.css("p"):
            links = paragraph.css("a[href]")
            if len(paragraph.text()) - sum(len(link.text()) for link in links) >= PROSE:
                for link in links:
                    words = " ".join(link.text().split()).lower()
                    anchors.setdefault(target_of(source, link), set()).add(words)
        inside = [name for name in sorted(anchors) if name != source and (folder / name).is_file()]
        chosen = {name for name in inside if chance.random() < HIDDEN_SHARE}
        for link in tree.css("a[href]"):
            if target_of(source, link) in chosen:
                link.unwrap()
        file.write_text(tree.html or "", "utf-8")
        hidden |= {(source, target): anchors[target] for target in chosen}
    return hidden


def target_of(source: str, link) -> str:
    path = unquote((link.attributes["href"] or "").partition("#")[0])[:200]
    return posixpath.normpath(posixpath.join(posixpath.dirname(source), path)) if path else source


def measure(folder: Path) -> str:
    hidden = hide_links(folder)
    graph = pr.read_graph(folder, encoding="utf-8")
    targets = sorted(
        {target for _, target in hidden if target.endswith(".html")} & set(graph.names)
    )
    targets = random.Random(0).sample(targets, min(TARGETS, len(targets)))
    sought = [link for link in hidden if link[1] in targets]
    reasons = pr.boost(graph, targets, related=True).controls[0].add.reasons
    back = [link for link in sought if link in reasons]
    anchors = ((hidden[link], (reasons[link].anchor or "\0").lower()) for link in back)
    same = sum(any(ours in own or own in ours for own in authors) for authors, ours in anchors)
    return f"{len(sought):,} | {len(reasons):,} | {len(back):,} | {same:,}"


def at_size(site: Path, folder: Path) -> str:
    """Each copy's paragraphs get a word of their own, so that none is taken for a template's."""
    files = sorted(site.rglob("*.html"))
    for place in range(LARGE):
        copy, file = place // len(files), files[place % len(files)]
        text = file.read_text("utf-8").replace("</p>", f" copy{copy}</p>")
        for tag in ("</title>", "</h1>", "</h2>") if copy else ():
            text = text.replace(tag, f" copy{copy}{tag}", 1)
        path = folder / str(copy) / file.relative_to(site)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, "utf-8")
    targets = [f"0/{file.relative_to(site)}" for file in random.Random(0).sample(files, 20)]

    def turn() -> tuple[float, float]:
        reading, graph = timed(lambda: pr.read_graph(folder))
        return reading, timed(lambda: pr.boost(graph, targets, related=True))[0]

    reading, finding = map(median, zip(*(turn() for _ in range(TURNS)), strict=True))
    return f"{LARGE:,} pages are read in {reading:.1f} s; related takes {finding:.1f} s more."


def main(_: Path) -> None:
    root = Path(os.environ.get("DEBIAN_ROOT", "/"))
    print("| site | hidden | candidates | come back | with the author's words |")
    print("| --- " * 5 + "|")
    for package, path in SITES.items():
        with tempfile.TemporaryDirectory() as scratch:
            copy = shutil.copytree(
                root / path, Path(scratch, "site"), ignore_dangling_symlinks=True
            )
            print(f"| {package} | {measure(copy)} |", flush=True)
    for package in "python-django-doc", "postgresql-doc-15":
        with tempfile.TemporaryDirectory() as scratch:
            print(f"\n{package}: {at_size(root / SITES[package], Path(scratch))}", flush=True)
