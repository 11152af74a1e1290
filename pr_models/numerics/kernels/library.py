"""Call the kernels with NumPy arrays, as in `kernels.search_back(arrivals, state, usable, steps)`.

cffi takes the types from `kernels.h`, so the two sides cannot disagree. A struct is given as a
tuple of its fields. An input array is converted to its declared type, and an output must have it
already. The global interpreter lock is released during a call.
"""

import tempfile
import threading
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from pr_models.errors import Error, notices
from pr_models.numerics.kernels import build

_NO_MEMORY = -1
#: The NumPy type of each kind of array, under the name that cffi gives to its items.
_INPUTS = {f"struct const_{name}": np.dtype(dtype) for name, dtype in build.DTYPES.items()}
_OUTPUTS = {"_Bool": np.dtype(bool)} | {name: np.dtype(d) for name, d in build.DTYPES.items()}
_LOADING = threading.Lock()


class _Kernels:
    """The library is loaded when the first kernel is asked for."""

    def __getattr__(self, name: str) -> Callable[..., int]:
        if name.startswith("_"):
            raise AttributeError(name)
        with _LOADING:
            ffi, library = _library()
        kernel = partial(_call, ffi, getattr(library, name))
        setattr(self, name, kernel)
        return kernel


kernels = _Kernels()


def _call(ffi: Any, function: Any, *arguments: Any) -> int:
    alive: list[Any] = []
    typed = zip(ffi.typeof(function).args, arguments, strict=True)
    result = function(*[_to_c(ffi, ctype, value, alive) for ctype, value in typed])
    if result == _NO_MEMORY:
        raise MemoryError
    return result


def _to_c(ffi: Any, ctype: Any, value: Any, alive: list[Any]) -> Any:
    """A number or a pointer. Arrays are added to `alive`, since a struct does not own them."""
    if ctype.kind == "primitive":
        return value.item() if isinstance(value, np.generic) else value
    item = ctype.item.cname
    if item in _INPUTS:
        value = value.astype(_INPUTS[item], order="C", casting="same_kind", copy=False)
    elif item not in _OUTPUTS:
        fields = zip(ctype.item.fields, value, strict=True)
        return ffi.new(ctype, [_to_c(ffi, field.type, part, alive) for (_, field), part in fields])
    elif value.dtype != _OUTPUTS[item] or not value.flags.carray:
        raise TypeError(f"an output must be a contiguous, writable array of {_OUTPUTS[item]}.")
    alive.append(value)
    return ffi.from_buffer(ctype, value)


@cache
def _library() -> tuple[Any, Any]:
    """An installation brings its library. A clone lacks it once the sources have changed."""
    library = build.SOURCES / build.library_name()
    if library.exists() and library.with_suffix(build.DECLARATIONS).exists():
        return _opened(library)
    notices.warning("The kernels have changed since they were compiled, so they are compiled now.")
    try:
        try:
            return _opened(build.build(build.SOURCES))
        except OSError:  # the clone is read-only
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                return _opened(build.build(Path(folder)))
    except build.BuildError as error:
        raise Error(str(error)) from None


def _opened(library: Path) -> tuple[Any, Any]:
    """cffi's `FFI` object, and the library."""
    module: dict[str, Any] = {}
    exec(library.with_suffix(build.DECLARATIONS).read_bytes(), module)
    return module["ffi"], module["ffi"].dlopen(str(library))
