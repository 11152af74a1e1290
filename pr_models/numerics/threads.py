"""Two jobs side by side. The kernels and SciPy's products release the global interpreter lock."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from threading import RLock
from typing import Any, Generic, TypeVar

A = TypeVar("A")
B = TypeVar("B")

#: On fewer links, starting a thread costs more than it saves.
PARALLEL_LINKS = 200_000


def both(first: Callable[[], A], second: Callable[[], B], links: int) -> tuple[A, B]:
    """The results of two jobs, on two threads if the graph has enough links for that to pay."""
    if links < PARALLEL_LINKS:
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        later = pool.submit(copy_context().run, second)
        return first(), later.result()


def each(job: Callable[[A], B], items: Sequence[A], links: int) -> list[B]:
    """The job's result for each item, with half of the items on either thread."""
    half = len(items) // 2
    first, second = both(
        lambda: [job(item) for item in items[:half]],
        lambda: [job(item) for item in items[half:]],
        links if half else 0,
    )
    return first + second


def begin(job: Callable[[], object], links: int) -> None:
    """Start on a result that is kept by `once` and will soon be asked for, if that pays.

    If the job fails, whoever asks for the result meets the same failure.
    """
    if links >= PARALLEL_LINKS:
        pool = ThreadPoolExecutor(1)
        pool.submit(job)
        pool.shutdown(wait=False)


class once(Generic[A]):
    """As `functools.cached_property`, but computed once even if two threads ask together, and
    without making one object wait for another, as that does before Python 3.12."""

    def __init__(self, compute: Callable[[Any], A]) -> None:
        self.compute = compute
        self.name = compute.__name__
        self.__doc__ = compute.__doc__
        self.locks: dict[int, Any] = {}

    def __get__(self, owner: Any, _: Any = None) -> A:
        if owner is None:
            return self  # type: ignore[return-value]
        try:
            with self.locks.setdefault(id(owner), RLock()):
                if self.name not in vars(owner):
                    vars(owner)[self.name] = self.compute(owner)
        finally:
            self.locks.pop(id(owner), None)
        return vars(owner)[self.name]
