"""The `pr-models` command: its subcommands, notices and exit status."""

import atexit
import gc
import logging
import os
import sys
from typing import Annotated, NoReturn

import typer

import pr_models as pr
from pr_models.cli import advising, mdp, solving
from pr_models.cli.command import CLOSED_PIPE, Command, Group, WithPageLists
from pr_models.display.formatting import printable
from pr_models.display.terminal import SPELL_OUT
from pr_models.errors import Error, InputError, notices

#: Imports make many objects and no garbage. At Python's usual 700, a tenth of a short command's
#: time goes into looking for some.
_OBJECTS_PER_COLLECTION = 200_000

app = typer.Typer(
    cls=Group, add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False
)
for command in (
    solving.solve,
    advising.suggest,
    advising.what_if,
    advising.rank,
    solving.verify,
    solving.compare,
    solving.audit,
    solving.export,
    solving.explain,
    solving.sweep,
    mdp.mdp,
):
    takes_pages = command in (advising.suggest, advising.what_if)
    app.command(cls=WithPageLists if takes_pages else Command)(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"pr-models {pr.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Decide which links a site should have, and prove how good the answer is."""


@app.command(cls=Command)
def instances() -> None:
    """List the problems that ship with pr-models; any PROBLEM may be one of these names."""
    for name, about in pr.instances.names().items():
        print(f"{name:20} {about}")


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(printable(record.getMessage()), file=sys.stderr)


def main(arguments: list[str] | None = None) -> None:
    """Exit with 0 on success, 1 if no answer holds, and 2 on bad input."""
    handler = _Notices()
    level = notices.level
    notices.addHandler(handler)
    notices.setLevel(logging.INFO)
    thresholds = gc.get_threshold()
    atexit.register(gc.freeze)  # nor need the interpreter look for any as it ends
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors=SPELL_OUT)
    try:
        try:
            # On Windows, the parser would turn a pattern of pages into the files that match it.
            app(arguments, prog_name="pr-models", windows_expand_args=False)
        finally:
            sys.stdout.flush()
    except Error as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 1)
    except MemoryError:
        _fail("the memory ran out. Use a smaller input, or let the process have more.", 2)
    except OSError as error:
        # Files have errors of their own, so this is the standard output: full, or closed early.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            sys.exit(CLOSED_PIPE)
        _fail(f"the output cannot be written: {error.strerror or error}.", 2)
    finally:
        notices.removeHandler(handler)
        notices.setLevel(level)
        gc.set_threshold(*thresholds)


def _fail(message: str, status: int) -> NoReturn:
    print("\n".join(map(printable, f"error: {message}".split("\n"))), file=sys.stderr)
    sys.exit(status)
