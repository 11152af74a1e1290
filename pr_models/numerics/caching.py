"""A cached attribute for objects that two threads share."""

from collections.abc import Callable
from threading import RLock
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class once(Generic[T]):
    """As `functools.cached_property`, but computed once even if two threads ask together, and
    without making one object wait for another, as that does before Python 3.12."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.compute = compute
        self.name = compute.__name__
        self.__doc__ = compute.__doc__
        self.locks: dict[int, Any] = {}

    def __get__(self, owner: Any, _: Any = None) -> T:
        if owner is None:
            return self  # type: ignore[return-value]
        try:
            with self.locks.setdefault(id(owner), RLock()):
                if self.name not in vars(owner):
                    vars(owner)[self.name] = self.compute(owner)
        finally:
            self.locks.pop(id(owner), None)
        return vars(owner)[self.name]
