"""Two of SciPy's special functions. Few problems need them, so SciPy's module is loaded on use."""

from typing import Any

import scipy


def entr(x: Any) -> Any:
    """`−x log x`."""
    return scipy.special.entr(x)


def kl_div(x: Any, y: Any) -> Any:
    """`x log(x / y) − x + y`."""
    return scipy.special.kl_div(x, y)
