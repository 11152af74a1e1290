"""Write a result folder: `result.json`, `changes.csv`, `certificate.json` and `report.html`.

The commands add the problem, and its inputs as they were read. The write is atomic, and replaces
nothing but our own files.
"""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import ExitStack
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pr_models import __version__
from pr_models.display.formatting import fraction_text
from pr_models.errors import InfeasibleError, InputError, notices
from pr_models.files import own_files as own
from pr_models.files.own_files import CERTIFICATE, CHANGES, PROBLEM, REPORT, RESULT, TELEPORT
from pr_models.files.safe_csv import Coded, as_csv, for_spreadsheets
from pr_models.files.writing import check_writable, move_all, reporting, scratch_folder
from pr_models.io.fingerprint import fingerprint
from pr_models.language.controls import are_related, reasons_of
from pr_models.language.counting import choice_text
from pr_models.numerics.threads import both
from pr_models.problems.problem import Problem, model_of
from pr_models.report.view import View
from pr_models.results.certificate import KINDS, Certificate, RatioCertificate, shared_fields
from pr_models.results.changes import ACTIONS, ADD, arrays_of, choice_of_changes
from pr_models.web.graph import is_site

if TYPE_CHECKING:
    from pr_models.io.inputs import Inputs
    from pr_models.results.solution import Solution

#: Earlier formats are read as they stand, but for certificates, which their reader migrates.
FORMAT = 4
_NAMES = {kind: name for name, kind in KINDS.items()}
NATIVE_OBJECTIVE = "native_objective"
_NOT_RECHECKED = "The status, bound and gap are as the solver reports them, NOT rechecked."
_HEAD = {"format": FORMAT, "program": own.PROGRAM, "version": __version__}
_RESULT_FIELDS = (
    *("status", "method", "value", "baseline", "bound", "gap"),
    *("bound_source", "checked_bound", "requested_gap", "relaxed"),
)
#: Every solution has these files.
_USUAL = (RESULT, CHANGES, CERTIFICATE, REPORT, own.CHECKSUMS)


def result_record(solution: Solution) -> dict[str, Any]:
    return {
        **_HEAD,
        **{name: getattr(solution, name) for name in _RESULT_FIELDS},
        "exact": None if solution.exact is None else fraction_text(solution.exact),
        "changes": len(solution.changes),
        **({} if model_of(solution.problem).ties is None else {"chosen": solution.chosen}),
        "constraints": {name: _plain(result) for name, result in solution.constraints.items()},
        "notes": list(solution.notes),
        **_native_record(solution),
    }


def _native_record(solution: Solution) -> dict[str, Any]:
    """What marks a result whose objective no problem states, and which `verify` must refuse."""
    objective = solution.native_objective
    if objective is None:
        return {}
    verb = "maximize" if objective.sense > 0 else "minimize"
    record = {NATIVE_OBJECTIVE: f"{verb} {objective.text}"}
    if solution.bound_source == "solver":
        record["warning"] = _NOT_RECHECKED
    return record


def refusal_record(error: InfeasibleError) -> dict[str, Any]:
    proof = {"conflict": list(error.conflict), "shortfall": error.shortfall}
    return {**_HEAD, "status": "infeasible", **proof}


def _certificate_file(problem: Problem, certificate: Certificate) -> bytes:
    head = {"format": FORMAT, "program": own.PROGRAM, "problem": fingerprint(problem)}
    return to_json(head | _plain(certificate), None).encode()


def _plain(part: Any) -> Any:
    """A certificate or a constraint's result, or a part of one, in the types of JSON."""
    if is_dataclass(part):
        names = [field.name for field in fields(part)]
        if isinstance(part, RatioCertificate):
            names = [name for name in names if name not in shared_fields(part)]
        kind = {"kind": _NAMES[type(part)]} if type(part) in _NAMES else {}
        return kind | {name: _plain(getattr(part, name)) for name in names}
    if isinstance(part, Mapping):
        return dict(part)
    if isinstance(part, tuple):
        return list(map(_plain, part))
    return part.tolist() if isinstance(part, np.ndarray) else part


def to_json(record: Any, indent: int | None = 2) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    try:
        return json.dumps(record, indent=indent, allow_nan=False) + "\n"
    except ValueError:
        return to_json(json.loads(json.dumps(record), parse_constant=lambda _: None), indent)


def write_result(
    solution: Solution,
    folder: Path,
    inputs: Inputs | None = None,
    with_report: bool = True,
    view_of: Callable[[Solution], View] | None = None,
) -> None:
    view = (view_of or _view_of)(solution)

    def files() -> Iterator[tuple[str, bytes]]:
        yield from view.files().items()
        if with_report:
            from pr_models.report.html import report

            yield REPORT, report(view).encode()
        yield CHANGES, for_spreadsheets(_change_columns(solution) | view.columns())
        allowed = model_of(solution.problem).teleport
        if allowed is not None:
            shares = {"share": solution.teleport, "before": allowed.present}
            yield TELEPORT, as_csv({"page": solution.problem.graph.names, **shares})
        if solution.native_objective is None or np.isfinite(solution.checked_bound):
            yield CERTIFICATE, _certificate_file(solution.problem, solution.certificate)
        yield RESULT, to_json(result_record(solution)).encode()

    _publish(folder, files(), inputs, solution.problem)


