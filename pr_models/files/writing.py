"""Atomic writes, of one file or of several: fill a `scratch_folder`, and then `move_all`."""

import itertools
import os
import shutil
import tempfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

from pr_models.errors import InputError, notices

_SCRATCH = ".pr-models-scratch-"


@contextmanager
def reporting(path: Path) -> Iterator[None]:
    """Turn a failure to write there into an error that names the place."""
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. Choose another place."
        ) from None


def check_writable(path: Path, folder: Path) -> None:
    """Raise the `OSError` of a path that cannot be named, or of a folder that takes no file."""
    with suppress(FileNotFoundError):
        path.stat()
    with tempfile.TemporaryFile(dir=folder) as trial:
        trial.write(b"\n")


@contextmanager
def scratch_folder(target: Path) -> Iterator[Path]:
    """Beside the target, so that what is written in it can be moved there in one step.

    A killed run leaves its own behind, and the next run that writes this target removes it.
    """
    prefix = f"{_SCRATCH}{zlib.crc32(os.fsencode(target.name)):08x}-"
    with tempfile.TemporaryDirectory(prefix=prefix, dir=target.parent) as scratch:
        yield Path(scratch)
    for leftover in target.parent.glob(f"{prefix}*"):
        shutil.rmtree(leftover, ignore_errors=True)  # it may be another user's


def move_all(moves: Iterable[tuple[Path, Path]]) -> None:
    """Move each file to its place, in order. If that is cut short, move them back."""
    with ExitStack() as undo:
        for source, place in moves:
            source.replace(place)
            undo.callback(place.replace, source)
        undo.pop_all()


def check_file(path: Path) -> None:
    """Refuse a path at which `replacing` would fail."""
    target = Path(os.path.realpath(path))
    with reporting(path):
        if target.exists() and not target.is_file():
            raise OSError("it is not an ordinary file")
        check_writable(target, target.parent)


@contextmanager
def replacing(path: Path, is_own: Callable[[Path], bool]) -> Iterator[IO[bytes]]:
    """A file that takes the place of the old one only once all of it is on the disk.

    An old one that pr-models did not write is kept under another name.
    """
    check_file(path)
    target = Path(os.path.realpath(path))
    with reporting(path), scratch_folder(target) as scratch:
        draft = scratch / target.name
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if not target.exists() or not target.stat().st_size or is_own(target):
            move_all([(draft, target)])
            return
        names = (target.with_stem(f"{target.stem}.kept-{k}") for k in itertools.count(1))
        kept = next(name for name in names if not os.path.lexists(name))
        move_all([(target, kept), (draft, target)])
    notices.warning(f"{target} was not as pr-models had written it, so it is kept as {kept.name}.")
