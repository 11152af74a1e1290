"""The tables of links from crawlers: Screaming Frog, Ahrefs, Xenu, LinkChecker and others."""

import re
from dataclasses import replace
from typing import Any

import polars as pl

from pr_models.files import headers
from pr_models.files.headers import ANCHOR, FOLLOW, LINKCHECKER, NOFOLLOW, REL, STATUS, TYPE, WEIGHT
from pr_models.files.tables import Table, column_key
from pr_models.io.graphs.assembly import Found, ReadOptions, ReadReport
from pr_models.io.graphs.column_values import are_addresses, every, matching, some
from pr_models.io.graphs.edge_lists import weights_in, without_first_pages
from pr_models.io.graphs.link_columns import Ends, column
from pr_models.site.crawls.directives import UNENDORSED
from pr_models.site.crawls.interpretation import are_positions, interpret
from pr_models.site.crawls.page_facts import NO, YES, facts_in, facts_of, status_column
from pr_models.site.crawls.record import HYPERLINK, REDIRECT, RESOURCE, SCHEMA

_HYPERLINK = re.compile(
    r"h[yi]per(?![no])|ipertest|^a?href( link)?$|^(a|text|link|lien|enlace)$|image link"
    r"|ハイパー|гиперс|超链接|超連結|하이퍼"
)
_REDIRECT = re.compile(
    r"redire|refresh|weiterleit|umleit|reindirizz|omleiding|przekier|リダイレクト|редирект|перенаправ|重定向"
)
_RESOURCE = re.compile(
    r"im(g|ag)|bild|css|js|script|canoni|kanoni|hreflang|frame|font"
    r"|rel |amp|swf|flash|sitemap|misc|form"
)
_CANONICAL = r"(?i)canoni|kanoni"
#: Where an export does not give the kind of a row, these targets show that it is no hyperlink.
_EMBEDDED_FILE = r"(?i)\.(css|m?js|png|jpe?g|gif|svg|webp|avif|ico|woff2?|ttf|eot)([?#]|$)"
_SOURCE_PREFIXES = ("source", "issource", "originpage", "from")
_TARGET_PREFIXES = ("target", "istarget", "destination", "linktopage", "to")
_WITHHELD = r"(no|not)[ _-]?follow(ed)?|sponsored|ugc"
_FLAG = rf"{_WITHHELD}|(do[ _-]?)?follow(ed)?|noopener|noreferrer"
#: A column of follow flags has no other words than these.
_FLAGS_ONLY = rf"(?i)^(({_FLAG}|external|internal|text|image|link|hyperlink|none|-)[\s,;|]*)+$"


def is_export(ends: Ends) -> bool:
    """Whether the table says what kind of link each row is, as no plain edge list does."""
    table = ends.table
    if ends.layout and ends.layout.is_crawl:
        return True
    if table.find((*FOLLOW, *NOFOLLOW, *STATUS, *headers.POSITION)) is not None:
        return True
    if _flag_column(ends) is not None or _status_column(ends) is not None:
        return True
    rel, kind = table.find(REL), table.find(TYPE)
    has_addresses = some(are_addresses, table[ends.target])
    if has_addresses and table.find(headers.LOST) is not None:
        return True
    if rel is not None and (has_addresses or table[rel].str.contains(UNENDORSED).any()):
        return True
    types = [] if kind is None else table[kind].drop_nulls().unique().str.to_lowercase().to_list()
    others = [name for name in types if _kind_of_type(name) == RESOURCE]
    has_links = len(others) < len(types)
    return has_links and (has_addresses or all(map(_RESOURCE.search, others)))


def of_export(ends: Ends, options: ReadOptions, report: ReadReport) -> Found:
    _, source, target, layout = ends
    report.kind = layout.title if layout and layout.is_crawl else "a crawler's export"
    report.applies("weight")
    table, first_pages = without_first_pages(ends)
    table = _without_lost_links(table, report)
    flags = _flag_column(ends)
    table.refuse(table[source].is_null(), "the source is missing: delete the row.")
    weight = None if options.weight is False else column(table, options.weight, WEIGHT, "weight")
    position = _position_column(ends)
    anchor = table.find((*ANCHOR, "name") if layout is LINKCHECKER else ANCHOR)
    weights = None if weight is None else weights_in(table, weight, report)
    columns: dict[str, Any] = {
        "source": table[source],
        "target": table[target].fill_null(""),
        "kind": _kinds(table, ends, report),
        "follow": _follows(table, flags),
        "position": None if position is None else table[position],
        "anchor": None if anchor is None else table[anchor],
        "weight": None if weights is None else pl.Series(weights),
    }
    rows = pl.select(**columns).cast(SCHEMA)
    used = (source, target, weight, flags, *map(table.find, (FOLLOW, NOFOLLOW, REL)))
    others = [name for k, name in enumerate(table.header or ()) if k not in used]
    report.mention_unused([name for name in others if name.lower() != "size"], "", options)
    if layout is LINKCHECKER and rows["target"].is_unique().all():
        report.remarks.append(
            "LinkChecker reports only the first link that it finds to each page, so links are "
            "missing and these are not the site's true ranks. Use another crawler, or the folder."
        )
    status = _status_column(ends, weight)
    if status is not None and column_key(table.heading(status)) not in (*STATUS, "result"):
        report.remarks.append(f"Column {table.label(status)} is taken for the targets' statuses.")
    return interpret(rows, first_pages, _facts(ends, table, rows, status), options, report)


def _status_column(ends: Ends, weight: int | None = None) -> int | None:
    """The column of the targets' statuses, by its name or else by its cells."""
    table = ends.table
    named = table.find(("result",) if ends.layout is LINKCHECKER else STATUS)
    if named is not None or not some(are_addresses, table[ends.target]):
        return named
    keys = {k: column_key(table.heading(k)) for k in _other_columns(ends) if k != weight}
    others = [k for k, key in keys.items() if not key.startswith((*_SOURCE_PREFIXES, "refer"))]
    return status_column(table, ends.target, others)


