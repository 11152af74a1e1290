"""Keep HiGHS within the limits of a run, and keep its crashes out of the user's process.

HiGHS's branch and bound can end in a segmentation fault where coefficients differ by many orders of
magnitude. No option prevents that, and no test of a model is known to foresee it. So every model
with integers is solved in a worker process, which is kept for the next one. It is started by
`subprocess`, which, unlike `multiprocessing`, works in daemonic processes such as dask's, does not
fork HiGHS's threads, and does not run the user's script again.

HiGHS does not call back during presolve or a factorisation, which take minutes if the factors fill
in. An LP of that kind is `isolated` in the worker too, since a process can be ended.
"""

from __future__ import annotations

import atexit
import math
import os
import pickle
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from queue import Empty, SimpleQueue
from typing import Any

import highspy

from pr_models.errors import notices
from pr_models.solvers.backends import mip_worker
from pr_models.solvers.run import Run

#: Seconds between looks at the run, while a worker searches.
_POLL_SECONDS = 0.05
#: A worker that has not answered this many seconds after the run is over is killed.
_GRACE_SECONDS = 3.0

_PLAIN = highspy.Highs
_RUN: ContextVar[tuple[Run | None, bool]] = ContextVar("run", default=(None, False))
_LOCK = threading.Lock()
_OPEN_BLOCKS: list[Run] = []
#: By the id of the process that started them, so that a forked process starts its own.
_IDLE: dict[int, list[_Worker]] = defaultdict(list)


@contextmanager
def supervised(run: Run, isolated: bool = False) -> Iterator[None]:
    """Any HiGHS that is made inside this block stops with the run, and notes a crash in it.

    cvxpy and Pyomo make their own `Highs` objects and offer no hook, so the class is replaced.
    """
    token = _RUN.set((run, isolated))
    with _LOCK:
        _OPEN_BLOCKS.append(run)
        highspy.Highs = _Supervised
    try:
        yield
    finally:
        _RUN.reset(token)
        with _LOCK:
            _OPEN_BLOCKS.remove(run)
            if not _OPEN_BLOCKS:
                highspy.Highs = _PLAIN


@contextmanager
def supervised_for_user() -> Iterator[None]:
    """For a model that the user solves, which has no run. What would be a note is a notice."""
    run = Run()
    try:
        with supervised(run):
            yield
    finally:
        for note in run.notes:
            notices.warning(note)


class _Supervised(highspy.Highs):
    """Outside a `supervised` block, as on another thread, it is a plain `Highs`."""

    def __init__(self) -> None:
        super().__init__()
        self._options: dict[str, Any] = {}
        self._status = self._info = self._seconds = None  # of a search by a worker

    def setOptionValue(self, name: str, value: Any) -> Any:
        self._options[name] = os.path.abspath(value) if name.endswith("_file") and value else value
        return super().setOptionValue(name, value)

    def getModelStatus(self) -> Any:
        return super().getModelStatus() if self._status is None else self._status

    def getInfo(self) -> Any:
        return super().getInfo() if self._info is None else self._info

    def getRunTime(self) -> float:
        return super().getRunTime() if self._seconds is None else self._seconds

    def run(self) -> Any:
        self._status = self._info = self._seconds = None
        run, isolated = _RUN.get()
        if run is None:
            return super().run()
        if self._options.get("threads"):
            self.resetGlobalScheduler(True)  # else the number of an earlier solve stands
        if isolated or _has_integers(self.getLp().integrality_):
            return self._run_in_worker(run)

        # HiGHS holds the main thread, where Python handles Ctrl-C, except while it calls back.
        def poll(event: Any) -> None:
            event.interrupt(run.over)

        events = [self.cbSimplexInterrupt, self.cbIpmInterrupt]
        for event in events:
            event.subscribe(poll)
        try:
            return super().run()
        finally:
            for event in events:
                event.unsubscribe(poll)

    def _run_in_worker(self, run: Run) -> Any:
        start = time.monotonic()
        self._status, info, solution = _search(mip_worker.request(self, self._options), run)
        self._info = mip_worker.filled(super().getInfo(), info)
        self._seconds = time.monotonic() - start  # type: ignore[assignment]
        self.clearSolver()
        if solution.get("value_valid"):
            self.setSolution(mip_worker.filled(highspy.HighsSolution(), solution))
        return highspy.HighsStatus.kOk


def _has_integers(integrality: list[Any]) -> bool:
    return integrality.count(highspy.HighsVarType.kContinuous) < len(integrality)


def _search(request: dict[str, Any], run: Run) -> tuple[Any, dict[str, Any], dict[str, Any]]:
    """The status, the info and the solution. A worker that fails leaves its last incumbent."""
    found: Any = highspy.HighsModelStatus.kSolveError, {"primal_solution_status": 0}, {}
    is_search = _has_integers(request["lp"]["integrality_"])
    worker = _free_worker()
    try:
        for kind, content in worker.replies(request, run, _GRACE_SECONDS if is_search else 0):
            if kind == "log":
                print(content, end="")
                continue
            found = content
            if kind == "result":
                _IDLE[os.getpid()].append(worker)
                return found
    except BaseException:
        worker.close()
        raise
    code = worker.close()
    if not run.over:
        part = "branch and bound" if is_search else "LP solver"
        run.note(f"HiGHS's {part} crashed (exit code {code}), so it gave no bound.")
    elif is_search:
        run.note("HiGHS's branch and bound did not stop when asked, so it was ended.")
    return found


def _free_worker() -> _Worker:
    with suppress(IndexError):
        while True:
            worker = _IDLE[os.getpid()].pop()
            if worker.process.poll() is None:
                return worker
            worker.close()
    return _Worker()


class _Worker:
    def __init__(self) -> None:
        self.process: Any = subprocess.Popen(
            [sys.executable, "-P", mip_worker.__file__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path)))},
        )

    def replies(self, request: dict[str, Any], run: Run, grace: float) -> Iterator[tuple[str, Any]]:
        """They end early if the worker dies, or outlasts the run by `grace` seconds."""
        replies: SimpleQueue[tuple[str, Any]] = SimpleQueue()
        # On Windows no pipe can be read with a time limit, so a thread reads it.
        threading.Thread(target=self._read, args=(replies,), daemon=True).start()
        self._send(request)
        deadline = math.inf
        while time.monotonic() < deadline:
            if run.over and deadline == math.inf:
                self._send(None)
                deadline = time.monotonic() + grace
            with suppress(Empty):
                reply = replies.get(timeout=_POLL_SECONDS)
                if reply[0] == "death":
                    return
                yield reply

    def close(self) -> int:
        """Returns its exit code."""
        self.process.kill()
        with suppress(OSError), self.process:
            pass  # leaving the block closes the pipes
        return self.process.wait()

    def _send(self, message: Any) -> None:
        with suppress(OSError):  # if it has died, `_read` says so
            self.process.stdin.write(pickle.dumps(message))
            self.process.stdin.flush()

    def _read(self, replies: SimpleQueue[tuple[str, Any]]) -> None:
        kind = ""
        try:
            while kind != "result":
                kind, content = pickle.load(self.process.stdout)
                replies.put((kind, content))
        except (EOFError, ValueError, pickle.UnpicklingError):
            replies.put(("death", None))


@atexit.register
def _close_workers() -> None:
    for worker in _IDLE.pop(os.getpid(), []):
        worker.close()
