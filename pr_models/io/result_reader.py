"""Read the tables of a result folder back, trusting nothing in them."""

from __future__ import annotations

import codecs
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from pr_models.errors import InputError, within
from pr_models.files.decimals import numbers, optional_numbers
from pr_models.files.decoding import read_bytes
from pr_models.files.headers import names_links
from pr_models.files.lists import link_columns, mention_unused
from pr_models.files.own_files import CHANGE_COLUMNS
from pr_models.files.safe_csv import unescaped
from pr_models.files.sheets import load_table
from pr_models.files.tables import Table
from pr_models.numerics.arrays import Array
from pr_models.results.changes import ACTIONS, ADD
from pr_models.site.link_patterns import links_matching
from pr_models.web.graph import Graph, find_page

_COLUMNS = ["source", "target", "action", "share"]
_TELEPORT_COLUMNS = ["page", "share"]


@dataclass(frozen=True, eq=False)
class Edits:
    """The rows of a `changes.csv`. A share is NaN where none is given, and a weight 1."""

    source: Array
    target: Array
    action: Array
    share: Array
    weight: Array


def read_edits(path: Path, graph: Graph, default_action: str | None = None) -> Edits:
    """A `changes.csv` as it was written, or as a spreadsheet saved it again.

    With a default action it may be any list of links.
    """
    with within(path.name):
        data = read_bytes(path)
        table = _edit_table(data, _COLUMNS, may_be_cut=default_action is None)
        source, target = link_columns(table)
        action = table.find(["action"])
        share = table.find(["share"])
        if default_action is not None and table.header is None and table.width in (2, 3):
            source, target = 0, 1
            action = 2 if table.width == 3 else None
        if source is None or target is None or (action is None and default_action is None):
            needed = ["source", "target"] if default_action else _COLUMNS
            raise InputError(f"needs the columns {', '.join(needed)}.")
        own = (table.find([name]) for name in CHANGE_COLUMNS)
        mention_unused(path, table, [source, target, action, *own])
        nothing = pl.Series([None] * len(table.frame), dtype=pl.String)
        actions = (nothing if action is None else table[action]).str.to_lowercase()
        actions = actions.fill_null(default_action or "")
        known = actions.is_in(ACTIONS.tolist()).fill_null(False)
        table.refuse(
            ~known, 'the action "{}" is not add, remove or weight: is it cut short?', action
        )
        codes = actions.cast(pl.Enum(ACTIONS.tolist())).to_physical().to_numpy()
        needs_shares = default_action is None or (actions == "weight").any()
        if share is not None and table[share].count() and needs_shares:
            shares = numbers(table, share)
        else:
            shares = np.full(len(codes), np.nan)
        values = (
            codes,
            shares,
            np.nan_to_num(optional_numbers(table, table.find(["weight"])), nan=1),
        )
        if default_action is not None:
            return _with_patterns(graph, table[source], table[target], *values)
        return Edits(_places(table[source], graph), _places(table[target], graph), *values)


def _with_patterns(
    graph: Graph, sources: pl.Series, targets: pl.Series, actions: Array, *values: Array
) -> Edits:
    """A row with a pattern stands for each change between its pages that is not made yet."""
    cells = unescaped(pl.concat([sources, targets]).drop_nulls().unique())
    starred = cells.filter(cells.str.contains("*", literal=True) | (cells == "all"))
    patterns = [cell for cell in starred if find_page(graph, cell) is None]
    has_pattern = (sources.is_in(patterns) | targets.is_in(patterns)).fill_null(False)
    plain = ~has_pattern.to_numpy()
    ends = (_places(column.filter(~has_pattern), graph) for column in (sources, targets))
    parts = [(*ends, *(column[plain] for column in (actions, *values)))]
    for row in np.flatnonzero(~plain).tolist():
        links = links_matching(graph, sources[row] or "", targets[row] or "", actions[row] == ADD)
        same = (np.full(len(links[0]), column[row]) for column in (actions, *values))
        parts.append((*links, *same))
    return Edits(*map(np.concatenate, zip(*parts, strict=True)))


def read_teleport(path: Path, graph: Graph) -> Array:
    """The new teleportation vector, from a `teleport.csv`."""
    with within(path.name):
        table = _edit_table(read_bytes(path), _TELEPORT_COLUMNS)
        page, share = (table.find([name]) for name in _TELEPORT_COLUMNS)
        if page is None or share is None:
            raise InputError(f"needs the columns {', '.join(_TELEPORT_COLUMNS)}.")
        table.refuse(table[page].is_duplicated(), 'page "{}" is listed twice: keep one row.', page)
        return np.bincount(_places(table[page], graph), numbers(table, share), len(graph))


def _edit_table(data: bytes, columns: list[str], may_be_cut: bool = True) -> Table:
    """In a file that pr-models wrote, an empty last cell shows that it was cut."""
    data = data.removeprefix(codecs.BOM_UTF8)
    if data.startswith(",".join(columns).encode()) and b"\r" not in data[:100]:
        # Names are taken to the letter here, even if they begin with a space or a "#".
        try:
            frame = pl.read_csv(data, infer_schema=False)
        except pl.exceptions.PolarsError:
            frame = None
        if frame is not None:
            header = frame.columns
            frame.columns = list(map(str, range(frame.width)))
            frame = frame.with_row_index("row", 2)
            table = Table(frame.filter(pl.any_horizontal(pl.exclude("row").is_not_null())), header)
            last = table[table.width - 1]
            if last.count() and may_be_cut:
                table.refuse(last.is_null(), "is cut short.")
            return table
    return load_table(data, lambda keys: names_links(keys) or columns[0] in keys)


def _places(names: pl.Series, graph: Graph) -> Array:
    names = names.fill_null("")
    distinct = names.unique()
    places = graph.indices(unescaped(distinct).to_list())
    return places[names.cast(pl.Enum(distinct)).to_physical().to_numpy()]
