"""Call the kernels with NumPy arrays, as in `kernels.copy_rows(matrix, keep, copy)`.

The types come from `kernels.h`, so the two sides cannot disagree. A record is given as a tuple of
its fields. An input array is converted to its declared type, and an output must have it already.
The interpreter's lock is released during a call.
"""

from __future__ import annotations

import ctypes
import re
import tempfile
import threading
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pr_models.errors import Error, notices
from pr_models.numerics.kernels.build import SOURCES, BuildError, build, library_name

_NUMBERS: dict[str, Any] = {
    "bool": ctypes.c_bool,
    "double": ctypes.c_double,
    "int8_t": ctypes.c_int8,
    "int32_t": ctypes.c_int32,
    "int64_t": ctypes.c_int64,
}
_DTYPES = {name: np.dtype(number) for name, number in _NUMBERS.items()}
_NO_MEMORY = -1

_DECLARATION = re.compile(r"(const )?(\w+) (\*?)(\w+)")
_RECORD = re.compile(r"typedef struct \{([^}]*)\} (\w+);")
_KERNEL = re.compile(r"^KERNEL (\w+)\(([^)]*)\);", re.MULTILINE)


class _Declaration(NamedTuple):
    """A field or a parameter."""

    const: str
    kind: str
    star: str
    name: str

    @property
    def ctype(self) -> Any:
        return ctypes.c_void_p if self.star else _NUMBERS[self.kind]


class _Kernels:
    """The library is loaded when the first kernel is asked for."""

    def __init__(self) -> None:
        self._lock = threading.Lock()

    def __getattr__(self, name: str) -> Callable[..., int]:
        if name not in _signatures():
            raise AttributeError(name)
        with self._lock:
            function = _library()[name]
        function.argtypes = [parameter.ctype for parameter in _signatures()[name]]
        function.restype = ctypes.c_int64
        kernel = partial(_call, function, _signatures()[name])
        setattr(self, name, kernel)
        return kernel


kernels = _Kernels()


def _call(function: Any, parameters: list[_Declaration], *arguments: Any) -> int:
    alive: list[Any] = []
    result = function(*_converted(parameters, arguments, alive))
    if result == _NO_MEMORY:
        raise MemoryError
    return int(result)


def _converted(
    declarations: list[_Declaration], values: Sequence[Any], alive: list[Any]
) -> list[Any]:
    """Numbers and addresses. What an address points to is added to `alive`, to outlast the call."""
    converted = []
    for declaration, value in zip(declarations, values, strict=True):
        if not declaration.star:
            converted.append(value.item() if isinstance(value, np.generic) else value)
        elif declaration.kind in _NUMBERS:
            alive.append(_array(declaration, value))
            converted.append(alive[-1].ctypes.data)
        else:
            record, fields = _records()[declaration.kind]
            filled = record(*_converted(fields, value, alive))
            alive.append(filled)
            converted.append(ctypes.addressof(filled))
    return converted


def _array(declaration: _Declaration, value: Any) -> Any:
    dtype = _DTYPES[declaration.kind]
    if declaration.const:
        return value.astype(dtype, order="C", casting="same_kind", copy=False)
    if value.dtype != dtype or not value.flags.carray:
        raise TypeError(f"{declaration.name} must be a contiguous, writable array of {dtype}.")
    return value


@cache
def _header() -> str:
    return (SOURCES / "kernels.h").read_text(encoding="utf-8")


def _declarations(text: str) -> list[_Declaration]:
    return [_Declaration(*parts) for parts in _DECLARATION.findall(text)]


@cache
def _signatures() -> dict[str, list[_Declaration]]:
    return {name: _declarations(parameters) for name, parameters in _KERNEL.findall(_header())}


@cache
def _records() -> dict[str, tuple[Any, list[_Declaration]]]:
    records = {}
    for body, name in _RECORD.findall(_header()):
        fields = _declarations(body)
        layout = [(field.name, field.ctype) for field in fields]
        records[name] = type(name, (ctypes.Structure,), {"_fields_": layout}), fields
    return records


@cache
def _library() -> ctypes.CDLL:
    """An installation brings its library. A clone lacks it once the sources have changed."""
    library = SOURCES / library_name()
    if library.exists():
        return ctypes.CDLL(str(library))
    notices.warning("The kernels have changed since they were compiled, so they are compiled now.")
    try:
        return ctypes.CDLL(str(_built(SOURCES)))
    except OSError:  # the clone is read-only
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            return ctypes.CDLL(str(_built(Path(folder))))


def _built(folder: Path) -> Path:
    try:
        return build(folder)
    except BuildError as error:
        raise Error(str(error)) from None
