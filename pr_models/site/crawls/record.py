"""What a crawl knows beside its graph and its pages' attributes. None of it affects a rank."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import polars as pl

from pr_models.site.addresses import Folder

HYPERLINK, REDIRECT, RESOURCE = "hyperlink", "redirect", "resource"
#: The rows that every crawl reader returns. The last three are null where they are not known.
SCHEMA = pl.Schema(
    {
        "source": pl.String,
        "target": pl.String,
        "kind": pl.String,
        "follow": pl.Boolean,
        "position": pl.String,
        "anchor": pl.String,
        "weight": pl.Float64,
    }
)


class Link(NamedTuple):
    """One row of that form."""

    source: str
    target: str
    kind: str
    follow: bool = True
    position: str | None = None
    anchor: str | None = None
    weight: float | None = None


#: A page's text has a line for each paragraph, and these marks. No link can be put between the
#: first two, as on an existing link, a heading, a block of code or a formula.
CLOSE, REOPEN = "\x02", "\x03"
#: This one stands where an inline element begins or ends, which no new link may cross.
TAG_MARK = "\x01"
MARKS = TAG_MARK + CLOSE + REOPEN
CLOSED = f"{CLOSE}[^{REOPEN}]*{REOPEN}?"

#: From the names of pages to a frame with a record for each. It has their main text as
#: `marked`, their `heading`, and the `link_share` of that text that stands in links.
TextsOf: TypeAlias = Callable[[Sequence[str]], pl.LazyFrame]


def unmarked(text: str) -> str:
    return text.replace(TAG_MARK, "").replace(CLOSE, "").replace(REOPEN, "")


@dataclass(frozen=True, eq=False)
class CrawlRecord:
    """What a graph keeps of the crawl that it was read from.

    Attributes:
        hyperlinks: all hyperlinks, whether or not the options let them into the graph.
        missing: the source and the path of each link to a file that a folder lacks.
        folder: the folder, if the crawl is of one.
        texts_of: gives the pages' texts, if the crawl has any.
        files: the file of each page, if the crawl is of a folder.
        encoding: of those files, if one was given.
        merged: the canonical page of each copy that was merged into it.
    """

    hyperlinks: pl.DataFrame = field(default_factory=SCHEMA.to_frame)
    missing: Sequence[tuple[str, str]] = ()
    folder: Folder | None = None
    texts_of: TextsOf | None = None
    files: Mapping[str, Path] | None = None
    encoding: str | None = None
    merged: Mapping[str, str] = field(default_factory=dict)

    def stored(self) -> dict[str, Any] | None:
        """What a result stores, since a problem may name a page by its address or by a copy."""
        kept = {"root": self.folder.root, "aliases": self.folder.aliases} if self.folder else {}
        return {**kept, "merged": self.merged} if self.merged else kept or None

    @classmethod
    def restored(cls, stored: dict[str, Any], pages: Iterable[str]) -> Self:
        merged = stored.get("merged", {})
        files = frozenset([*pages, *merged])
        folder = Folder(files, stored["root"], stored["aliases"]) if "root" in stored else None
        return cls(folder=folder, merged=merged)
