"""`audit` names the conventions and slips of a value iteration that is written here."""

import itertools

import numpy as np
import pytest
from conftest import seeds

import pr_models as pr

ALPHA = 0.85


class Student:
    """Value iteration by enumerating each page's rows. Pages 0 to 2 may add any links."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        links = (rng.random((7, 7)) < 0.3) | np.roll(np.eye(7, dtype=bool), 1, axis=1)
        np.fill_diagonal(links, False)
        self.r = rng.random(7)
        self.rows = []
        for page, row in enumerate(links):
            extras = itertools.product([0, 1], repeat=7) if page < 3 else [[0] * 7]
            sets = np.array([row | np.array(extra, bool) for extra in extras if not extra[page]])
            self.rows.append(sets / sets.sum(axis=1, keepdims=True))
        control = pr.Links([0, 1, 2], add="all")
        self.problem = pr.Problem(pr.Graph(links), control, maximize=pr.reward(self.r))

    def best(self, w, pick=np.max):
        return np.array([pick(rows @ w) for rows in self.rows])

    def iterate(self, update, steps=400, start=0.0):
        w = np.full(7, start)
        for _ in range(steps):
            w = update(w)
        return w

    def values(self, **options):
        return self.iterate(lambda w: self.r + ALPHA * self.best(w), **options)

    def shares(self):
        values = self.values()
        return np.array([rows[np.argmax(rows @ values)] for rows in self.rows])


def damped(shares, alpha=ALPHA):
    return alpha * shares + (1 - alpha) / 7


VALUES = {
    "scaled by 1 − α": lambda s: s.iterate(lambda w: (1 - ALPHA) * s.r + ALPHA * s.best(w)),
    "scaled by 1 − α = 0.15": lambda s: np.round((1 - ALPHA) * s.values(), 4),
    "scaled by 7": lambda s: 7 * s.values(),
    "are costs": lambda s: s.iterate(lambda w: -s.r + ALPHA * s.best(w, np.min)),
    "rewards are taken for costs": lambda s: s.iterate(lambda w: s.r + ALPHA * s.best(w, np.min)),
    "on arrival": lambda s: s.iterate(lambda w: s.best(s.r + ALPHA * w)),
    "audit r + w": lambda s: s.iterate(lambda w: ALPHA * s.best(s.r + w)),
    "P is used as S": lambda s: s.iterate(
        lambda w: s.r + ALPHA * (ALPHA * s.best(w) + (1 - ALPHA) * w.mean())
    ),
    "damping of 0.9,": lambda s: s.iterate(lambda w: s.r + 0.9 * s.best(w)),
    "damping of 0.15,": lambda s: s.iterate(lambda w: s.r + 0.15 * s.best(w)),
    "too few iterations: these are the values after 5": lambda s: s.values(steps=5),
    "after 4 from 0. Go on. Also, the values are costs": lambda s: -s.values(steps=4),
    "after 3 from 0. Go on. Also, the values are scaled": lambda s: 0.15 * s.values(steps=3),
    "damping of 0.7,": lambda s: s.iterate(lambda w: s.r + 0.7 * s.best(w)).round(3),
    "rounded, to steps of 0.001": lambda s: np.round(s.values(), 3),
    "the PageRanks": lambda s: pr.solve(s.problem).rank,
}


@pytest.mark.parametrize("seed", seeds(1))
@pytest.mark.parametrize("cause", VALUES)
def test_a_slip_in_the_values_is_named(seed, cause):
    student = Student(seed)
    found = pr.audit(student.problem, VALUES[cause](student))
    assert not found.passed
    assert cause in found.diagnosis[0]
    assert cause in str(found)


@pytest.mark.parametrize(
    ("order", "sweeps", "cause"),
    [(range(7), 3, "the values after 3"), (range(6, -1, -1), 15, "the values after 15")],
)
def test_an_iteration_in_place_that_stopped_early_is_named(order, sweeps, cause):
    student = Student(0)
    w = np.zeros(7)
    for page in list(order) * sweeps:
        w[page] = student.r[page] + ALPHA * student.best(w)[page]
    assert cause in pr.audit(student.problem, w).diagnosis[0]


@pytest.mark.parametrize("seed", seeds(2))
def test_right_values_and_other_mistakes_get_no_diagnosis(seed):
    student = Student(seed)
    right = pr.audit(student.problem, student.values() + 3)
    assert (right.passed, right.diagnosis) == (True, ())
    noise = np.random.default_rng(seed).normal(size=7) / 10
    for wrong in (student.values() + noise, student.values() + (np.arange(7) == seed % 7) / 10):
        found = pr.audit(student.problem, wrong)
        assert (found.passed, found.diagnosis) == (False, ())


@pytest.mark.parametrize(
    ("cause", "given"),
    [
        ("P is given as S", lambda shares: {"strategy": damped(shares)}),
        ("damping 0.7, not 0.85", lambda shares: {"transitions": damped(shares, 0.7)}),
        ("transposed", lambda shares: {"strategy": shares.T}),
        (
            "rounded to steps of 0.001",
            lambda shares: {"strategy": np.floor(shares * 1e3 + 0.5) / 1e3},
        ),
    ],
)
def test_a_slip_in_a_matrix_is_named(cause, given):
    student = Student(1)
    student.rows[6] = np.array([[1, 1, 1, 0, 0, 0, 0]]) / 3
    links = student.problem.graph.to_scipy().toarray()
    links[6] = student.rows[6][0] > 0
    problem = student.problem.replace(graph=pr.Graph(links))
    assert cause in pr.audit(problem, **given(student.shares())).diagnosis[0]


def test_a_matrix_that_is_no_p_is_refused_with_its_cause():
    student = Student(1)
    for matrix, cause in (
        (damped(student.shares(), 0.9), "damping 0.9"),
        (damped(student.shares()).round(3), "rounded"),
        (student.shares(), "S itself"),
    ):
        with pytest.raises(pr.InputError, match=cause):
            pr.audit(student.problem, transitions=matrix)


@pytest.mark.parametrize("noise", [4e-18, -4e-18, 3e-11])
def test_what_a_solver_leaves_in_place_of_zero_is_no_link(noise):
    student = Student(2)
    shares = student.shares()
    noisy = np.where(shares > 0, shares, noise * (np.arange(7) % 2))
    assert pr.audit(student.problem, strategy=noisy).passed
    assert pr.audit(student.problem, transitions=damped(noisy)).passed
    assert pr.audit(student.problem, strategy=pr.Graph(np.abs(noisy))).passed


def test_an_mdp_is_diagnosed_too():
    rng = np.random.default_rng(0)
    mdp = pr.MDP(rng.dirichlet(np.ones(6), (2, 6)), rng.random((6, 2)))
    values = pr.solve_mdp(mdp, 0.9).values
    for given, cause in (
        (0.1 * values, "scaled by 1 − α"),
        (-values, "costs"),
        (pr.solve_mdp(mdp, 0.8).values, "discount of 0.8"),
        (values.round(2), "rounded"),
    ):
        assert cause in pr.audit(mdp, given, discount=0.9).diagnosis[0]


def test_under_coupling_both_biases_pass_and_are_told_apart(nine):
    problem = nine.replace(constraints={"cap": pr.rank("1") <= 0.2})
    solution = pr.solve(problem, relax=True)
    for values, kind in (solution.bias, "objective"), (solution.certificate.bias, "Lagrangian"):
        found = pr.audit(problem, values, relax=True)
        assert found.passed
        assert found.diagnosis[0].startswith(f"the values are the {kind}")
    assert not pr.audit(problem, solution.bias + solution.certificate.bias, relax=True).passed


def test_right_values_in_another_order_are_named(nine):
    found = pr.audit(nine, pr.solve(nine).bias[::-1] + 3)
    assert "another order" in found.diagnosis[0]


@pytest.mark.parametrize("row", [[0, 0, 0, 0], [0, 0, 0, 1], [0.25] * 4, [0, 0, 1, 0]])
def test_a_mishandled_dangling_page_is_named(row):
    web = pr.Graph.from_edges([("a", "b"), ("b", "c"), ("c", "a"), ("c", "d")])
    control = pr.Links("a", add=["b"])
    problem = pr.Problem(web, control, maximize=pr.rank(["a", "d"]), teleport={"b": 1})
    shares = np.array([[0, 1, 0, 0], [0, 0, 1, 0], [0.5, 0, 0, 0.5], row])
    values = np.linalg.solve(np.eye(4) - 0.85 * shares, [1, 0, 0, 1])
    assert "only the dangling pages" in pr.audit(problem, values).diagnosis[0]
