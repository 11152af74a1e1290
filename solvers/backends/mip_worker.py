"""The process for HiGHS's branch and bound, and isolated LPs. It loads highspy alone.

It reads pickles from its standard input: a `request`, or None to stop the present search. It writes
pickled pairs of a kind and a content: "log" and "incumbent" during a search, and "result" after it.
"""

import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from queue import SimpleQueue
from typing import Any

import highspy
import numpy as np

_LP = (
    *("num_col_", "num_row_", "sense_", "offset_", "col_cost_", "integrality_"),
    *("col_lower_", "col_upper_", "row_lower_", "row_upper_"),
)
_MATRIX = ("format_", "num_col_", "num_row_", "start_", "index_", "value_")
_SOLUTION = ("value_valid", "col_value", "row_value", "dual_valid", "col_dual", "row_dual")
_INFO = [name for name in dir(highspy.HighsInfo) if not name.startswith("_")]


def fields(record: Any, names: Iterable[str]) -> dict[str, Any]:
    """HiGHS's records cannot be pickled, but their fields can."""
    return {name: getattr(record, name) for name in names}


def filled(record: Any, values: dict[str, Any]) -> Any:
    for name, value in values.items():
        setattr(record, name, value)
    return record


def request(solver: Any, options: dict[str, Any]) -> dict[str, Any]:
    """All that is needed to run this solver elsewhere."""
    lp = solver.getLp()
    return {
        "lp": fields(lp, _LP),
        "matrix": fields(lp.a_matrix_, _MATRIX),
        "start": fields(solver.getSolution(), _SOLUTION),
        "options": options,
    }


def _search(asked: dict[str, Any], stop: threading.Event, send: Callable[[str, Any], None]) -> None:
    highspy.Highs.resetGlobalScheduler(True)  # so that each search may name its own `threads`
    solver = highspy.Highs()
    for name, value in asked["options"].items():
        solver.setOptionValue(name, value)
    lp = filled(highspy.HighsLp(), asked["lp"])
    filled(lp.a_matrix_, asked["matrix"])
    solver.passModel(lp)
    if asked["start"]["value_valid"]:
        solver.setSolution(filled(highspy.HighsSolution(), asked["start"]))

    def send_incumbent(event: Any) -> None:
        point = np.array(event.data_out.mip_solution)
        info = {
            "valid": True,
            "primal_solution_status": int(highspy.kSolutionStatusFeasible),
            "objective_function_value": lp.offset_ + np.dot(lp.col_cost_, point),
            "mip_dual_bound": -int(lp.sense_) * np.inf,
        }
        solution = {"value_valid": True, "col_value": point}
        send("incumbent", (highspy.HighsModelStatus.kTimeLimit, info, solution))

    solver.cbMipImprovingSolution.subscribe(send_incumbent)
    solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop.is_set()))
    if asked["options"].get("log_to_console", True):
        solver.cbLogging.subscribe(lambda event: send("log", event.message))
    solver.run()
    info, solution = fields(solver.getInfo(), _INFO), fields(solver.getSolution(), _SOLUTION)
    send("result", (solver.getModelStatus(), info, solution))


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # HiGHS prints to the standard output
    requests: SimpleQueue[dict[str, Any]] = SimpleQueue()
    stop = threading.Event()

    def send(kind: str, content: Any) -> None:
        replies.write(pickle.dumps((kind, content)))
        replies.flush()

    def listen() -> None:
        try:
            while True:
                asked = pickle.load(sys.stdin.buffer)
                if asked is None:
                    stop.set()
                else:
                    stop.clear()
                    requests.put(asked)
        finally:
            os._exit(0)  # the parent has ended, perhaps in the middle of a search

    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            _search(requests.get(), stop, send)
    finally:
        os._exit(1)


if __name__ == "__main__":
    _serve()
