"""A crawler's table of pages, such as Screaming Frog's internal_all.csv, matched with a crawl."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace

import polars as pl

from pr_models.errors import InputError, within
from pr_models.files.lists import read_table
from pr_models.files.tables import Table, column_key
from pr_models.io.graphs.assembly import ReadReport
from pr_models.io.graphs.column_values import are_addresses, some
from pr_models.site.addresses import NOWHERE, Folder, is_web_address, normal_form, resolved
from pr_models.site.crawls.page_facts import facts_in, names_a_fact, status_column

_ADDRESS = re.compile(r"(page|full)?(url|uri|address|path)|page|adresse|dirección|indirizzo")

#: The crawl's name for the page that a cell names, or None.
Finder = Callable[[str], str | None]


def read_page_table(
    path: str, names: pl.Series, folder: Folder | None, report: ReadReport
) -> pl.DataFrame:
    """The table's facts, under the `names` that the crawl has for its pages."""
    with within(f"pages: {path}"):
        table = read_table(path, _is_header)
        matches = {k: _matches(table[k], names, folder) for k in _address_columns(table)}
        page = max(matches, key=lambda k: len(set(matches[k].values())), default=None)
        facts = None if page is None else _facts(table, page)
        if page is None or facts is None or facts.is_empty():
            raise InputError(
                'needs a column "Address" or "URL", and one such as "Status Code", "Indexability" '
                'or "Title".'
            )
        count = int(table[page].is_in(list(matches[page])).sum())
        if not count:
            hint = "set base_url" if folder else "give the table of the same crawl"
            report.doubt(
                f'no row of column {table.label(page)}, such as "{facts["page"][0][:200]}", names '
                f'a page of the graph, such as "{names.min()!s:.200}": {hint}.'
            )
    report.remarks.append(
        f"In the table of pages, {count:,} of {len(table.frame):,} rows match a page."
    )
    cells = pl.concat([facts["page"], facts["canonical_page"]])
    return facts.with_columns(
        pl.col("page", "canonical_page").replace(_matches(cells, names, folder))
    )


def _facts(table: Table, page: int) -> pl.DataFrame:
    facts = facts_in(table, page)
    if facts["status"].count():
        return facts
    return facts_in(table, page, status=status_column(table, page, range(table.width)))


def _is_header(keys: list[str]) -> bool:
    has_fact = any(map(names_a_fact, keys)) and sum(map(bool, keys)) > 1
    return has_fact or any(map(_ADDRESS.fullmatch, keys))


def _address_columns(table: Table) -> list[int]:
    keys = [column_key(name) for name in table.header or ()]
    named = [k for k, key in enumerate(keys) if _ADDRESS.fullmatch(key)]
    others = (k for k, key in enumerate(keys) if not names_a_fact(key))
    return named or [k for k in others if some(are_addresses, table[k])]


def _matches(cells: pl.Series, names: pl.Series, folder: Folder | None) -> dict[str, str]:
    given = cells.drop_nulls().unique().to_list()
    find = _in_crawl(names) if folder is None else _in_folder(folder, given)
    known = set(names)
    found = ((cell, cell if cell in known else find(cell)) for cell in given)
    return {cell: name for cell, name in found if name is not None}


def _in_folder(folder: Folder, cells: list[str]) -> Finder:
    """A folder with no address of its own is taken to be where the table's addresses are."""
    addresses = [normal_form(cell) for cell in cells if is_web_address(cell)]
    if folder.root != NOWHERE or not addresses:
        return folder.file_named
    top = resolved(addresses[0], "/") or NOWHERE
    return replace(folder, root=folder.commonest_root(addresses)[0] or top).file_named


def _in_crawl(names: pl.Series) -> Finder:
    """A path stands for that page of the commonest host."""
    by_form = {normal_form(name): name for name in names.sort()}
    origins = Counter(names.str.extract(r"^(https?://[^/]+)").drop_nulls().sort())
    top = origins.most_common(1)[0][0] if origins else ""
    return lambda cell: by_form.get(normal_form(top + cell if cell.startswith("/") else cell))
