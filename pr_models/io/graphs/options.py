"""The options of `read_graph`, which problem files and the command line share."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from pr_models.errors import InputError, number, one_of

#: The values of each option that is a choice; the first is the default.
CHOICES = {
    "repeats": ("merge", "count"),
    "self_links": ("keep", "drop"),
    "link_types": ("hyperlinks", "all"),
    "nofollow": ("drop", "keep"),
    "fragments": ("strip", "keep"),
    "redirects": ("follow", "ignore"),
    "external": ("keep", "drop"),
    "canonicals": ("ignore", "follow"),
}
#: What `position_weights = true` stands for. These are conventions, and no measurements.
POSITION_WEIGHTS = {"aside": 0.5, "sidebar": 0.5, "header": 0.25, "navigation": 0.25, "footer": 0.1}
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}


@dataclass(frozen=True)
class ReadOptions:
    """None stands for "not given", so that an option that cannot apply can be refused."""

    format: str | None = None
    encoding: str | None = None
    separator: str | None = None
    sheet: str | None = None
    header: bool | None = None
    source: str | int | None = None
    target: str | int | None = None
    weight: str | int | bool | None = None
    directed: bool | None = None
    repeats: str | None = None
    self_links: str | None = None
    link_types: str | None = None
    nofollow: str | None = None
    fragments: str | None = None
    redirects: str | None = None
    external: str | None = None
    positions: Sequence[str] | None = None
    base_url: str | None = None
    canonicals: str | None = None
    position_weights: Mapping[str, float] | None = None
    pages: str | None = None

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> ReadOptions:
        known = [field.name for field in fields(cls)]
        values = {key: value for key, value in given.items() if value is not None}
        for key in values:
            one_of("reading option", key, known)
        return cls(**{key: _checked(key, value) for key, value in values.items()})

    def choice(self, name: str) -> str:
        return getattr(self, name) or CHOICES[name][0]


def _checked(key: str, value: Any) -> Any:
    if key == "self_links" and isinstance(value, bool):
        return "keep" if value else "drop"
    if key in CHOICES:
        return one_of(key, value, CHOICES[key])
    if key == "positions":
        value = [value] if isinstance(value, str) else value
        if not isinstance(value, list | tuple) or not all(isinstance(v, str) for v in value):
            raise InputError(f'positions is {value!r}: give a list like ["content"].')
        return tuple(value)
    if key == "position_weights":
        return _position_weights(value)
    if key == "pages" and isinstance(value, os.PathLike):
        return os.fspath(value)
    if key in ("header", "directed"):
        if not isinstance(value, bool):
            raise InputError(f"{key} is {value!r}: give true or false.")
    elif not isinstance(value, str | int if key in ("source", "target", "weight") else str):
        raise InputError(f"{key} is {value!r}: give text.")
    return _separator(str(value)) if key == "separator" else value


def _separator(text: str) -> str:
    mark = _SEPARATORS.get(text, text)
    if len(mark.encode()) != 1 or mark in '"\r\n\0':
        raise InputError(f'separator is "{mark}": give one character, "tab" or "space".')
    return mark


def _position_weights(value: Any) -> Mapping[str, float] | None:
    if isinstance(value, bool):
        return POSITION_WEIGHTS if value else None
    if not isinstance(value, Mapping):
        raise InputError(f"position_weights is {value!r}: give true, or weights like footer = 0.1.")
    return {str(k).lower(): number(f"the weight of {k}", weight, 0) for k, weight in value.items()}
