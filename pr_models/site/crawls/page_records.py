"""Crawls with a record for each page, as advertools and Scrapy spiders write them."""

import re
from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import polars as pl

from pr_models.errors import InputError, within
from pr_models.files.sheets import LIST_MARK
from pr_models.files.tables import Table
from pr_models.io.graphs.assembly import Found, ReadOptions, ReadReport
from pr_models.site.addresses import is_web_address, resolved
from pr_models.site.crawls import record as marks
from pr_models.site.crawls.directives import robots
from pr_models.site.crawls.interpretation import interpret
from pr_models.site.crawls.page_facts import FACTS
from pr_models.site.crawls.record import HYPERLINK, REDIRECT, RESOURCE, SCHEMA, Link

#: The keys under which a page's links may stand. The first is advertools'.
_LINK_KEYS = ("links_url", "links", "outlinks", "out_links", "outgoing_links")
_POSITION_KEYS = {
    "header": "header_links_url",
    "navigation": "nav_links_url",
    "footer": "footer_links_url",
}
#: A record's text has no markup, so its links and headings are found in it by these words.
_CLOSED_KEYS = "links_text", "h1", "h2", "h3", "h4"
#: Rows are moved into a data frame in batches of this size, since tuples take more memory.
_BATCH_ROWS = 500_000
#: A record's text has no paragraphs, so it is broken after each sentence.
_SENTENCE_END = re.compile(r"(?<=[.!?।]) (?![a-z])|(?<=[。！？])")


def records_in(table: Table) -> Iterable[dict[str, Any]] | None:
    """The rows of a table that has one for each page, with its links in one cell."""
    header = [name.lower() for name in table.header or ()]
    links = next((header.index(key) for key in _LINK_KEYS if key in header), None)
    if "url" not in header or links is None:
        return None
    if header[links] != _LINK_KEYS[0] and not table[links].str.contains(LIST_MARK).any():
        return None
    return (dict(zip(header, row, strict=False)) for row in table.frame.drop("row").iter_rows())


def of_page_records(
    records: Iterable[dict[str, Any]], options: ReadOptions, report: ReadReport
) -> Found:
    keys: dict[str, None] = {}
    pages, facts, texts = [], [], {}
    frames = list[pl.DataFrame]()
    rows: list[Link] = []
    for number, given in enumerate(records, 1):
        record = _PageRecord(given)
        keys |= dict.fromkeys(record.values)
        with within(f"record {number}"):
            url = record.text("url") if isinstance(given.get("url"), str) else None
            if not url:
                raise InputError('has no "url", which each page of a crawl needs.')
            facts.append(_facts(url, record))
            rows += _rows(url, record, facts[-1].get("followed", True))
        if not given.get("errors"):
            pages.append(url)
        if body := record.text("body_text"):
            closed = [words for key in _CLOSED_KEYS for words in record.items(key)]
            texts[url] = body, record.text("h1") or "", "\n".join(map(_single_spaced, closed))
        if len(rows) > _BATCH_ROWS:
            frames.append(pl.DataFrame(rows, SCHEMA, orient="row"))
            rows = []
    if not any(key in keys for key in _LINK_KEYS):
        raise InputError(
            f"has pages but no links: its keys are {', '.join(keys)[:200]}. Put each page's links "
            'in a list under "links".'
        )
    is_advertools = "links_url" in keys
    report.kind = "an advertools crawl" if is_advertools else "a crawl with a record for each page"
    links = pl.concat([*frames, pl.DataFrame(rows, SCHEMA, orient="row")])
    texts_of = partial(_texts_of, texts) if texts else None
    return interpret(links, pages, pl.DataFrame(facts, FACTS), options, report, texts_of=texts_of)


class _PageRecord:
    """Keys in any case. advertools joins the items of a list with "@@"."""

    def __init__(self, given: dict[str, Any]) -> None:
        self.values = {key.lower(): value for key, value in given.items()}

    def items(self, key: str) -> list[str]:
        value = self.values.get(key)
        if value is None or value != value or value == "":  # only NaN differs from itself
            return []
        items = value if isinstance(value, list) else str(value).split(LIST_MARK)
        if any(isinstance(item, dict | list) for item in items):
            raise InputError(f'"{key}" must be a list of addresses.')
        # JSON can spell a lone surrogate, which is no text.
        return [str(item or "").encode(errors="replace").decode().strip() for item in items]

    def text(self, *keys: str) -> str | None:
        return next((items[0] for items in map(self.items, keys) if items), None)


def _facts(url: str, record: _PageRecord) -> dict[str, Any]:
    keys = [key for key in record.values if "robots" in key or "googlebot" in key]
    tags = [tag for key in keys for tag in record.items(key)]
    status = re.fullmatch(r"([0-9]{1,5})(\.0)?", record.text("status", "status_code") or "")
    canonical = record.text("canonical")
    if canonical and is_web_address(url) and not is_web_address(canonical):
        canonical = resolved(url, canonical)
    return {
        "page": url,
        "status": int(status[1]) if status else None,
        "content_type": record.text("resp_headers_content-type", "content_type"),
        **(robots(*tags)._asdict() if tags else {}),
        "canonical_page": canonical,
        "title": record.text("title"),
        "language": record.text("lang", "language", "resp_headers_content-language"),
    }


def _rows(url: str, record: _PageRecord, followed: bool) -> list[Link]:
    targets = next(filter(None, map(record.items, _LINK_KEYS)), [])
    blanks = [""] * len(targets)
    flags = record.items("links_nofollow") or blanks
    if len(flags) != len(targets):
        raise InputError("links_url and links_nofollow differ in length: export the crawl again.")
    anchors = record.items("links_text")
    if len(anchors) != len(targets):
        anchors = blanks
    parts = {position: record.items(key) for position, key in _POSITION_KEYS.items()}
    rows = [Link(old, url, REDIRECT) for old in record.items("redirect_urls")]
    for target, flag, anchor in zip(targets, flags, anchors, strict=True):
        position = next((name for name, own in parts.items() if target in own), None)
        if position is not None:
            parts[position].remove(target)
        elif "links_url" in record.values:
            position = "content"
        follow = followed and flag.lower() != "true"
        rows.append(Link(url, target, HYPERLINK, follow, position, anchor or None))
    return rows + [Link(url, image, RESOURCE) for image in record.items("img_src")]


def _texts_of(bodies: dict[str, tuple[str, str, str]], pages: Sequence[str]) -> pl.LazyFrame:
    """A body is a page's text, its heading, and the words of each link or heading on a line."""
    found = [bodies.get(page, ("", "", "")) for page in pages]
    marked = [_marked(text, closed.split("\n")) for text, _, closed in found]
    headings = [heading for _, heading, _ in found]
    return pl.LazyFrame({"marked": marked, "heading": headings}).with_columns(link_share=0.0)


def _marked(text: str, closed: list[str]) -> str:
    text = _SENTENCE_END.sub("\n", _single_spaced(text))
    for words in sorted(dict.fromkeys(closed), key=len, reverse=True):
        if len(words) > 1 and words in text:
            pieces = re.split(f"({marks.CLOSED})", text)  # open and closed ones take turns
            enclosed = marks.CLOSE + words + marks.REOPEN
            pieces[::2] = [piece.replace(words, enclosed) for piece in pieces[::2]]
            text = "".join(pieces)
    return text


def _single_spaced(text: str) -> str:
    return " ".join(re.sub(f"[{marks.MARKS}]", " ", text).split())
