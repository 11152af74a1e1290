"""Numbers for pages from the tables that analytics and backlink tools export."""

import re
import unicodedata
from collections import Counter
from functools import cache, cached_property
from pathlib import Path
from urllib.parse import unquote

import numpy as np
import polars as pl

from pr_models.errors import InputError, notices, one_of, plural, within
from pr_models.files.decimals import looks_numeric, numbers, numeric_columns
from pr_models.files.headers import TARGET
from pr_models.files.lists import read_table
from pr_models.files.tables import Table, column_key
from pr_models.io.graphs.link_columns import column as column_of
from pr_models.site.lookup import places_with_copies
from pr_models.web.graph import Graph, find_page, main_origins, nearest_name
from pr_models.web.sets import host_of

_PAGE_WORD = re.compile(r"page|url|address|path|label|seite|página|pagina")
_COUNT_WORD = re.compile(r"view|click|klick|session|user|visit|impression|link|domains|aufruf")
_TRACKING = re.compile(r"(utm_\w+|gclid|fbclid|msclkid)=[^&]*&?")


def read_values(
    path: str | Path, graph: Graph, *, column: str | int | None = None, unknown: str = "refuse"
) -> dict[str, float]:
    """A number for each page from a table of traffic or backlinks, for `teleport` or `reward`.

    The pages are in the column that names most pages of the graph, by address or by path. Rows for
    the same page are added up. One notice says what was read and what was skipped.

    Args:
        column: the column of numbers, by name or by number from 1. It may be left out if there is
            only one. "rows" counts each page's rows, as for a list of backlinks.
        unknown: "refuse" or "skip" the rows of pages that the graph lacks.

    Example:
        >>> from pathlib import Path
        >>> web = pr.Graph.from_edges([("home", "shop")])
        >>> _ = Path("views.csv").write_text("Page,Views\\nhome,120\\nshop,30\\n")
        >>> pr.read_values("views.csv", web)
        {'home': 120.0, 'shop': 30.0}
    """
    one_of("value of unknown", unknown, ["refuse", "skip"])
    finder = _PageFinder(graph)
    with within(path):
        table, page = _with_pages(read_table(path, _is_header), finder)
        names = table[page].fill_null("")
        places = np.fromiter(map(finder.place, names), int, len(names))
        is_known = places >= 0
        is_strange = ~is_known & (names != "").to_numpy()
        if unknown == "refuse" and is_strange.any():
            first = names[int(is_strange.argmax())]
            table.refuse(
                pl.Series(is_strange),
                f'unknown page "{{}}". {nearest_name(first, graph.names)} To skip the '
                f'{plural(int(is_strange.sum()), "row")} of unknown pages, set unknown = "skip".',
                page,
            )
        known = Table(table.frame.filter(is_known), table.header, table.separator)
        values, label = _values(known, page, column)
    totals = np.bincount(places[is_known], values, len(graph))
    found = np.unique(places[is_known])
    text = f"Read {label} of {Path(path).name} for {len(found):,} of {plural(len(graph), 'page')}."
    if is_known.all():
        notices.info(text)
    else:
        example = f', such as "{names[int(is_strange.argmax())][:80]}"' if is_strange.any() else ""
        skipped = plural(int((~is_known).sum()), "row")
        notices.warning(f"{text} Skipped {skipped} with no page of the graph{example}.")
    return dict(zip(graph.names[found].tolist(), totals[found].tolist(), strict=True))


class _PageFinder:
    """Such tools write a path without its host, and keep tracking codes in the query."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.host = next(map(host_of, main_origins(graph)), "")
        self.place = cache(self._place)

    def _place(self, name: str) -> int:
        """−1 for no page."""
        found = find_page(self.graph, name) if name else -1
        return self._by_key.get(self._key(name), -1) if found is None else found

    @cached_property
    def _by_key(self) -> dict[str, int]:
        places = places_with_copies(self.graph)
        pairs = {(self._key(name), place) for name, place in places.items()}
        counts = Counter(key for key, _ in pairs)
        return {key: place for key, place in pairs if counts[key] == 1}

    def _key(self, name: str) -> str:
        address = self.host + name if name.startswith("/") else name.partition("://")[2] or name
        path, _, query = address.partition("#")[0].partition("?")
        path = unicodedata.normalize("NFC", unquote(path)).rstrip("/")
        return f"{path}?{_TRACKING.sub('', query).rstrip('&')}"


def _is_header(keys: list[str]) -> bool:
    return (
        sum(map(bool, keys)) > 1
        and any(_PAGE_WORD.search(key) and not key.startswith("http") for key in keys)
        and not any(key.isdecimal() for key in keys)
    )


def _with_pages(table: Table, finder: _PageFinder) -> tuple[Table, int]:
    """The table with its header settled, and the column of its pages."""
    samples = [table[k].fill_null("") for k in range(table.width)]
    counts = (cells.value_counts().iter_rows() for cells in samples)
    hits = [sum(n for cell, n in own if finder.place(cell) >= 0) for own in counts]
    if not any(hits):
        raise InputError(
            f'no column names a page of the graph, such as "{finder.graph.names[0]}". If the graph '
            f"is a folder, give its base_url.{table.shown()}"
        )
    # In a table of links, it is the targets that get the numbers.
    target = table.find(TARGET)
    page = target if target is not None and hits[target] else int(np.argmax(hits))
    starts_with_words = not looks_numeric(pl.Series(table.first_row())).any()
    if table.header is None and starts_with_words and finder.place(samples[page][0]) < 0:
        table = table.with_header()
    return table, page


def _values(table: Table, page: int, given: str | int | None) -> tuple[np.ndarray, str]:
    """The numbers, and what to call them."""
    if given == "rows" and table.find(["rows"]) is None:
        return np.ones(len(table.frame)), "the number of rows"
    chosen = column_of(table, given, (), "the numbers")
    if chosen is None:
        numeric = numeric_columns(table, (k for k in range(table.width) if k != page))
        if len(numeric) != 1:
            choices = "".join(f"column = {table.label(k)}, or " for k in numeric[:12])
            cause = "say which numbers to use:" if numeric else "no column holds numbers. Set"
            remedy = f'{choices}column = "rows" to count each page\'s rows.'
            raise InputError(f"{cause} {remedy}{table.shown()}")
        chosen = numeric[0]
    are_counts = bool(_COUNT_WORD.search(column_key(table.label(chosen))))
    return numbers(table, chosen, are_counts), f"column {table.label(chosen)}"
