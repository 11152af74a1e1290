"""The programme as an LP or MPS file, for any other solver."""

from functools import partial
from pathlib import Path
from typing import Any

from pr_models.errors import InputError, notices
from pr_models.files.own_files import is_unedited, stamped
from pr_models.files.writing import check_file, replacing
from pr_models.formulations.translation.model_files import Tableau, lp_text, mps_text
from pr_models.mdp.problem import MDP, is_mdp
from pr_models.problems.problem import Problem, as_problem, model_of
from pr_models.solvers.native.layouts import check_form, layout_of, refuse_curved
from pr_models.solvers.native.mdp import MDPProgramme

_WRITERS = {".lp": lp_text, ".mps": mps_text}
_COMMENT_MARKS = {".lp": "\\", ".mps": "*"}


def export(
    problem: Problem | MDP,
    path: str | Path,
    *,
    whole: bool = False,
    minimize: bool | None = None,
    form: str = "sparse",
    **criterion: Any,
) -> None:
    """Write the programme to a file that ends in `.lp` or `.mps`.

    Variables are `n` times the probabilities. They are named like `flow(a.html,b.html)`, by the
    end of each page's name in letters, digits and dots. Pages that this would confuse also get
    their place in `graph.names`, as in `mass(a_b~3)`.

    Args:
        whole: add a binary for each link. Otherwise links controls are relaxed, unless the problem
            counts links. For an `MDP`, add one for each action.
        minimize: negate a maximised objective, for readers of MPS that ignore `OBJSENSE`. For an
            `MDP` it means what it does in `solve_mdp`: that the rewards are costs.
        form: "sparse", or "reduced" to eliminate the uncontrolled pages.
        criterion: for an `MDP`, the keywords of `solve_mdp`.

    Example:
        >>> from pathlib import Path
        >>> pr.export(pr.instances.load("nine-pages"), "nine.lp")
        >>> "flow(4,1)" in Path("nine.lp").read_text()
        True
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in _WRITERS:
        raise InputError(f"{path}: the name must end in .lp or .mps.")
    check_form(form, isinstance(problem, MDP))
    if form == "dense":
        raise InputError(
            'the dense form is for to_cvxpy and to_pyomo: export "sparse" or "reduced".'
        )
    check_file(path)
    if is_mdp(problem, criterion):
        programme = MDPProgramme(problem, whole, minimize=minimize, **criterion).programme
        remedy = "write a .lp file"
    else:
        problem = as_problem(problem)
        refuse_curved(model_of(problem), "an LP or MPS file")
        programme = layout_of(problem, whole, form).programme
        remedy = "write a .lp file, or add --minimize (in Python, minimize=True)"
    maximize = programme.sense > 0 and not minimize
    text = "".join(_WRITERS[suffix](Tableau.of(programme, maximize)))
    mark = _COMMENT_MARKS[suffix]
    with replacing(path, partial(is_unedited, mark=mark)) as file:
        file.write(stamped(text, mark))
    if maximize and suffix == ".mps":
        notices.warning(
            f"{path} is a maximisation, which MPS states by OBJSENSE. CBC ignores that and "
            f"minimises, and GLPK refuses it. For them, {remedy}."
        )
    elif programme.sense > 0 and not maximize:
        notices.info(f"{path} minimises the negated objective: change the sign of its optimum.")
