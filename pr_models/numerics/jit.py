"""Compile a kernel only once that pays.

Importing Numba and loading a cached kernel takes about half a second, and the first compilation
over ten seconds. A kernel is therefore interpreted until it has done about that much work, or meets
an input that would take that long. Both ways run the same source.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])

#: Steps of an inner loop that are interpreted before a kernel is loaded, or compiled.
WORK_BEFORE_LOADING, WORK_BEFORE_COMPILING = 500_000, 10_000_000

_helpers: list[tuple[Callable[..., Any], dict[str, Any]]] = []
_lock = threading.Lock()


def helper(**options: Any) -> Callable[[F], F]:
    """Mark a function that kernels call. It must be in their file, which keys Numba's cache."""

    def mark(function: F) -> F:
        _helpers.append((function, options))
        return function

    return mark


class Kernel:
    """A function whose first argument, on a call, is an estimate of the steps it will take."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self.spent = 0.0
        self.compiled: Callable[..., Any] | None = None

    def __call__(self, work: float, *arguments: Any) -> Any:
        self.spent += work
        if self.spent <= WORK_BEFORE_LOADING or self.spent <= self._patience:
            return self.function(*arguments)
        with _lock:
            self.compiled = self.compiled or _compile(self.function)
        return self.compiled(*arguments)

    @cached_property
    def _patience(self) -> float:
        source = Path(self.function.__code__.co_filename)
        cached = source.parent.glob(f"__pycache__/{source.stem}.{self.function.__name__}-*.nbi")
        return WORK_BEFORE_LOADING if any(cached) else WORK_BEFORE_COMPILING


def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    import numba
    from numba.extending import register_jitable

    while _helpers:
        waiting, options = _helpers.pop()
        register_jitable(error_model="numpy", **options)(waiting)
    try:
        return numba.njit(function, cache=True, nogil=True, error_model="numpy")
    except RuntimeError:  # no folder for the cache can be written
        return numba.njit(function, nogil=True, error_model="numpy")
