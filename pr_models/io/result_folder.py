"""Put a result into a folder: atomically, and in place of nothing but our own files."""

import os
from collections.abc import Callable, Collection, Iterable
from contextlib import ExitStack
from pathlib import Path

from pr_models.errors import InputError, notices
from pr_models.files.own_files import (
    CERTIFICATE,
    CHANGES,
    CHECKSUMS,
    PROBLEM,
    REPORT,
    RESULT,
    RESULT_FILES,
    checksums,
    own_files,
)
from pr_models.files.writing import check_writable, move_all, reporting, scratch_folder

#: Every solution has these files.
_USUAL = (RESULT, CHANGES, CERTIFICATE, REPORT, CHECKSUMS)


def check_folder(folder: Path, names: Iterable[str] = _USUAL) -> None:
    """Refuse a place that cannot be written, or where one of the names is a file of the user's."""
    with reporting(folder):
        for place in (folder, *folder.parents):
            if os.path.lexists(place) and not place.is_dir():
                raise InputError(
                    f"{place} is a file, and a result is a folder: choose another name."
                )
        _refuse_foreign(folder, names, own_files(folder))
        absolute = folder.resolve()
        existing = next(place for place in (absolute, *absolute.parents) if place.exists())
        check_writable(absolute, existing)


def publish(folder: Path, fill: Callable[[Path], None], inputs: Collection[Path] = ()) -> None:
    """Have the files written aside, and move them in only when all are complete.

    An earlier result's files go, unless the new one lacks them and has read them as `inputs`.
    """
    check_folder(folder, ())
    with reporting(folder), ExitStack() as undo:
        if not folder.exists():
            folder.mkdir(parents=True, exist_ok=True)
            undo.callback(folder.rmdir)
        with scratch_folder(folder / RESULT) as draft:
            fill(draft)
            own = own_files(folder)
            _spare_the_users_problem(folder, draft, own)
            (draft / CHECKSUMS).write_bytes(checksums(draft))
            new = [name for name in RESULT_FILES if (draft / name).exists()]
            _refuse_foreign(folder, new, own)
            old = [name for name in own if name in new or (folder / name).resolve() not in inputs]
            # The checksums leave last and arrive first, so a killed run leaves only known files.
            old.sort(key=RESULT_FILES.index)
            leaving = [(folder / name, draft / f"old-{name}") for name in old]
            arriving = [(draft / name, folder / name) for name in reversed(new)]
            move_all([*leaving, *arriving])
        undo.pop_all()


def _refuse_foreign(folder: Path, names: Iterable[str], own: Collection[str]) -> None:
    for name in names:
        if os.path.lexists(folder / name) and name not in own:
            raise InputError(
                f"{folder / name} is not part of an earlier result, or has been edited since, so "
                "it is not overwritten. Choose another folder, or rename the file."
            )


def _spare_the_users_problem(folder: Path, draft: Path, own: Collection[str]) -> None:
    if (draft / PROBLEM).exists() and os.path.lexists(folder / PROBLEM) and PROBLEM not in own:
        notices.info(f"{folder / PROBLEM} is your own, so it stays as it is.")
        (draft / PROBLEM).unlink()
