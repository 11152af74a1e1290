"""What a crawl, and a crawler's table of pages, tell of each page. It becomes their attributes."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from pr_models.errors import InputError, within
from pr_models.files.headers import SUGGESTIVE, WEIGHT, words
from pr_models.files.lists import read_table
from pr_models.files.tables import Table, column_key
from pr_models.io.graphs.assembly import ReadReport
from pr_models.io.graphs.column_values import are_addresses, every, matching, some
from pr_models.site.addresses import NOWHERE, Folder, is_web_address, normal_form, resolved
from pr_models.site.crawls.directives import robots

#: A null is something that the input does not tell.
FACTS = pl.Schema(
    {
        "page": pl.String,
        "status": pl.Int64,
        "content_type": pl.String,
        "crawlable": pl.Boolean,
        "indexable": pl.Boolean,
        "followed": pl.Boolean,
        "canonical": pl.Boolean,
        "canonical_page": pl.String,
        "title": pl.String,
        "language": pl.String,
    }
)
YES = words("true yes 1 wahr ja vrai oui verdadero sí vero verdadeiro waar истина")
NO = words("false no 0 falsch nein faux non falso onwaar ложь")
#: What columns of facts are called. In a table of links, the end's name comes in front.
_COLUMNS = {
    "status": words("statuscode httpstatuscode httpstatus status"),
    "content_type": words("contenttype content mimetype"),
    "indexability": words("indexability indexable isindexable isindexablepage"),
    "noindex": words("noindex"),
    "canonical": words("canonical"),
    "canonical_page": words("canonicallinkelement1 canonicalurl"),
    "robots": words("metarobots1 metarobots xrobotstag1"),
    "title": words("title1 title pagetitle"),
    "language": words("language lang"),
}
#: HTTP's codes, perhaps with their text. Crawlers write 0 for no answer, and some servers send 999.
_STATUS = r"^(0|10[0-3]|20[0-8]|30[0-8]|4[0-59]\d|5[0-3]\d|999)(\.0| \D.*)?$"
_USUAL_STATUS = r"^(200|30[12]|40[34]|410|50[03])"
_ADDRESS = re.compile(r"(page|full)?(url|uri|address|path)|page|adresse|dirección|indirizzo")


def status_column(table: Table, page: int, others: Iterable[int]) -> int | None:
    """One of the other columns that gives each page one HTTP status, whatever its name.

    Of several it is the most varied, since pages that were read all have the status 200.
    """

    def holds_statuses(column: int) -> bool:
        key = column_key(table.heading(column))
        cells = table[column]
        if not key or key in WEIGHT or SUGGESTIVE.search(key):
            return False
        if not (every(matching(_STATUS), cells) and some(matching(_USUAL_STATUS), cells)):
            return False
        pairs = pl.DataFrame({"page": table[page], "status": cells}).drop_nulls().unique()
        return bool(pairs["page"].is_unique().all())

    return max(filter(holds_statuses, others), key=lambda k: table[k].n_unique(), default=None)


def _names_a_fact(key: str) -> bool:
    return any(key in names for names in _COLUMNS.values())


def facts_of(page: pl.Series, **columns: Any) -> pl.DataFrame:
    """A frame of facts from some of its columns."""
    given: dict[str, Any] = {key: columns.get(key) for key in FACTS} | {"page": page}
    return pl.select(**given).cast(FACTS)


def facts_in(
    table: Table, page: int, prefixes: Sequence[str] = ("",), status: int | None = None
) -> pl.DataFrame:
    """The facts in the columns whose names start with one of the prefixes."""
    found = {
        fact: table.find(prefix + name for name in names for prefix in prefixes)
        for fact, names in _COLUMNS.items()
    }
    places = {fact: k for fact, k in found.items() if k is not None}
    places |= {} if status is None else {"status": status}
    if not places:
        return FACTS.to_frame()
    cells = pl.DataFrame({"page": table[page], **{fact: table[k] for fact, k in places.items()}})
    cells = cells.drop_nulls("page").unique("page", keep="first")
    columns: dict[str, Any] = cells.drop("page").to_dict()
    if "status" in columns:
        columns["status"] = cells["status"].str.extract(r"^([0-9]{1,5})\b").cast(pl.Int64)
    if "canonical" in columns:
        if cells["canonical"].str.contains("/", literal=True).any():  # addresses, and no flags
            columns["canonical_page"] = columns.pop("canonical")
        else:
            columns["canonical"] = _flags(cells["canonical"])
    if "robots" in columns:
        rules = {tag: robots(tag) for tag in cells["robots"].drop_nulls().unique()}
        for fact in ("indexable", "followed"):
            meaning = {tag: getattr(rule, fact) for tag, rule in rules.items()}
            columns[fact] = cells["robots"].replace_strict(meaning, default=True)
    if "noindex" in columns:
        columns["indexable"] = ~_flags(cells["noindex"])
    if "indexability" in columns:
        columns["indexable"] = _flags(cells["indexability"])
    return facts_of(cells["page"], **columns)


def attributes(facts: pl.DataFrame, names: pl.Series) -> dict[str, Any]:
    """The facts that are known of any page, with None elsewhere. Earlier rows win."""
    known = facts.group_by("page").agg(pl.all().drop_nulls().first())
    rows = names.alias("page").to_frame().join(known, "page", "left", maintain_order="left")
    rows = rows.with_columns(
        pl.col("canonical").fill_null(pl.col("canonical_page") == pl.col("page")),
        pl.col("content_type").str.extract(r"^\s*([^;\s]+)").str.to_lowercase(),
    )
    columns = rows.drop("page").to_dict().items()
    return {fact: np.array(cells.to_list(), object) for fact, cells in columns if cells.count()}


def _flags(cells: pl.Series) -> pl.Series:
    meaning = dict.fromkeys((*YES, "indexable"), True)
    meaning |= dict.fromkeys((*NO, "non-indexable"), False)
    return cells.str.to_lowercase().replace_strict(meaning, default=None, return_dtype=pl.Boolean)


def read_page_table(
    path: str, names: pl.Series, folder: Folder | None, report: ReadReport
) -> pl.DataFrame:
    """The table's facts, under the `names` that the crawl has for its pages."""
    with within(f"pages: {path}"):
        table = read_table(path, _is_header)
        matches = {k: _matches(table[k], names, folder) for k in _address_columns(table)}
        page = max(matches, key=lambda k: len(set(matches[k].values())), default=None)
        facts = FACTS.to_frame() if page is None else facts_in(table, page)
        if page is not None and not facts["status"].count():
            facts = facts_in(table, page, status=status_column(table, page, range(table.width)))
        if page is None or facts.is_empty():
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


