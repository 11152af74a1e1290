"""The exports of crawlers: Screaming Frog and Ahrefs tables, and advertools' JSON lines."""

from __future__ import annotations

import io
import json
import re
from typing import Any

import polars as pl

from pr_models.errors import InputError, within
from pr_models.files.headers import ANCHOR, FOLLOW, NOFOLLOW, POSITION, STATUS, TYPE
from pr_models.files.tables import Table
from pr_models.io.graphs.assembly import Account, Found
from pr_models.io.graphs.crawl import HYPERLINK, REDIRECT, RESOURCE, SCHEMA, interpret
from pr_models.io.graphs.options import ReadOptions

_HYPERLINK = re.compile(
    r"h[yi]per|ipertest|^a?href( link)?$|^(a|text|link|lien|enlace)$|image link"
    r"|ハイパー|гиперс|超链接|超連結|하이퍼"
)
_REDIRECT = re.compile(
    r"redire|refresh|weiterleit|umleit|reindirizz|omleiding|przekier|リダイレクト|редирект|перенаправ|重定向"
)
_RESOURCE = re.compile(
    r"im(g|ag)|bild|css|js|script|canoni|kanoni|hreflang|frame|font"
    r"|rel |amp|swf|flash|sitemap|misc|form"
)
_YES = "true yes 1 follow dofollow wahr ja vrai oui verdadero sí vero verdadeiro waar истина"
_NO = "false no 0 nofollow falsch nein faux non falso onwaar ложь"
#: Rows are moved into a data frame in batches of this size, since tuples take more memory.
_BATCH_ROWS = 500_000


def is_export(table: Table) -> bool:
    """Whether the table says what kind of link each row is, as no plain edge list does."""
    kind = table.find(TYPE)
    kinds = [] if kind is None else table[kind].drop_nulls().unique().str.to_lowercase().to_list()
    typed = any(_HYPERLINK.search(name) or _REDIRECT.search(name) for name in kinds)
    return typed or table.find((*FOLLOW, *NOFOLLOW, *STATUS, *POSITION)) is not None


def of_export(
    table: Table, source: int, target: int, options: ReadOptions, account: Account
) -> Found:
    account.kind = "a crawler's export"
    if isinstance(options.weight, str | int) and not isinstance(options.weight, bool):
        raise InputError('a crawl has no weights. To weigh repeated links, set repeats = "count".')
    table.refuse(table[source].is_null(), "the source is missing: delete the row.")
    position = table.find(POSITION)
    columns: dict[str, Any] = {
        "source": table[source],
        "target": table[target].fill_null(""),
        "kind": _kinds(table, source, account),
        "follow": _follows(table),
        "position": None if position is None else table[position],
    }
    return interpret(pl.select(**columns).cast(SCHEMA), options, account)


def _kinds(table: Table, source: int, account: Account) -> pl.Series | pl.Expr:
    column = table.find(TYPE)
    anchor = table.find(ANCHOR)
    if column is None:
        return pl.lit(HYPERLINK)
    types = table[column].fill_null("").str.to_lowercase()
    meaning = {name: _kind_of_type(name) for name in types.unique()}
    unknown = sorted(
        f'"{n[:40]}"' for n in meaning if meaning[n] == RESOURCE and not _RESOURCE.search(n)
    )
    if unknown:
        account.remarks.append(
            f"Rows of type {', '.join(unknown[:5])} are not taken as hyperlinks."
        )
    kinds = types.replace_strict(meaning, return_dtype=pl.String)
    if anchor is None:
        return kinds
    # Old exports show a redirect as a link with this anchor. A page with other links is none.
    marked = (types == "href") & (table[anchor].str.to_lowercase() == "redirect").fill_null(False)
    linking = table[source].filter((kinds == HYPERLINK) & ~marked).unique()
    return (
        pl.when(marked & ~table[source].is_in(linking.implode()))
        .then(pl.lit(REDIRECT))
        .otherwise(kinds)
    )


def _kind_of_type(name: str) -> str:
    if _REDIRECT.search(name):
        return REDIRECT
    return HYPERLINK if _HYPERLINK.search(name) else RESOURCE


def _follows(table: Table) -> pl.Series | pl.Expr:
    """Whether each link is followed, from a column "follow", "nofollow" or "rel"."""
    for names, yes_means in ((FOLLOW, True), (NOFOLLOW, False)):
        column = table.find(names)
        if column is not None:
            return _follow_flags(table, column, yes_means)
    rel = table.find(["rel"])
    if rel is None:
        return pl.lit(True)
    return ~table[rel].str.contains("(?i)nofollow|sponsored|ugc").fill_null(False)


def _follow_flags(table: Table, column: int, yes_means: bool) -> pl.Series:
    cells = table[column].str.to_lowercase()
    meaning = dict.fromkeys(_YES.split(), yes_means) | dict.fromkeys(_NO.split(), not yes_means)
    meaning |= {"nofollow": False, "follow": True, "dofollow": True}
    unknown = ~cells.is_in(list(meaning)).fill_null(True)
    table.refuse(unknown, 'whether the link is followed reads "{}": write true or false.', column)
    return cells.replace_strict(meaning, default=True, return_dtype=pl.Boolean).fill_null(True)


def of_advertools(text: bytes, options: ReadOptions, account: Account) -> Found:
    account.kind = "an advertools crawl"
    pages = []
    frames = list[pl.DataFrame]()
    rows: list[tuple[Any, ...]] = []
    for number, line in enumerate(io.BytesIO(text), 1):
        if not line.strip():
            continue
        with within(f"line {number}"):
            try:
                record = json.loads(line)
                url = record["url"].strip()
                url.encode()  # fails on a lone surrogate, which JSON can spell
            except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
                raise InputError(
                    'expected a JSON object with "url", as advertools writes one a line.'
                ) from None
            rows += _of_page(url, record)
        if not record.get("errors"):
            pages.append(url)
        if len(rows) > _BATCH_ROWS:
            frames.append(_frame(rows))
            rows = []
    return interpret(pl.concat([*frames, _frame(rows)]), options, account, pages)


def _frame(rows: list[tuple[Any, ...]]) -> pl.DataFrame:
    return pl.DataFrame(rows, SCHEMA, orient="row")


def _of_page(url: str, record: dict[str, Any]) -> list[tuple[Any, ...]]:
    def listed(key: str) -> list[str]:
        value = record.get(key)
        is_missing = value is None or value != value  # only NaN differs from itself
        text = "" if is_missing else str(value)
        return text.encode(errors="replace").decode().split("@@") if text else []

    targets = listed("links_url")
    flags = listed("links_nofollow")
    if flags and len(flags) != len(targets):
        raise InputError("links_url and links_nofollow differ in length: export the crawl again.")
    places = (("header", "header"), ("nav", "navigation"), ("footer", "footer"))
    parts = {name: listed(f"{key}_links_url") for key, name in places}
    rows: list[tuple[Any, ...]] = [
        (old, url, REDIRECT, True, None) for old in listed("redirect_urls")
    ]
    for target, flag in zip(targets, flags or [""] * len(targets), strict=True):
        position = next((name for name, own in parts.items() if target in own), "content")
        if position != "content":
            parts[position].remove(target)
        rows.append((url, target.strip(), HYPERLINK, flag.lower() != "true", position))
    return rows + [(url, image, RESOURCE, True, None) for image in listed("img_src")]
