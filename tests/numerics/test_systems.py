"""The sweeps, against SciPy's direct solver."""

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import seeds
from scipy.sparse.linalg import spsolve

from pr_models.numerics.arrays import keep_rows, scale_rows
from pr_models.numerics.packed import FixedMatrix, LumpedMatrix, Plan, components
from pr_models.numerics.systems import DIRECT_SIZE, System

TIGHT = 1e-13, 0.0, 10_000


def awkward_matrix(rng, size):
    """Menus, small cycles, self-links, uneven and tiny weights, and a last column."""
    links = sp.random_array((size, size), density=1.2 / size, rng=rng, format="lil")
    for start in rng.integers(0, size - 60, 12):
        members = np.arange(start, start + rng.integers(2, 40))
        links[np.ix_(members, members[: rng.integers(1, 20)])] = 1
    links[rng.integers(0, size, size // 5), [size - 1]] = 1
    links = sp.csr_array(links)
    links.data = rng.choice([1, 0.3, 1e-40], links.nnz, p=[0.97, 0.02, 0.01])
    return scale_rows(links, 1 / np.maximum(links.sum(axis=1), 1))


def direct(matrix, discount, rhs, transposed):
    system = sp.eye_array(len(rhs)) - discount * matrix
    return spsolve(sp.csc_array(system.T if transposed else system), rhs)


def check(system, matrix, rng):
    rhs, x = rng.normal(size=(2, system.size))
    assert system.step(rhs, x) == pytest.approx(rhs + system.discount * (matrix @ x), abs=1e-12)
    assert abs(sum(system.parts) - matrix).max() <= 1e-15
    for transposed in (False, True):
        found = x.copy()
        assert system._sweeps(rhs, found, transposed, TIGHT)
        exact = direct(matrix, system.discount, rhs, transposed)
        assert found == pytest.approx(exact, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize("seed", seeds(3))
def test_a_standing_part_and_extra_rows(seed):
    rng = np.random.default_rng(seed)
    size = DIRECT_SIZE + int(rng.integers(1, 400))
    matrix = awkward_matrix(rng, size)
    discount = rng.choice([0.5, 0.85, 0.999])
    check(System(FixedMatrix(matrix), discount), matrix, rng)
    plan = Plan.of_labels(components(matrix))
    swapped = rng.random(size) < 0.2
    standing = FixedMatrix(matrix, lambda: plan, without=swapped)
    check(System(standing, discount, keep_rows(matrix, swapped)), matrix, rng)
    upper, lower = sp.triu(matrix, format="csr"), sp.tril(matrix, -1, format="csr")
    check(System(FixedMatrix(upper, lambda: plan), discount, lower), matrix, rng)


@pytest.mark.parametrize("seed", seeds(3))
def test_lumped_columns_and_a_given_last_row(seed):
    rng = np.random.default_rng(seed)
    size = 900
    matrix = keep_rows(awkward_matrix(rng, size), np.arange(size) < size - 1)
    is_kept = np.append(rng.random(size - 1) < 0.7, False)
    kept, factor = np.flatnonzero(is_kept), rng.random(size)
    last_row = rng.dirichlet(np.ones(len(kept) + 1))
    rows = matrix.toarray()[kept]
    lumped = np.column_stack([rows[:, kept], rows @ (factor * ~is_kept)])
    swapped = rng.random(size) < 0.1
    standing = LumpedMatrix(FixedMatrix(matrix, without=swapped), kept, factor, last_row)
    system = System(standing, 0.9, keep_rows(matrix, swapped))
    check(system, sp.csr_array(np.vstack([lumped, last_row])), rng)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_plan_in_the_wrong_order_is_noticed_and_the_answer_is_still_right(transposed):
    rng = np.random.default_rng(0)
    matrix, rhs = awkward_matrix(rng, 500), rng.normal(size=500)
    labels = components(matrix)
    system = System(FixedMatrix(matrix, lambda: Plan.of_labels(labels.max() - labels)), 0.85)
    assert not system._sweeps(rhs, np.zeros(500), transposed, TIGHT)
    exact = direct(matrix, 0.85, rhs, transposed)
    assert system.solve(rhs, transposed=transposed) == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize("size", [1e-200, 1e200])
def test_the_size_of_the_right_hand_side_does_not_matter(size):
    rng = np.random.default_rng(1)
    matrix, rhs = awkward_matrix(rng, 500), rng.random(500)
    found = System(FixedMatrix(matrix), 0.85).solve(size * rhs) / size
    assert found == pytest.approx(direct(matrix, 0.85, rhs, False), rel=1e-10)


def test_rows_outside_the_block_are_held_fixed():
    rng = np.random.default_rng(2)
    matrix, swept = awkward_matrix(rng, 500), rng.random(500) < 0.8
    rhs, start = rng.random((2, 500))
    plan = Plan.of_labels(swept.astype(np.int32))
    system = System(FixedMatrix(matrix, lambda: plan._replace(bounds=plan.bounds[1:])), 0.85)
    exact = direct(keep_rows(matrix, swept), 0.85, np.where(swept, rhs, start), False)
    assert system.solve(rhs, start) == pytest.approx(exact, rel=1e-10)
