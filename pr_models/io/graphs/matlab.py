"""MATLAB files up to version 7, through SciPy."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from io import BytesIO
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError, one_of
from pr_models.io.graphs.assembly import Found, ReadReport
from pr_models.io.graphs.objects import is_matrix, of_matrix
from pr_models.io.graphs.options import ReadOptions


def of_matlab(data: bytes, options: ReadOptions, report: ReadReport) -> Found:
    """The file's one square matrix. Its one list of as many texts names the pages."""
    variables = _loaded(data)
    squares = [name for name, value in variables.items() if _is_square(value)]
    if not squares:
        raise InputError(
            f"holds no square matrix, only {', '.join(variables)[:200] or 'nothing'}. Save the "
            "links with sparse(source, target, 1, n, n)."
        )
    if options.sheet is None and len(squares) > 1:
        choices = ", or ".join(f'sheet = "{name}"' for name in squares[:8])
        raise InputError(f"holds {len(squares)} square matrices. Choose one with {choices}.")
    name = one_of("matrix", options.sheet or squares[0], squares)
    matrix = variables[name]
    lists = [value for value in variables.values() if _is_names(value, matrix.shape[0])]
    report.kind = f'the MATLAB matrix "{name}"'
    report.applies("sheet")
    # Moler's surfer, which made harvard500.mat, saves G and U, with a column for each source.
    if name == "G" and any(value is variables.get("U") for value in lists) and not options.source:
        options = replace(options, source="columns")
        report.remarks.append(
            'G and U are as the program surfer saves them, so a column is a source; source = "rows"'
            " reverses that."
        )
    found = of_matrix(matrix, options, report)
    return replace(found, names=list(lists[0])) if len(lists) == 1 else found


def _loaded(data: bytes) -> dict[str, Any]:
    import scipy.io

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # scipy-stubs does not know that loadmat takes an open file.
            nested = scipy.io.loadmat(BytesIO(data), simplify_cells=True)  # type: ignore[arg-type]
        variables = dict(_flattened(nested, ""))
        for value in variables.values():
            if isinstance(value, sp.csc_array | sp.csc_matrix):
                value.check_format()
    except Exception as error:  # SciPy reports damage in a dozen ways
        raise InputError(f"is no MATLAB file that can be read ({error}): save it again.") from None
    return variables


def _flattened(variables: dict[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """Fields of structures too, such as the Problem.A of the SuiteSparse collection."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        elif not name.startswith("__"):
            yield prefix + name, value


def _is_square(value: Any) -> bool:
    is_numeric = is_matrix(value) and value.dtype.kind in "biufc"
    return is_numeric and value.ndim == 2 and value.shape[0] == value.shape[1] > 1


def _is_names(value: Any, size: int) -> bool:
    is_list = isinstance(value, np.ndarray) and value.shape == (size,)
    return is_list and all(isinstance(name, str) for name in value) and len(set(value)) == size
