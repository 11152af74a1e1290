"""What a crawl knows beside its graph and its pages' attributes. None of it affects a rank."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from pr_models.site.addresses import Folder

#: A page's text has a line for each paragraph, and these marks. No link can be put between the
#: first two, as on an existing link, a heading, a block of code or a formula.
CLOSE, REOPEN = "\x02", "\x03"
#: This one stands where an inline element begins or ends, which no new link may cross.
SEAM = "\x01"
MARKS = SEAM + CLOSE + REOPEN


#: From the names of pages to a lazy Polars frame, with a row for each. It has their main text as
#: `marked`, their `heading`, and the `link_share` of that text that stands in links.
TextsOf: TypeAlias = Callable[[Sequence[str]], Any]


def unmarked(text: str) -> str:
    return text.replace(SEAM, "").replace(CLOSE, "").replace(REOPEN, "")


@dataclass(frozen=True, eq=False)
class CrawlRecord:
    """Attributes:
    hyperlinks: a Polars frame of all hyperlinks, whether or not the options let them into the
        graph, with the columns source, target, follow, position and anchor.
    missing: the source and the path of each link to a file that a folder lacks.
    folder: the folder, if the crawl is of one.
    texts_of: gives the pages' texts, if the crawl has any.
    files: the file of each page, if the crawl is of a folder; and `encoding`, if one was given.
    """

    hyperlinks: Any
    missing: Sequence[tuple[str, str]] = ()
    folder: Folder | None = None
    texts_of: TextsOf | None = None
    files: Mapping[str, Path] | None = None
    encoding: str | None = None
