"""The problem of a result folder: from its sources if they are unchanged, and else as stored."""

from pathlib import Path

from pr_models.errors import InputError
from pr_models.files.own_files import CERTIFICATE, INPUTS, PROBLEM, RESULT
from pr_models.io.fingerprint import fingerprint
from pr_models.io.inputs import Inputs
from pr_models.io.problem_files import problem_in, stated_in
from pr_models.io.record import Record
from pr_models.problems.problem import Problem

#: Results of earlier formats come from readers that misread some inputs, and store none.
_FIRST_TO_STORE_INPUTS = 3


def problem_of_result(folder: Path) -> tuple[Problem, tuple[str, ...]]:
    """The problem, and a remark if the stored inputs were used."""
    document, base = stated_in(folder / PROBLEM)
    digest = Record.read(folder / CERTIFICATE).get("problem", str)
    has_archive = (folder / INPUTS).is_file()
    try:
        problem = problem_in(document, Inputs(base), folder / PROBLEM)
    except InputError as error:
        if not has_archive:
            raise InputError(f"{error}{on_earlier_readers(Record.read(folder / RESULT))}") from None
        cause = f"the sources cannot be read ({str(error).splitlines()[0]})"
    else:
        if not has_archive or fingerprint(problem) == digest:
            return problem, ()
        cause = "the sources have changed, or are now read differently"
    stored = Inputs(base, folder / INPUTS, only_stored=True)
    remark = f"the graph and tables are those stored in {INPUTS}, since {cause}"
    return problem_in(document, stored, folder / PROBLEM), (remark,)


def on_earlier_readers(result: Record) -> str:
    """A sentence to follow a complaint that the problem is not the result's."""
    if result.get("format", int) >= _FIRST_TO_STORE_INPUTS:
        return ""
    return (
        " The result is from an earlier release, which did not store its inputs. If they have not "
        "changed, that release misread them, and the misreading has since been mended: solve again."
    )
