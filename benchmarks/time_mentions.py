"""`related` with no judge: unlink a fifth of the links in running text, and see which come back."""

import posixpath
import random
import shutil
import tempfile
from functools import partial
from pathlib import Path
from urllib.parse import unquote

from selectolax.lexbor import LexborHTMLParser

import pr_models as pr
from benchmarks.data import SITES, Data
from benchmarks.measuring import Job, Settings

COLUMNS = "site", "hidden", "candidates", "hidden among them", "with the author's words"
HIDDEN_SHARE = 0.2
#: A link is in running text if its paragraph has so many more characters than its links.
PROSE = 40
#: The hidden links of at most so many targets are looked for.
TARGETS = 200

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


def counts(folder: Path) -> tuple[int, ...]:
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
    return len(sought), len(reasons), len(back), same


def measure(data: Data, package: str) -> list[str]:
    with tempfile.TemporaryDirectory() as scratch:
        site = Path(scratch, "site")
        shutil.copytree(data.site(package), site, ignore_dangling_symlinks=True)
        return [f"{count:,}" for count in counts(site)]


def rows(settings: Settings) -> dict[str, Job]:
    return {package: partial(measure, settings.data, package) for package in SITES}