def _is_header(keys: list[str]) -> bool:
    has_fact = any(map(_names_a_fact, keys)) and sum(map(bool, keys)) > 1
    return has_fact or any(map(_ADDRESS.fullmatch, keys))


def _address_columns(table: Table) -> list[int]:
    keys = [column_key(name) for name in table.header or ()]
    named = [k for k, key in enumerate(keys) if _ADDRESS.fullmatch(key)]
    others = (k for k, key in enumerate(keys) if not _names_a_fact(key))
    return named or [k for k in others if some(are_addresses, table[k])]


def _matches(cells: pl.Series, names: pl.Series, folder: Folder | None) -> dict[str, str]:
    given = cells.drop_nulls().unique().to_list()
    find = _in_crawl(names) if folder is None else _in_folder(folder, given)
    known = set(names)
    found = ((cell, cell if cell in known else find(cell)) for cell in given)
    return {cell: name for cell, name in found if name is not None}


def _in_folder(folder: Folder, cells: list[str]) -> Callable[[str], str | None]:
    """A folder with no address of its own is taken to be where the table's addresses are."""
    addresses = [normal_form(cell) for cell in cells if is_web_address(cell)]
    if folder.root != NOWHERE or not addresses:
        return folder.file_named
    top = resolved(addresses[0], "/") or NOWHERE
    return replace(folder, root=folder.commonest_root(addresses)[0] or top).file_named


def _in_crawl(names: pl.Series) -> Callable[[str], str | None]:
    """A path stands for that page of the commonest host."""
    by_form = {normal_form(name): name for name in names.sort()}
    origins = Counter(names.str.extract(r"^(https?://[^/]+)").drop_nulls().sort())
    top = origins.most_common(1)[0][0] if origins else ""
    return lambda cell: by_form.get(normal_form(top + cell if cell.startswith("/") else cell))
