"""A column of numbers, with a decimal point or a decimal comma, and perhaps a currency."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import polars as pl

from pr_models.files.tables import Table
from pr_models.numerics.arrays import Array

_GROUPED = r"^[+-]?[1-9]\d{0,2}(MARK\d{3})+"
_CURRENCY = r"[A-Z]{0,3}\p{Sc}|USD|EUR|GBP|JPY|CNY|INR|CAD|AUD|CHF|BRL|SEK|NOK|DKK|PLN|kr\.?|zł|Kč"
#: Where these signs come first, a comma before three digits groups thousands.
_WHOLE_AMOUNT = r"^[$£¥₹]\s*[1-9]\d{0,2},\d{3}$"


def looks_numeric(cells: pl.Series) -> pl.Series:
    return _plain(cells).str.contains(r"^[+-]?[\d.,]*\d[\d.,]*([eE][+-]?\d+)?%?$").fill_null(False)


def numeric_columns(table: Table, among: Iterable[int]) -> list[int]:
    """Those with only numbers; or else with mostly numbers, so that an error can name the rest."""
    flags = {k: looks_numeric(table[k].drop_nulls()) for k in among if table[k].count()}
    clean = [k for k, cells in flags.items() if cells.all()]
    return clean or [k for k, cells in flags.items() if 2 * cells.sum() > len(cells)]


def numbers(table: Table, column: int, are_counts: bool = False) -> Array:
    """The column's values. One convention must fit all of it, and ambiguity is an error.

    In counts, a mark before three digits groups thousands.
    """
    table.refuse(table[column].is_null(), "the number is missing: fill it in, or delete the row.")
    cells = _plain(table[column])
    signs = table[column].str.extract(f"({_CURRENCY})")
    are_amounts = signs.count() > 0
    if are_amounts:
        first = signs.drop_nulls()[0]
        table.refuse(signs != first, f'"{{}}" is not in {first}: use one currency.', column)
        cells = cells.zip_with(~table[column].str.contains(_WHOLE_AMOUNT), cells + ".0")
    elif are_counts and cells.str.contains(r"^(\d+|[1-9]\d{0,2}([.,]\d{3})+)$").all():
        cells = cells.str.replace_all("[.,]", "")
    percent = cells.str.ends_with("%")
    cells = cells.str.strip_suffix("%")
    point = _read(cells, r"\.", ",")
    comma = _read(cells, ",", r"\.")
    complaint = '"{}" is not a finite number: write it like 1234.5.'
    table.refuse(point.is_null() & comma.is_null(), complaint, column)
    if point.null_count() and comma.null_count():
        complaint = '"{}" has a decimal comma, while other rows have a point: use one of them.'
        table.refuse(point.is_null(), complaint, column)
    if not point.null_count() and not comma.null_count():
        # Only the usual convention of a file's separator settles a number like 1.234. It settles
        # no amount, since money seldom has three decimals.
        usual = "," if table.separator == ";" else "."
        ambiguous = (point != comma) & (~cells.str.contains(usual, literal=True) | are_amounts)
        complaint = '"{}" may or may not mean thousands: drop the mark, or add a decimal digit.'
        table.refuse(ambiguous, complaint, column)
        point = comma if usual == "," else point
    values = comma if point.null_count() else point
    return values.to_numpy() / np.where(percent.to_numpy(), 100, 1)


def optional_numbers(table: Table, column: int | None) -> Array:
    """NaN for an empty cell, and everywhere if there is no such column."""
    values = np.full(len(table.frame), np.nan)
    if column is not None and table[column].count():
        is_given = table[column].is_not_null()
        filled = replace(table, frame=table.frame.filter(is_given))
        values[is_given.to_numpy()] = numbers(filled, column)
    return values


def _plain(cells: pl.Series) -> pl.Series:
    cells = cells.str.replace(rf"^([+−-]?)(?:{_CURRENCY})\s*|\s*(?:{_CURRENCY})$", "$1")
    ungrouped = cells.str.replace_all(r"(\d)[ '’\u{a0}\u{202f}](\d{3})", "$1$2")
    return ungrouped.str.replace("−", "-").str.replace(r"\s+%$", "%")


def _read(cells: pl.Series, decimal: str, thousands: str) -> pl.Series:
    """The values under one convention; null where a cell does not fit it."""
    fits = ~cells.str.contains(thousands)
    fits |= cells.str.contains(_GROUPED.replace("MARK", thousands) + rf"({decimal}\d*)?$")
    text = cells.str.replace_all(thousands, "").str.replace(decimal, ".")
    values = text.cast(pl.Float64, strict=False)
    return pl.select(pl.when(fits & values.is_finite()).then(values)).to_series()
