"""The programme as an LP or MPS file, for any other solver."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from pr_models.errors import InputError, notices
from pr_models.files.writing import check_file, replacing
from pr_models.formulations.model_files import Tableau, lp_text, mps_text
from pr_models.mdp.problem import MDP, is_process
from pr_models.problems.problem import Problem, model_of
from pr_models.solvers.native.user_programme import formulation_of, programme_of, refuse_nonlinear

_WRITERS = {".lp": lp_text, ".mps": mps_text}


def export(
    problem: Problem | MDP,
    path: str | Path,
    *,
    whole: bool = False,
    minimize: bool | None = None,
    **criterion: Any,
) -> None:
    """Write the programme to a file that ends in `.lp` or `.mps`.

    Variables are `n` times the probabilities. A page appears in a name as its place in
    `graph.names` and the end of its own name, reduced to letters and digits.

    Args:
        whole: add a binary for each link. Otherwise links controls are relaxed, unless the problem
            counts links.
        minimize: negate a maximised objective, for readers of MPS that ignore `OBJSENSE`. For an
            `MDP` it means what it does in `solve_mdp`: that the rewards are costs.
        criterion: for an `MDP`, the keywords of `solve_mdp`.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"{path}: the name must end in .lp or .mps.")
    check_file(path)
    if is_process(problem, criterion):
        programme = programme_of(problem, minimize=minimize, **criterion)
        remedy = "write a .lp file"
    else:
        assert isinstance(problem, Problem)
        refuse_nonlinear(model_of(problem).nonlinear, "an LP or MPS file")
        programme = formulation_of(problem, whole)[0].programme
        remedy = "write a .lp file, or add --minimize (in Python, minimize=True)"
    maximize = programme.sense > 0 and not minimize
    with replacing(path) as file:
        for text in _WRITERS[suffix](Tableau.of(programme, maximize)):
            file.write(text.encode())
    if maximize and suffix == ".mps":
        notices.warning(
            f"{path} is a maximisation, which MPS states by OBJSENSE. CBC ignores that and "
            f"minimises, and GLPK refuses it. For them, {remedy}."
        )
    elif programme.sense > 0 and not maximize:
        notices.info(f"{path} minimises the negated objective: change the sign of its optimum.")
