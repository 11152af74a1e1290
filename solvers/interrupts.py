"""Let Ctrl-C end a search as its time limit would."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

from pr_models.solvers.run import Run


def interruptible(run: Run) -> AbstractContextManager[None]:
    """The first Ctrl-C asks the run to finish; a second one raises `KeyboardInterrupt`."""

    def ask_to_finish(*_: Any) -> None:
        run.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    return _handled_by(ask_to_finish)


def interruptible_series() -> AbstractContextManager[None]:
    """For a series of solves, in which Ctrl-C should end the series and not merely one of them."""
    # A wrapper is not the default handler, so `interruptible` leaves it in place.
    return _handled_by(partial(signal.default_int_handler))


@contextmanager
def _handled_by(handler: Callable[..., Any]) -> Iterator[None]:
    """A program that handles the signal itself, or solves on another thread, is left alone."""
    on_main = threading.current_thread() is threading.main_thread()
    if not on_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
