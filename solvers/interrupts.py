"""Let Ctrl-C end a search as its time limit would."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from pr_models.solvers.run import Run


@contextmanager
def interruptible(run: Run) -> Iterator[None]:
    """The first Ctrl-C asks the run to finish; a second one raises `KeyboardInterrupt`.

    A program that handles the signal itself, or solves on another thread, is left alone.
    """

    def ask_to_finish(*_: Any) -> None:
        run.interrupted = True
        signal.signal(signal.SIGINT, signal.default_int_handler)

    on_main = threading.current_thread() is threading.main_thread()
    if not on_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    signal.signal(signal.SIGINT, ask_to_finish)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