def _position_column(ends: Ends) -> int | None:
    """The column of the links' positions, by its name or else by its cells."""
    table = ends.table
    filled = (k for k in _other_columns(ends) if table[k].count())
    by_cells = (k for k in filled if every(are_positions, table[k]))
    named = table.find(headers.POSITION)
    return next(by_cells, None) if named is None else named


def _other_columns(ends: Ends) -> list[int]:
    """Those whose cells may show what they hold."""
    taken = (ends.source, ends.target, ends.table.find(ANCHOR))
    return [k for k in range(ends.table.width) if k not in taken]


def _flag_column(ends: Ends) -> int | None:
    """A column that says "nofollow" or "dofollow" in its cells, whatever its name."""
    table = ends.table
    for k in _other_columns(ends):
        if every(matching(_FLAGS_ONLY), table[k]) and some(matching(f"(?i){_FLAG}"), table[k]):
            return k
    return None


def _without_lost_links(table: Table, report: ReadReport) -> Table:
    """Backlink tools go on listing a link that has gone, with a date or a flag."""
    lost = table.find(headers.LOST)
    if lost is None:
        return table
    is_lost = ~table[lost].str.to_lowercase().is_in([*NO, "-"]).fill_null(True)
    report.drop(int(is_lost.sum()), "lost link")
    return replace(table, frame=table.frame.filter(~is_lost))


def _facts(ends: Ends, table: Table, rows: pl.DataFrame, status: int | None) -> pl.DataFrame:
    """What the rows tell of their sources and targets."""
    facts = [
        facts_in(ends.table, ends.source, _SOURCE_PREFIXES),
        facts_in(ends.table, ends.target, _TARGET_PREFIXES, status),
    ]
    kind, rel = table.find(TYPE), table.find(REL)
    if kind is not None:
        types = table[kind].unique().drop_nulls()
        canonical = types.filter(types.str.contains(_CANONICAL))
        tags = rows.filter(table[kind].is_in(canonical.implode()))
        facts.append(facts_of(tags["source"], canonical_page=tags["target"]))
    if table.find((*FOLLOW, *NOFOLLOW)) is not None:
        # A page that is not followed shows only in that none of its links is.
        counted = rows["kind"] == HYPERLINK
        if rel is not None:
            counted &= ~table[rel].str.contains(UNENDORSED).fill_null(False)
        pages = rows.select("source", "follow").filter(counted).group_by("source")
        flags = pages.agg(pl.col("follow").any())
        facts.append(facts_of(flags["source"], followed=flags["follow"]))
    return pl.concat(facts)


def _kinds(table: Table, ends: Ends, report: ReadReport) -> pl.Series | pl.Expr:
    if ends.layout and ends.layout.is_crawl:
        is_embedded = table[ends.target].str.contains(_EMBEDDED_FILE).fill_null(False)
        return pl.when(is_embedded).then(pl.lit(RESOURCE)).otherwise(pl.lit(HYPERLINK))
    column = table.find(TYPE)
    anchor = table.find(ANCHOR)
    if column is None:
        return pl.lit(HYPERLINK)
    types = table[column].fill_null("").str.to_lowercase()
    meaning = {name: _kind_of_type(name) for name in types.unique()}
    if some(matching(_FLAG), types):
        # Some tools give the follow flag as the type, alone or beside it.
        bare = {name: re.sub(_FLAG, "", name).strip(" ,;|") for name in meaning}
        meaning = {name: _kind_of_type(rest or "link") for name, rest in bare.items()}
    others = (name for name, kind in meaning.items() if kind == RESOURCE)
    unknown = sorted(f'"{name[:40]}"' for name in others if not _RESOURCE.search(name))
    if unknown:
        report.remarks.append(f"Rows of type {', '.join(unknown[:5])} are not taken as hyperlinks.")
    kinds = types.replace_strict(meaning, return_dtype=pl.String)
    if anchor is None or "href" not in meaning:
        return kinds
    # Old exports show a redirect as a link with this anchor. A page with other links is none.
    marked = (types == "href") & (table[anchor].str.to_lowercase() == "redirect").fill_null(False)
    linking = table[ends.source].filter((kinds == HYPERLINK) & ~marked).unique()
    return kinds.set(marked & ~table[ends.source].is_in(linking.implode()), REDIRECT)


def _kind_of_type(name: str) -> str:
    if _REDIRECT.search(name):
        return REDIRECT
    return HYPERLINK if _HYPERLINK.search(name) else RESOURCE


def _follows(table: Table, flags: int | None) -> pl.Series | pl.Expr:
    """Whether each link is followed, from a column "follow", "nofollow" or "rel", or of flags."""
    for names, yes_means in ((FOLLOW, True), (NOFOLLOW, False)):
        column = table.find(names)
        if column is not None:
            cells = table[column].str.to_lowercase().fill_null("follow")
            meaning = dict.fromkeys(YES, yes_means) | dict.fromkeys(NO, not yes_means)
            meaning |= {"nofollow": False, "follow": True, "dofollow": True}
            complaint = 'whether the link is followed reads "{}": write true or false.'
            table.refuse(~cells.is_in(list(meaning)), complaint, column)
            return cells.replace_strict(meaning, return_dtype=pl.Boolean)
    followed = pl.lit(True)
    for column, pattern in ((table.find(REL), UNENDORSED), (flags, f"(?i){_WITHHELD}")):
        if column is not None:
            followed &= ~table[column].str.contains(pattern).fill_null(False)
    return followed
