"""The errors that pr-models raises, and helpers that check input and compose messages."""

import difflib
import logging
import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from numbers import Integral, Real
from typing import Any

notices = logging.getLogger("pr_models")


class Error(Exception):
    """The base of every error of pr-models.

    Example:
        >>> try:
        ...     pr.read_graph("missing.csv")
        ... except pr.Error as error:
        ...     print(type(error).__name__)
        InputError
    """


class InputError(Error, ValueError):
    """The input is wrong or too large. The message names the culprit and the remedy.

    Example:
        >>> web = pr.instances.load("nine-pages").graph
        >>> try:
        ...     pr.evaluate(web, pr.rank("10"))
        ... except pr.InputError as error:
        ...     print(error)
        rank("10"): unknown page "10". Pages of this graph have names like "1".
    """


class InfeasibleError(Error):
    """The problem is proved infeasible: no admissible strategy meets the constraints.

    Attributes:
        conflict: names of constraints that cannot hold together.
        shortfall: for each of them, the least amount by which it must be relaxed to resolve the
            conflict.
        certificate: the proof, or None where it rests on a search that cannot be rechecked.

    Example:
        >>> nine = pr.instances.load("nine-pages")
        >>> try:
        ...     pr.solve(nine.replace(constraints={"greedy": pr.rank("1") >= 0.9}))
        ... except pr.InfeasibleError as error:
        ...     print(error.conflict)
        ('greedy',)
    """

    def __init__(
        self,
        message: str,
        conflict: tuple[str, ...] = (),
        shortfall: Mapping[str, float] | None = None,
        certificate: Any = None,
    ) -> None:
        super().__init__(message)
        self.conflict = conflict
        self.shortfall = dict(shortfall or {})
        self.certificate = certificate


class NoStrategyError(Error):
    """The search found no feasible strategy, and no proof of infeasibility either.

    Example:
        >>> nine = pr.instances.load("nine-pages")
        >>> exactly = nine.replace(constraints=[pr.rank("1") == 0.2])
        >>> try:
        ...     pr.solve(exactly, time_limit=0)
        ... except pr.NoStrategyError:
        ...     print("none found")
        none found
    """


class VerificationError(Error):
    """A stored result does not hold for the problem.

    Example:
        >>> nine = pr.instances.load("nine-pages")
        >>> pr.solve(nine).write("result")
        >>> try:
        ...     pr.verify(nine.replace(damping=0.5), "result")
        ... except pr.VerificationError:
        ...     print("not for this problem")
        not for this problem
    """


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest of the known words, or else lists them."""
    known = list(known)
    near = difflib.get_close_matches(word.lower(), known, n=1)
    if near:
        return f'Did you mean "{near[0]}"?'
    return f"Choose from: {', '.join(known[:20])}." if known else "None is defined."


def one_of(what: str, value: Any, known: Iterable[str]) -> str:
    known = list(known)
    if not isinstance(value, str) or value not in known:
        raise InputError(f'unknown {what} "{value}". {did_you_mean(str(value), known)}')
    return value


def number(what: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """The value, if it is a finite number in the closed range."""
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and abs(value) < 1e300):
        raise InputError(f"{what} is {value!r}: give a finite number.")
    if not low <= float(value) <= high:
        wanted = f"of at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{what} is {value}: give a number {wanted}.")
    return float(value)


def count(what: str, value: Any) -> int:
    """The value, if it is a non-negative integer."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 0:
        raise InputError(f"{what} is {value!r}: give a whole number, 0 or more.")
    return int(value)


def plural(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put the place in front of any input error raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
