"""The one reader of stored JSON. Every number that it returns is finite, and of the type asked for.

JSON has no infinity, so the writer stores null in its place. A field that may be infinite is
tested with `is_null` first; anywhere else null is an error.
"""

from __future__ import annotations

import json
from itertools import chain
from pathlib import Path
from types import NoneType
from typing import Any

import numpy as np

from pr_models.errors import InputError, within
from pr_models.files.decoding import read_text, refusing
from pr_models.io.result_writer import FORMAT, NATIVE_OBJECTIVE
from pr_models.numerics.arrays import Array

#: Indices of pages are held as 32-bit integers.
_INDEX_LIMIT = 2**31


class Record:
    """A JSON object whose fields are checked as they are read."""

    def __init__(self, name: str, fields: Any) -> None:
        if not isinstance(fields, dict):
            raise InputError(f"{name} holds no JSON object.")
        self.name = name
        self.fields = fields

    @classmethod
    def read(cls, path: Path) -> Record:
        with within(path.name):
            text = read_text(path)
            try:
                record = cls("it", json.loads(text))
            except (RecursionError, ValueError):
                raise InputError("is cut short or damaged: it is no JSON object.") from None
            found = record.fields.get("format")
            if type(found) is not int or not 1 <= found <= FORMAT:
                raise InputError(
                    f"has format {found!r}, which is not known here: upgrade pr-models."
                )
            if NATIVE_OBJECTIVE in record.fields:
                raise InputError(
                    "cannot be rechecked: its objective exists only in a cvxpy or Pyomo model. "
                    "For a result that can be, write the objective with pr-models' expressions, "
                    "and pass it whole through the model's expression(…)."
                )
        return cls(path.name, record.fields)

    def is_null(self, key: str) -> bool:
        return key in self.fields and self.fields[key] is None

    def get(self, key: str, *types: type) -> Any:
        """Types must match exactly, so `true` is no integer."""
        value = self.fields.get(key)
        if type(value) not in types:
            raise InputError(f'{self.name}: "{key}" is missing or has the wrong type.')
        return value

    def part(self, key: str) -> Record:
        return Record(f"{self.name}: {key}", self.get(key, dict))

    def parts(self, key: str) -> list[Record]:
        return [Record(f"{self.name}: {key}", item) for item in self.get(key, list)]

    def number(self, key: str) -> float:
        return float(self._finite(key, [self.get(key, int, float, NoneType)])[0])

    def vector(self, key: str) -> Array:
        return self._finite(key, self.get(key, list))

    def table(self, key: str) -> Array:
        rows = self.get(key, list)
        if set(map(type, rows)) - {list} or len(set(map(len, rows))) > 1:
            raise InputError(f'{self.name}: "{key}" must be rows of equal length.')
        values = self._finite(key, list(chain.from_iterable(rows)))
        return values.reshape(len(rows), len(rows[0]) if rows else 1)

    def index(self, key: str) -> int:
        return int(self._indices(key, np.array([self.number(key)]))[0])

    def indices(self, key: str) -> Array:
        return self._indices(key, self.vector(key))

    def _finite(self, key: str, items: list[Any]) -> Array:
        complaint = f'{self.name}: "{key}" must hold finite numbers only.'
        if set(map(type, items)) - {int, float}:
            raise InputError(complaint)
        with refusing((OverflowError, ValueError), complaint):
            return np.asarray_chkfinite(items, float)

    def _indices(self, key: str, values: Array) -> Array:
        if not ((values >= 0) & (values < _INDEX_LIMIT) & (values == np.floor(values))).all():
            raise InputError(f'{self.name}: "{key}" must hold whole numbers, 0 or more.')
        return values.astype(int)
