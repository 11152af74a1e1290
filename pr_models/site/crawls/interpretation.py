"""What a crawl means: which of its rows are links, and between which pages."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import polars as pl

from pr_models.errors import InputError, plural
from pr_models.io.graphs.assembly import CRAWL_OPTIONS, Found, ReadOptions, ReadReport, by_name
from pr_models.site.crawls.page_facts import attributes
from pr_models.site.crawls.page_table import read_page_table
from pr_models.site.crawls.positions import check_asked, position_name, position_names
from pr_models.site.crawls.record import HYPERLINK, REDIRECT, CrawlRecord
from pr_models.site.crawls.spellings import (
    SCHEME,
    WEB_ADDRESS,
    are_relative,
    preferred_spellings,
    with_targets_resolved,
)
from pr_models.web.sets import host_of

_FRAGMENT = r"(?s)#.*"
#: Where pages are not named by web addresses, a colon alone does not show a scheme.
_NO_PAGE = r"(?i)^(mailto|tel|sms|javascript|data|about|blob|ftp):"
_UNUSED_REDIRECTS = (
    "_redirects is not used, since only some hosts apply it. So links to its old addresses count "
    "as broken: point them at the new ones, or give a crawl of the served site."
)


class Crawl(NamedTuple):
    """What a reader found."""

    rows: pl.DataFrame  # in the form of `SCHEMA`
    visited: Sequence[str] | pl.Series  # the pages with all their links among the rows, if any
    facts: pl.DataFrame  # in the form of `page_facts.FACTS`
    record: CrawlRecord = CrawlRecord()


def interpret(crawl: Crawl, options: ReadOptions, report: ReadReport) -> Found:
    """The links of a crawl. Pages get the attribute `crawled`: whether their links are known."""
    report.applies(*CRAWL_OPTIONS)
    if crawl.record.folder and "_redirects" in crawl.record.folder.files:
        report.remarks.append(_UNUSED_REDIRECTS)
    state = _Interpretation(crawl, options, report)
    state.settle_names()
    state.keep_pages_only()
    state.follow_moves()
    hyperlinks = state.links.filter(pl.col("kind") == HYPERLINK).drop("kind", "weight")
    state.apply_filters()
    state.drop_links_of_moved_pages()
    links = state.weighted()
    if links.is_empty() and not len(crawl.visited):
        raise InputError(
            f"no link is left.{report.caveats()} Export hyperlinks, or change the options."
        )
    found = by_name(links["source"], links["target"], state.visited)
    names = pl.Series(values=found.names, dtype=pl.String)
    known = {"crawled": names.is_in(state.visited.implode()).to_numpy()}
    record = replace(crawl.record, hyperlinks=hyperlinks, merged=state.merged)
    return replace(
        found,
        weights=links["weight"].to_numpy() if links["weight"].count() else None,
        attributes=known | attributes(state.facts, names),
        record=replace(record, encoding=options.encoding),
    )


class _Interpretation:
    """The rows, the visited pages and their facts, as each option is applied to them."""

    def __init__(self, crawl: Crawl, options: ReadOptions, report: ReadReport) -> None:
        self.options = options
        self.report = report
        self.is_folder = crawl.record.folder is not None
        self.links = crawl.rows.with_columns(position_names(crawl.rows["position"]))
        self.redirects = crawl.rows[:0]
        self.visited = pl.Series(values=crawl.visited, dtype=pl.String)
        self.facts = crawl.facts
        self.names = self.visited  # all of them, once they are settled
        self.moved: dict[str, str] = {}
        self.merged: dict[str, str] = {}
        if options.pages is not None:
            ends = (self.links[end].unique() for end in ("source", "target"))
            names = pl.concat([self.visited, *ends]).drop_nulls().unique()
            listed = read_page_table(options.pages, names, crawl.record.folder, report)
            self.facts = pl.concat([listed, self.facts])

    def settle_names(self) -> None:
        """Give each page one name."""
        sources, targets = self.links["source"].unique(), self.links["target"].unique()
        if not self.is_folder and are_relative(targets).any():
            self.links = with_targets_resolved(self.links, targets.filter(are_relative(targets)))
            targets = self.links["target"].unique()
        sources = pl.concat([sources, self.visited])
        names = pl.concat([sources, targets, self.facts["page"], self.facts["canonical_page"]])
        names = names.drop_nulls().unique()
        if self.options.choice("fragments") == "strip" and names.str.contains("#").any():
            self._rename(lambda names: names.str.replace(_FRAGMENT, ""))
            sources, names = (each.str.replace(_FRAGMENT, "").unique() for each in (sources, names))
        spellings = preferred_spellings(names, sources)
        self.names = names
        if spellings:
            self._rename(lambda names: names.replace(spellings))
            merged = plural(len(spellings), "other spelling")
            self.report.remarks.append(f"Merged {merged} of an address.")

    def keep_pages_only(self) -> None:
        self.redirects = self.links.filter(pl.col("kind") == REDIRECT)
        self.links = self.links.filter(pl.col("kind") != REDIRECT)
        if self.options.choice("link_types") == "hyperlinks":
            self._keep(pl.col("kind") == HYPERLINK, "image, script or other non-hyperlink row")
        self.visited = pl.concat([self.visited, self.links["source"].unique()]).unique()
        is_web = self.is_folder or self.visited.str.contains(WEB_ADDRESS).all()
        names = self.names
        has_other_scheme = names.str.contains(SCHEME if is_web else _NO_PAGE)
        has_other_scheme &= ~names.str.contains(WEB_ADDRESS) & ~names.is_in(self.visited.implode())
        is_page = ~pl.col("target").is_in(names.filter(has_other_scheme | (names == "")).implode())
        self._keep(is_page, "non-page link")
        self.redirects = self.redirects.filter(is_page)

    def follow_moves(self) -> None:
        """Lead links to the ends of redirects, and merge pages with their canonical ones."""
        if self.options.choice("redirects") == "follow":
            self.moved = _destinations(self.redirects, "redirect", self.report)
        else:
            self.report.drop(len(self.redirects), "redirect")
        if self.moved:
            self.links = self.links.with_columns(pl.col("target").replace(self.moved))
            self.facts = self.facts.with_columns(pl.col("canonical_page").replace(self.moved))
        if self.options.choice("canonicals") == "follow":
            self._merge_duplicates()

    def apply_filters(self) -> None:
        if self.options.choice("nofollow") == "drop":
            self._keep(pl.col("follow"), "nofollow link")
        if self.options.positions is not None:
            wanted = list(map(position_name, self.options.positions))
            check_asked(wanted, self.links["position"], "are left out", self.report)
            self._keep(pl.col("position").is_in(wanted).fill_null(False), "other-position link")

    def drop_links_of_moved_pages(self) -> None:
        """And then, if asked, those to other hosts than the remaining pages'."""
        self._keep(~pl.col("source").is_in(list(self.moved)), "redirecting-page link")
        self.visited = self.visited.filter(~self.visited.is_in(list(self.moved)))
        if self.options.choice("external") == "drop":
            hosts = set(map(host_of, self.visited))
            inside = [page for page in self.links["target"].unique() if host_of(page) in hosts]
            self._keep(pl.col("target").is_in(inside), "external link")

    def weighted(self) -> pl.DataFrame:
        """If repeats are merged, a link weighs what its best position does."""
        given = self.options.position_weights
        if given is None:
            return self.links
        by_position = {position_name(name): weight for name, weight in given.items()}
        has_weights = self.links["weight"].count() > 0
        positions = self.links["position"]
        check_asked(by_position, positions, "keep their weight", self.report)
        factors = positions.replace_strict(by_position, default=1.0, return_dtype=pl.Float64)
        links = self.links.with_columns(pl.col("weight").fill_null(1.0) * factors.fill_null(1.0))
        if has_weights or self.options.choice("repeats") == "count":
            return links
        merged = links.group_by("source", "target").agg(pl.col("weight").max())
        self.report.drop(len(links) - len(merged), "repeated link")
        return merged

    def _merge_duplicates(self) -> None:
        """Links to and from a duplicate become its canonical page's."""
        tags = self.facts.select(source="page", target="canonical_page").drop_nulls()
        if tags.is_empty():
            self.report.remarks.append("This crawl records no canonical tags to follow.")
        originals = self.merged = _destinations(tags, "canonical tag", self.report)
        source, target = pl.col("source").replace(originals), pl.col("target").replace(originals)
        self._keep((source != target) | (pl.col("source") == pl.col("target")), "duplicates' link")
        self.links = self.links.with_columns(source, target)
        self.visited = self.visited.filter(~self.visited.is_in(list(originals)))

    def _rename(self, change: Callable[[pl.Expr], pl.Expr]) -> None:
        self.links = self.links.with_columns(change(pl.col("source", "target")))
        self.facts = self.facts.with_columns(change(pl.col("page", "canonical_page")))
        self.visited = pl.select(change(pl.lit(self.visited))).to_series()

    def _keep(self, wanted: pl.Expr | pl.Series, noun: str) -> None:
        before = len(self.links)
        self.links = self.links.filter(wanted)
        self.report.drop(before - len(self.links), noun)


def _destinations(moves: pl.DataFrame, noun: str, report: ReadReport) -> dict[str, str]:
    """Where each chain of moves ends. An address whose chain never ends stays a page."""
    moves = moves.filter(pl.col("source") != pl.col("target"))
    if moves.is_empty():
        return {}
    moves = moves.unique("source", keep="first", maintain_order=True)
    found = by_name(moves["source"], moves["target"])
    step = np.arange(found.size)
    step[found.sources] = found.targets
    end = step
    for _ in range(found.size.bit_length()):
        end = end[end]  # each pass doubles the number of moves followed
    terminates = step[end] == end
    followed = terminates & (step != np.arange(found.size))
    report.remarks.append(f"Followed {plural(int(followed.sum()), noun)}.")
    if not terminates.all():
        looping = int((~terminates).sum())
        report.remarks.append(f"{plural(looping, noun)} in a loop stayed as pages.")
    names = np.array(found.names, object)
    return dict(zip(names[followed], names[end[followed]], strict=True))
