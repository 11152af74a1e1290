"""Read the problem and the tables of a result folder back, trusting nothing in them."""

import codecs
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from pr_models.errors import InputError, within
from pr_models.files.decimals import numbers, optional_numbers
from pr_models.files.decoding import read_bytes
from pr_models.files.headers import CHANGE_COLUMNS, names_links
from pr_models.files.lists import link_columns, mention_unused
from pr_models.files.own_files import CERTIFICATE, INPUTS, PROBLEM, RESULT
from pr_models.files.safe_csv import unescaped
from pr_models.files.sheets import load_table
from pr_models.files.tables import Table
from pr_models.io.fingerprint import fingerprint
from pr_models.io.inputs import Inputs
from pr_models.io.problem_files import problem_in, stated_in
from pr_models.io.record import Record
from pr_models.numerics.arrays import Array
from pr_models.problems.problem import Problem
from pr_models.results.changes import ACTIONS, ADD, WEIGHT
from pr_models.web.graph import Graph

_COLUMNS = ["source", "target", "action", "share"]
_TELEPORT_COLUMNS = ["page", "share"]
#: Results of earlier formats come from readers that misread some inputs, and store none.
_FIRST_TO_STORE_INPUTS = 3


class Edits(NamedTuple):
    """The records of a `changes.csv`. A share is NaN where none is given, and a weight 1."""

    source: Array
    target: Array
    action: Array
    share: Array
    weight: Array


def problem_of_result(folder: Path) -> tuple[Problem, tuple[str, ...]]:
    """From its sources if they are unchanged; else from the stored inputs, with a remark."""
    document, base = stated_in(folder / PROBLEM)
    digest = Record.read(folder / CERTIFICATE).get("problem", str)
    has_archive = (folder / INPUTS).is_file()
    try:
        with within(folder / PROBLEM):
            problem = problem_in(document, Inputs(base))
    except InputError as error:
        if not has_archive:
            raise InputError(f"{error}{on_earlier_readers(Record.read(folder / RESULT))}") from None
        cause = f"the sources cannot be read ({str(error).splitlines()[0]})"
    else:
        if not has_archive or fingerprint(problem) == digest:
            return problem, ()
        cause = "the sources have changed, or are now read differently"
    stored = Inputs(base, folder / INPUTS, only_stored=True)
    remark = f"the graph and tables are those stored in {INPUTS}, since {cause}"
    with within(folder / PROBLEM):
        return problem_in(document, stored), (remark,)


def on_earlier_readers(result: Record) -> str:
    """A sentence to follow a complaint that the problem is not the result's."""
    if result.get("format", int) >= _FIRST_TO_STORE_INPUTS:
        return ""
    return (
        " The result is from an earlier release, which did not store its inputs. If they have not "
        "changed, that release misread them, and the misreading has since been mended: solve again."
    )


def read_edits(path: Path, graph: Graph, default_action: str | None = None) -> Edits:
    """A `changes.csv` as it was written, or as a spreadsheet saved it again.

    With a default action it may be any list of links, and may have patterns for pages.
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
        codes = _action_codes(table, action, default_action or "")
        needs_shares = default_action is None or (codes == WEIGHT).any()
        shares = np.full(len(codes), np.nan)
        if share is not None and table[share].count() and needs_shares:
            shares = numbers(table, share)
        weights = np.nan_to_num(optional_numbers(table, table.find(["weight"])), nan=1)
        if default_action is None:
            sources, targets = (page_places(table[end], graph) for end in (source, target))
            return Edits(sources, targets, codes, shares, weights)
        from pr_models.site.patterns import expanded

        sources, targets, lines = expanded(graph, table[source], table[target], codes == ADD)
        return Edits(sources, targets, codes[lines], shares[lines], weights[lines])


def _action_codes(table: Table, column: int | None, default: str) -> Array:
    cells = table[0].clear(len(table.frame)) if column is None else table[column]
    actions = cells.str.to_lowercase().fill_null(default)
    codes = actions.cast(pl.Enum(ACTIONS.tolist()), strict=False)
    message = 'the action "{}" is not add, remove or weight: is it cut short?'
    table.refuse(codes.is_null(), message, column)
    return codes.to_physical().to_numpy()


def read_teleport(path: Path, graph: Graph) -> Array:
    """The new teleportation vector, from a `teleport.csv`."""
    with within(path.name):
        table = _edit_table(read_bytes(path), _TELEPORT_COLUMNS)
        page, share = (table.find([name]) for name in _TELEPORT_COLUMNS)
        if page is None or share is None:
            raise InputError(f"needs the columns {', '.join(_TELEPORT_COLUMNS)}.")
        table.refuse(table[page].is_duplicated(), 'page "{}" is listed twice: keep one row.', page)
        return np.bincount(page_places(table[page], graph), numbers(table, share), len(graph))


def _edit_table(data: bytes, columns: list[str], may_be_cut: bool = True) -> Table:
    """In a file that pr-models wrote, an empty last cell shows that it was cut."""
    data = data.removeprefix(codecs.BOM_UTF8)
    if data.startswith(",".join(columns).encode()) and b"\r" not in data[:100]:
        # Names are taken to the letter here, even if they begin with a space or a "#".
        with suppress(pl.exceptions.PolarsError):
            frame = pl.read_csv(data, infer_schema=False)
            header = frame.columns
            frame.columns = list(map(str, range(frame.width)))
            frame = frame.with_row_index("row", 2)
            table = Table(frame.filter(pl.any_horizontal(pl.exclude("row").is_not_null())), header)
            last = table[table.width - 1]
            if last.count() and may_be_cut:
                table.refuse(last.is_null(), "is cut short.")
            return table
    return load_table(data, lambda keys: names_links(keys) or columns[0] in keys)


def page_places(names: pl.Series, graph: Graph) -> Array:
    names = names.fill_null("")
    distinct = names.unique()
    places = graph.indices(unescaped(distinct).to_list())
    return places[names.cast(pl.Enum(distinct)).to_physical().to_numpy()]
