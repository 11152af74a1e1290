"""The user's names for the states and the actions of an MDP, and their numbers."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pr_models.errors import InputError


@dataclass(frozen=True)
class Names:
    """The names of states, or of actions, in the order of their numbers.

    `listed` is a `range` if the user gave only numbers. `added` is 1 if one more state follows, in
    which episodes end.
    """

    noun: str
    listed: Sequence[Hashable]
    added: int = 0

    @property
    def are_numbers(self) -> bool:
        return isinstance(self.listed, range)

    def find(self, name: Any) -> int | None:
        """The number of this name, if it is one."""
        if self.are_numbers:
            is_number = isinstance(name, int | np.integer)
            return int(name) if is_number and 0 <= name < len(self.listed) + self.added else None
        try:
            return self._numbers.get(name)
        except TypeError:  # it cannot be hashed
            return None

    def number(self, name: Any) -> int:
        number = self.find(name)
        if number is None:
            raise InputError(
                f"there is no {self.noun} {quoted(name)}: the {self.noun}s go from "
                f"{quoted(self.listed[0])} to {quoted(self.listed[-1])}."
            )
        return number

    def text(self, number: Any) -> str:
        """For a cell of a table."""
        if number < len(self.listed):
            return str(_plain(self.listed[number]))
        return str(number) if self.are_numbers else "(end)"

    def phrase(self, number: Any) -> str:
        """For a sentence, as in `state (2, 1)` or `action "up"`."""
        is_listed = number < len(self.listed)
        return f"{self.noun} {quoted(self.listed[number]) if is_listed else self.text(number)}"

    @cached_property
    def _numbers(self) -> dict[Hashable, int]:
        return {name: number for number, name in enumerate(self.listed)}


def quoted(name: Any) -> str:
    return f'"{name}"' if isinstance(name, str) else str(_plain(name))


def _plain(name: Any) -> Any:
    """Without NumPy's scalars, which would print with their types inside a tuple."""
    if type(name) is tuple:
        return tuple(map(_plain, name))
    return name.item() if isinstance(name, np.generic) else name
