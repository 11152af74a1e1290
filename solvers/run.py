"""What a method is asked for, and what it hands back.

Ctrl-C ends a run as its time limit would.
"""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from pr_models.compiled.model import Model
from pr_models.errors import NoStrategyError
from pr_models.numerics.arrays import Sparse
from pr_models.numerics.systems import BEFORE_SOLVE
from pr_models.solvers.certificates.bellman_bound import Proof
from pr_models.web.chain import Chain

#: Called with the name of a stage and the gap that it has reached.
Progress = Callable[[str, float], None]
#: About what it takes to evaluate, prove and check a strategy, for each controlled link.
SECONDS_PER_CONTROLLED_LINK = 3e-7
#: So many more links delay a run by about one PageRank of a large graph, which is tolerated.
_TOLERATED_LINKS = 1_000_000


@dataclass(eq=False)
class Run:
    """The limits of one call of `solve`, and the notes that it gathers."""

    gap: float = 1e-8
    via: str = "highspy"
    deadline: float = math.inf
    reserved: float = 0.0  # seconds before the deadline, for a strategy with many new links
    progress: Progress | None = None
    interrupted: bool = False
    is_gap_asked: bool = False  # by the user, and not by default
    notes: list[str] = field(default_factory=list)

    @property
    def remaining(self) -> float:
        left = self.deadline - self.reserved - time.monotonic()
        return 0.0 if self.interrupted else max(left, 0.0)

    @property
    def over(self) -> bool:
        return self.remaining == 0

    @property
    def stop_reason(self) -> str:
        """Empty while the run may go on."""
        if self.interrupted:
            return "interrupted"
        return "stopped by the time limit" if self.over else ""

    def no_strategy(self, wanted: str = "meets the constraints") -> NoStrategyError:
        return NoStrategyError(
            f"{self.stop_reason or 'the search ended'} before a strategy was found that {wanted}. "
            "That does not prove that there is none: allow more time, loosen the constraints, or "
            "try another method."
        )

    def check(self) -> None:
        """For work that is of no use unless it is finished: give it up once the run is over."""
        if self.over:
            raise self.no_strategy()

    def reserve(self, links: int) -> None:
        """Set aside the time to check a strategy with so many links more than the model lists."""
        if links - self.reserved / SECONDS_PER_CONTROLLED_LINK > _TOLERATED_LINKS:
            self.reserved = SECONDS_PER_CONTROLLED_LINK * links
            self.check()

    @contextmanager
    def checking(self) -> Iterator[None]:
        """Within this block, `check` comes before each linear system that is solved."""
        token = BEFORE_SOLVE.set(self.check)
        try:
            yield
        finally:
            BEFORE_SOLVE.reset(token)

    @contextmanager
    def stage(
        self,
        gap: float | None = None,
        part: float = 1.0,
        seconds: float = math.inf,
        via: str = "",
        is_quiet: bool = False,
    ) -> Iterator[None]:
        """Temporarily another gap or route, and at most a part of the time that is left.

        A quiet stage reports no progress, and its notes are dropped.
        """
        before = (self.gap, self.deadline, self.via, self.notes, self.progress)
        if is_quiet:
            self.notes, self.progress = [], None
        self.via = via or self.via
        self.gap = self.gap if gap is None else gap
        allowed = min(part * self.remaining, seconds) + self.reserved
        self.deadline = min(time.monotonic() + allowed, self.deadline)
        try:
            yield
        finally:
            self.gap, self.deadline, self.via, self.notes, self.progress = before

    def report(self, stage: str, gap: float) -> None:
        if self.progress is not None:
            self.progress(stage, gap)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)


@dataclass(frozen=True, eq=False)
class Outcome:
    """The transition rows of the controlled pages, their chain, and a proved bound."""

    strategy: Sparse
    chain: Chain
    proof: Proof
    parts: tuple[Sparse, ...] = ()  # the deterministic strategies that it mixes, if known
    searched: float | None = None  # a bound from branch and bound
    method: str = ""

    @property
    def bound(self) -> float:
        return self.proof.bound if self.searched is None else min(self.searched, self.proof.bound)

    def value(self, model: Model) -> float:
        """−∞ if the strategy violates a constraint."""
        return -math.inf if model.violated(self.chain) else model.objective.value(self.chain)

    def combined(self, model: Model, earlier: "Outcome | None") -> "Outcome":
        """The better strategy of two, with the better bounds."""
        both = [self] if earlier is None else [self, earlier]
        best = self if earlier is None or self.value(model) >= earlier.value(model) else earlier
        proof = min((own.proof for own in both), key=lambda proof: proof.bound)
        searched = min((own.searched for own in both if own.searched is not None), default=None)
        return replace(best, proof=proof, searched=searched)


class Refuted(Exception):
    """The problem is infeasible. The proof is None if only HiGHS's branch and bound shows it."""

    def __init__(self, proof: Proof | None) -> None:
        self.proof = proof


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
