"""The running text of a site's pages in one language, to be searched for many phrases at once."""

import re
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import polars as pl

from pr_models.site.crawls.record import CLOSE, CLOSED, REOPEN, TAG_MARK, TextsOf, unmarked
from pr_models.site.mentions.segmenting import searchable

#: A paragraph that stands on more pages than this, and on this part of them, is a template's.
_REPEATS, _REPEATED_SHARE = 3, 0.01
#: A paragraph with less text than this beside its links is an entry of a list.
_PROSE_BYTES = 40
#: Pages are read in batches of this size, which bounds the memory.
_BATCH_PAGES = 1000


class SiteText:
    """Pages are given by their places in `names`."""

    def __init__(self, names: Sequence[str], texts_of: TextsOf) -> None:
        # Polars works on one batch while the next is read.
        with ThreadPoolExecutor(1) as pool:
            batches = [
                pool.submit(_parts, first, texts_of(names[first : first + _BATCH_PAGES]))
                for first in range(0, len(names), _BATCH_PAGES)
            ]
        pages, paragraphs = map(pl.concat, zip(*(own.result() for own in batches), strict=True))
        self.headings: list[str] = pages["heading"].to_list()
        self.link_share = pages["link_share"].to_numpy()
        most = max(_REPEATS, _REPEATED_SHARE * len(names))
        pages_with = pl.col("page").n_unique().over(pl.col("text").hash())
        self._paragraphs = paragraphs.filter(pages_with <= most)
        self._starts = np.searchsorted(self._paragraphs["page"], np.arange(len(names) + 1))
        self.has_text = not self._paragraphs.is_empty()

    def paragraph(self, row: int) -> str:
        """With its marks."""
        return str(self._paragraphs["text"][row])

    def whole(self, page: int) -> str:
        """Without marks, and with its links, headings and code."""
        return unmarked(self._marked(page))

    def running(self, page: int) -> str:
        return unmarked(re.sub(CLOSED, "\n", self._marked(page)))

    def _marked(self, page: int) -> str:
        first, end = self._starts[page : page + 2].tolist()
        return "\n".join(self._paragraphs["text"][first:end])

    def anchors(self, hyperlinks: pl.DataFrame, names: list[str]) -> pl.DataFrame:
        """The `target` and the `anchor` of each link amid running text, once for each `page`."""
        in_text = pl.col("position").fill_null("content") == "content"
        places = {name: place for place, name in enumerate(names)}
        links = hyperlinks.filter(in_text, pl.col("source") != pl.col("target")).select(
            page=pl.col("source").replace_strict(places, default=-1),
            target=pl.col("target").replace_strict(places, default=-1),
            anchor=pl.col("anchor").cast(pl.String).str.replace_all(r"\s+", " ").str.strip_chars(),
        )
        around = pl.col("text").str.replace_all(f"{CLOSED}|{TAG_MARK}", "").str.len_bytes()
        prose = self._paragraphs.filter(pl.col("text").str.contains(CLOSE), around >= _PROSE_BYTES)
        closed = prose.select("page", anchor=pl.col("text").str.extract_all(CLOSED))
        anchor = pl.col("anchor").str.strip_chars(f"{CLOSE}{REOPEN} ")
        closed = closed.explode("anchor").with_columns(anchor).cast({"page": pl.Int64})
        return links.join(closed, ["page", "anchor"], "semi").unique()

    def find(self, keys: list[str]) -> pl.DataFrame:
        """The `page` and the `row` of the paragraph for each use of a `key` in running text."""
        running = pl.col("text").str.replace_all(CLOSED, "\n")
        text = searchable(running.str.replace_all(TAG_MARK, "", literal=True))
        found = self._paragraphs.lazy().with_row_index("row")
        found = found.select("page", "row", key=text.str.extract_many(keys, overlapping=True))
        return found.filter(pl.col("key").list.len() > 0).explode("key").collect(engine="streaming")


def _parts(first: int, texts: pl.LazyFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """What is known of each page, and the paragraphs."""
    pages = texts.collect().with_row_index("page", first)
    lines = pages.select("page", text=pl.col("marked").str.split("\n")).explode("text")
    lines = lines.with_columns(pl.col("text").str.strip_chars(f" \t\r{TAG_MARK}"))
    single_spaced = pl.col("text").str.replace_all(r"\s{2,}|[^\S ]", " ")
    return pages.drop("marked"), lines.filter(pl.col("text") != "").with_columns(single_spaced)