def _view_of(solution: Solution) -> View:
    if is_site(solution.problem.graph) or are_related(solution.problem.controls):
        from pr_models.site.view import SiteView

        return SiteView(solution)
    return View(solution)


def _change_columns(solution: Solution) -> dict[str, Any]:
    names, changes = solution.problem.graph.names, arrays_of(solution.changes)
    columns = changes._asdict() | {
        "source": Coded(names, changes.source),
        "target": Coded(names, changes.target),
        "action": Coded(ACTIONS, changes.action),
    }
    model = model_of(solution.problem)
    if not model.action_sets.has_unit_weights:
        # Each link's weight in the new graph, where a reweighted page's weights are its shares.
        new = model.action_sets.weights_of(changes.source, changes.target)
        columns["weight"] = np.where(changes.action == ADD, new, changes.share)
    if model.ties is not None:
        choices, places = np.unique(choice_of_changes(model, solution.changes), return_inverse=True)
        texts = ["-" if k < 0 else choice_text(model.ties.name(k)) for k in choices.tolist()]
        columns["choice"] = np.array(texts, object)[places]
    return columns


def write_refusal(
    problem: Problem, error: InfeasibleError, folder: Path, inputs: Inputs | None = None
) -> None:
    """Write that the problem is infeasible, with the proof."""
    files = {
        CERTIFICATE: _certificate_file(problem, error.certificate),
        RESULT: to_json(refusal_record(error)).encode(),
    }
    _publish(folder, files.items(), inputs, problem)


def check_room_for(problem: Problem, folder: Path, inputs: Inputs | None) -> None:
    """Before solving, refuse a folder where one of the less usual files could not be written."""
    names = [own.INPUTS] if inputs and inputs.statement else []
    if reasons_of(problem.controls):
        names.extend(own.PATCHES)
    check_folder(folder, names if model_of(problem).teleport is None else [*names, TELEPORT])


def check_folder(folder: Path, names: Iterable[str] = _USUAL) -> None:
    """Refuse a place that cannot be written, or where one of the names is a file of the user's."""
    with reporting(folder):
        for place in (folder, *folder.parents):
            if os.path.lexists(place) and not place.is_dir():
                raise InputError(
                    f"{place} is a file, and a result is a folder: choose another name."
                )
        _refuse_foreign(folder, names, own.own_files(folder))
        absolute = folder.resolve()
        existing = next(place for place in (absolute, *absolute.parents) if place.exists())
        check_writable(absolute, existing)


def _publish(
    folder: Path, files: Iterable[tuple[str, bytes]], inputs: Inputs | None, problem: Problem
) -> None:
    """Have the files written aside, and move them in only when all are complete."""

    def fill(draft: Path) -> None:
        for name, data in files:
            (draft / name).write_bytes(data)

    check_folder(folder, ())
    with reporting(folder), ExitStack() as undo:
        if not folder.exists():
            folder.mkdir(parents=True, exist_ok=True)
            undo.callback(folder.rmdir)
        with scratch_folder(folder / RESULT) as draft:
            if inputs and inputs.statement:
                both(lambda: fill(draft), lambda: inputs.write(draft), problem.graph.link_count)
            else:
                fill(draft)
            _move_in(draft, folder, inputs.paths if inputs else ())
        undo.pop_all()


def _move_in(draft: Path, folder: Path, inputs: Collection[Path]) -> None:
    """An earlier result's files go, unless the new one lacks them and has read them as `inputs`."""
    ours = own.own_files(folder)
    if (draft / PROBLEM).exists() and os.path.lexists(folder / PROBLEM) and PROBLEM not in ours:
        notices.info(f"{folder / PROBLEM} is your own, so it stays as it is.")
        (draft / PROBLEM).unlink()
    (draft / own.CHECKSUMS).write_bytes(own.checksums(draft))
    new = [name for name in own.RESULT_FILES if (draft / name).exists()]
    _refuse_foreign(folder, new, ours)
    old = [name for name in ours if name in new or (folder / name).resolve() not in inputs]
    # The checksums leave last and arrive first, so a killed run leaves only known files.
    old.sort(key=own.RESULT_FILES.index)
    leaving = [(folder / name, draft / f"old-{name}") for name in old]
    arriving = [(draft / name, folder / name) for name in reversed(new)]
    move_all([*leaving, *arriving])


def _refuse_foreign(folder: Path, names: Iterable[str], ours: Collection[str]) -> None:
    for name in names:
        if os.path.lexists(folder / name) and name not in ours:
            raise InputError(
                f"{folder / name} is not part of an earlier result, or has been edited since, so "
                "it is not overwritten. Choose another folder, or rename the file."
            )
