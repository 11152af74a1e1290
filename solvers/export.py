"""The programme as an LP or MPS file, for any other solver."""

from __future__ import annotations

import re
import tempfile
from pathlib import Path
from typing import Any

import highspy
import numpy as np

from pr_models.errors import InputError
from pr_models.formulations.programme import Keys, Programme
from pr_models.mdp.process import MDP, is_process
from pr_models.problem import Problem
from pr_models.solvers.handover import formulation_of, refuse_curved
from pr_models.solvers.highs import Highs, as_lp
from pr_models.solvers.markov.tools import programme_of


def export(
    problem: Problem | MDP, path: str | Path, *, whole: bool = False, **criterion: Any
) -> None:
    """Write the programme to a file that ends in `.lp` or `.mps`.

    Links controls are relaxed, unless `whole` asks for binaries or the problem counts links.
    Variables are `n` times the probabilities. A page appears in a name as its place in
    `graph.names` and the end of its own name, reduced to letters and digits.
    """
    path = Path(path)
    if path.suffix.lower() not in (".lp", ".mps"):
        raise InputError(f"{path}: the name must end in .lp or .mps.")
    if is_process(problem, criterion):
        programme = programme_of(problem, **criterion)
    else:
        assert isinstance(problem, Problem)
        refuse_curved(problem._model.curved, "an LP or MPS file")
        programme = formulation_of(problem, whole)[0].programme
    lp = as_lp(programme)
    lp.col_names_ = _names(programme, {k: block.keys for k, block in programme.variables.items()})
    lp.row_names_ = _names(programme, {k: block.keys for k, block in programme.rows.items()})
    solver = Highs(programme).solver
    solver.passModel(lp)
    try:
        with tempfile.TemporaryDirectory(prefix=".pr-models-", dir=path.parent) as aside:
            draft = Path(aside, "model" + path.suffix.lower())
            if solver.writeModel(str(draft)) == highspy.HighsStatus.kError:
                raise OSError("HiGHS could not write it")
            draft.replace(path)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}.") from None


def _names(programme: Programme, blocks: dict[str, Keys]) -> list[str]:
    pages, names = _safe(programme.names), []
    for block, keys in blocks.items():
        parts = [_safe(key) if key.dtype.kind in "OU" else pages[key] for key in keys]
        names += ["__".join([block, *row]) for row in zip(*parts, strict=True)] if keys else [block]
    return names


def _safe(texts: object) -> np.ndarray:
    """Distinct names that no reader of model files can take for anything else."""
    listed = np.asarray(texts).tolist()
    ends = (re.sub(r"[^A-Za-z0-9]+", "_", text)[-40:].strip("_") for text in listed)
    return np.array([f"{place}_{end}".rstrip("_") for place, end in enumerate(ends)], object)
