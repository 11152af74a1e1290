"""Matrices in the form that Gauss–Seidel sweeps, and the order in which their rows are swept."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pr_models.numerics.arrays import Array, Sparse, as_record, csr, keep_rows, mask_of, pointers
from pr_models.numerics.kernels.library import kernels
from pr_models.numerics.threads import once

#: A packed row is padded by up to this many entries.
_PADDING = 3


class Plan(NamedTuple):
    """Rows in an order, and blocks of them such that no row refers to a later block.

    Block `b` has the places from `bounds[b]` up to `bounds[b + 1]`. Rows in none are held fixed.
    """

    order: Array
    bounds: Array
    place: Array

    @classmethod
    def of_labels(cls, labels: Array) -> Self:
        """A block for each label, in rising order."""
        rows = np.arange(len(labels), dtype=np.int32)
        by_label = csr(1, labels, rows, (labels.max() + 1, len(labels)))  # a counting sort
        lengths, place = np.diff(by_label.indptr), np.empty_like(rows)
        place[by_label.indices] = rows
        return cls(by_label.indices, pointers(lengths[lengths > 0]), place)

    @property
    def record(self) -> tuple[Any, ...]:
        return len(self.order), len(self.bounds) - 1, *self


def components(matrix: Sparse) -> Array:
    """Labels of the strongly connected components, none of which leads to a higher one.

    SciPy numbers them so without promising to. The kernel notices if the order fails, and the
    system is then solved by plain iteration.
    """
    return connected_components(matrix, connection="strong")[1]


class Packed(NamedTuple):
    """`kernels/packing.c` describes the fields."""

    scale: Array
    diagonal: Array
    last: Array
    unit_starts: Array
    unit_slots: Array
    weighted_starts: Array
    weighted_slots: Array
    weights: Array

    @classmethod
    def empty(cls, scale: Array, room: int = 0) -> Self:
        """With room for `room` entries. `scale` is 0 where it is yet to be chosen."""
        size = len(scale)
        return cls(
            scale=scale.copy(),
            diagonal=np.zeros(size),
            last=np.zeros(size),
            unit_starts=np.zeros(size + 1, np.int32),
            unit_slots=np.empty(room + _PADDING * min(size, room), np.int32),
            weighted_starts=np.zeros(size + 1, np.int32),
            weighted_slots=np.empty(room, np.int32),
            weights=np.empty(room),
        )


class FixedMatrix:
    """A matrix that is packed at most once in each direction, however many systems share it.

    It is `source` with the rows flagged in `without` emptied. `make_plan` is asked only if it is
    swept; by default the blocks are the strongly connected components.
    """

    def __init__(
        self,
        source: Sparse,
        make_plan: Callable[[], Plan] | None = None,
        without: Array | None = None,
    ) -> None:
        self.source = source
        self.size = int(source.shape[0])
        self.without = without
        self._make_plan = make_plan

    def __getstate__(self) -> dict[str, Any]:
        """The packed forms have much unused room, and are quickly made again."""
        return {k: v for k, v in vars(self).items() if k not in ("by_rows", "by_columns")}

    @once
    def matrix(self) -> Sparse:
        return self.source if self.without is None else keep_rows(self.source, ~self.without)

    @once
    def last_column(self) -> Array:
        return self.emptied(self.source @ np.append(np.zeros(self.source.shape[1] - 1), 1))

    @once
    def labels(self) -> Array:
        return components(self.source)

    @once
    def plan(self) -> Plan:
        return Plan.of_labels(self.labels) if self._make_plan is None else self._make_plan()

    def ancestors(self, rows: Array) -> Array:
        """Flag the rows with a path to a flagged one, with no transposed copy of the matrix."""
        flagged = mask_of(self.labels[rows], self.size)
        kernels.flag_ancestors(as_record(self.source), self.plan.order, self.labels, flagged)
        return flagged[self.labels]

    @once
    def by_rows(self) -> Packed | None:
        """None if the plan does not suit the matrix."""
        return self._packed(transposed=False)

    @once
    def by_columns(self) -> Packed | None:
        return self._packed(transposed=True)

    def emptied(self, by_row: Array) -> Array:
        """Numbers that come from the rows of `source`, as they would from those of `matrix`."""
        return by_row if self.without is None else np.where(self.without[: len(by_row)], 0, by_row)

    def converted(self, extra: Sparse) -> Sparse:
        """Further rows that are given as `source` is, in the form of `matrix`."""
        return extra

    def pack_extra(self, extra: Sparse, transposed: bool, scale: Array) -> Packed | None:
        """Further rows that are given as `source` is, beside a part with these scales."""
        return self._pack(extra, extra.indptr[1:], transposed, Packed.empty(scale, extra.nnz))

    def _packed(self, transposed: bool) -> Packed | None:
        starts, ends = self.source.indptr[:-1], self.source.indptr[1:]
        if self.without is not None:
            ends = np.where(self.without, starts, ends)
        packed = Packed.empty(np.zeros(self.size), self.source.nnz + self.size)
        return self._pack(self.source, ends, transposed, packed)

    def _pack(self, rows: Sparse, ends: Array, transposed: bool, packed: Packed) -> Packed | None:
        plan, factor = self._reading()
        reading = ends, len(factor) > 0, factor
        is_ordered = kernels.pack(as_record(rows), reading, plan.record, transposed, packed)
        return packed if is_ordered else None

    def _reading(self) -> tuple[Plan, Array]:
        """Where the rows and columns of `source` go, and the factors of lumped columns."""
        return self.plan, np.zeros(0)


class LumpedMatrix(FixedMatrix):
    """The rows and columns `kept` of another matrix, and then one more of each.

    The last column is the sum of all the other columns, each times its `factor`. The last row is
    given. The last row of the source must be empty. All rows are swept as one block.
    """

    def __init__(self, whole: FixedMatrix, kept: Array, factor: Array, last_row: Array) -> None:
        super().__init__(whole.source, None, whole.without)
        self.whole = whole
        self.size = len(kept) + 1
        self.factor = factor
        self.last_row = last_row
        self.kept = np.append(kept, whole.size - 1).astype(np.int32)
        self.place = np.full(whole.size, len(kept), np.int32)
        self.place[kept] = np.arange(len(kept))

    @once
    def matrix(self) -> Sparse:
        rows = self.converted(self.whole.matrix)[:-1]
        return sp.vstack([rows, sp.csr_array(self.last_row[None])], "csr")

    @once
    def plan(self) -> Plan:
        return Plan.of_labels(np.zeros(self.size, np.int32))

    def converted(self, extra: Sparse) -> Sparse:
        rows = extra[self.kept]
        places = self.place[rows.indices]
        values = rows.data * np.where(places == self.size - 1, self.factor[rows.indices], 1)
        return sp.csr_array((values, places, rows.indptr), (self.size, self.size))

    def _reading(self) -> tuple[Plan, Array]:
        return Plan(self.kept, self.plan.bounds, self.place), self.factor

    def _packed(self, transposed: bool) -> Packed | None:
        packed = super()._packed(transposed)
        assert packed is not None
        packed.scale[-1] = 1
        packed.diagonal[-1] = self.last_row[-1]
        if transposed:
            packed.last[:-1] = self.last_row[:-1]
        else:
            packed.weighted_starts[-1] += self.size - 1
            entries = slice(*packed.weighted_starts[-2:])
            packed.weighted_slots[entries] = np.arange(self.size - 1)
            packed.weights[entries] = self.last_row[:-1]
        return packed
