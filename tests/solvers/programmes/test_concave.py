"""Concave utilities and convex local sets, against a dense model with n² variables."""

import warnings

import cvxpy as cp
import numpy as np
import pytest
from conftest import close, seeds
from reference import links_control, named, random_case, shares, stationary, subset, weights_control
from scipy.special import entr

import pr_models as pr

WAYS = [("lp", "highspy"), ("lp", "cvxpy"), ("lp", "pyomo"), ("lagrangian", "highspy")]


class Dense:
    """`ρ_i` is a non-negative combination of the vertex rows of page i."""

    def __init__(self, case):
        amounts = [cp.Variable(len(rows), nonneg=True) for rows in case.rows]
        self.flows = cp.vstack(
            [x @ np.array(rows) for x, rows in zip(amounts, case.rows, strict=True)]
        )
        self.rho = cp.vstack(
            [
                x @ case.transitions(np.array(rows))
                for x, rows in zip(amounts, case.rows, strict=True)
            ]
        )
        self.rank = cp.sum(self.rho, axis=1)
        self.constraints = [cp.sum(self.rho, axis=0) == self.rank, cp.sum(self.rank) == 1]
        linear = case.objective
        self.linear = self.rank @ linear.page + cp.sum(
            cp.multiply(self.rho, linear.move)
            + case.damping * cp.multiply(self.flows, linear.click)
        )

    def maximum(self, objective, *constraints):
        problem = cp.Problem(cp.Maximize(objective), [*self.constraints, *constraints])
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return problem.solve(
                solver=cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10
            )


def concave_case(seed):
    case, random = random_case(seed), np.random.default_rng(seed)
    kind, a, b = seed % 6, subset(random, case.n), subset(random, case.n)
    if kind in (1, 4):
        case.z = shares(case.z + 0.1)
    dense, P = Dense(case), case.transitions(shares(case.weights))
    entropy, given = cp.sum(cp.entr(dense.rho[a])), random.uniform(0.1, 2, P.shape)
    rules, theirs = {}, []
    if kind == 0:
        ours, objective = pr.entropy(named(a)), entropy
    elif kind in (1, 2):
        mu = stationary(P)[:, None] * P if kind == 1 else given
        ours = (
            pr.entropy(named(a), "current" if kind == 1 else given) + case.objective.expression + 9
        )
        objective = entropy + cp.sum(cp.multiply(dense.rho[a], np.log(mu[a]))) + dense.linear + 9
    elif kind == 3:
        ours, objective = (
            pr.min(pr.rank(named(a)), 0.6 - pr.rank(named(b)) / 2),
            cp.minimum(dense.rank @ a, 0.6 - dense.rank @ b / 2),
        )
    elif kind == 4:
        ours, objective = (
            pr.log(pr.rank(named(a))) + pr.log(pr.rank(named(b))) - 1,
            cp.log(dense.rank @ a) + cp.log(dense.rank @ b) - 1,
        )
    else:
        level = 0.97 * dense.maximum(cp.sum(cp.entr(dense.rho)))
        ours, objective = case.objective.expression + 9, dense.linear + 9
        rules, theirs = {"spread": pr.entropy() >= level}, [cp.sum(cp.entr(dense.rho)) >= level]
    return case.problem().replace(maximize=ours, constraints=rules), dense.maximum(
        objective, *theirs
    )


@pytest.mark.parametrize("seed", seeds(6))
def test_random_problems_match_a_dense_model(seed):
    problem, optimum = concave_case(seed)
    for method, via in WAYS[:2] + WAYS[2:3] * (seed % 5 == 0):
        solution = pr.solve(problem, method, via, relax=True)
        assert (solution.status, solution.value) == (
            "optimal",
            pytest.approx(optimum, rel=1e-6, abs=1e-9),
        )
        assert pr.verify(problem, solution).status == "optimal"
    rough = pr.solve(problem, "lagrangian", relax=True, gap=1e-3)
    assert rough.status == "optimal"
    assert rough.value - 1e-8 <= optimum <= rough.bound + 1e-8


@pytest.mark.parametrize(("method", "via"), WAYS)
def test_the_nine_pages(nine, method, via):
    control = pr.Weights(["1", "2", "3", "4"], freedom=0.2, add="all", self_links=True)
    solution = pr.solve(
        nine.replace(controls=control, maximize=pr.entropy(all)), method, via, gap=1e-8
    )
    assert (solution.status, round(solution.baseline, 7), round(solution.value, 7)) == (
        "optimal",
        3.0832812,
        3.3090136,
    )


@pytest.mark.parametrize("distance", ["l1", "l2", "kl"])
@pytest.mark.parametrize("seed", seeds(3))
def test_balls_match_a_dense_model(seed, distance):
    case = random_case(seed, kinds=[weights_control])
    case.weights = case.weights + np.roll(np.eye(case.n), 1, axis=1) + np.eye(case.n)
    case.graph, old = pr.Graph(case.weights), shares(case.weights)
    case.rows = [list(np.eye(case.n)[row > 0]) for row in old]
    case.controls, dense = [pr.Weights("all", where=[pr.moved(distance) <= 0.15])], Dense(case)
    balls = []
    for i, row in enumerate(old):
        new, before = dense.flows[i][row > 0], dense.rank[i] * row[row > 0]
        moved = {
            "l1": cp.norm1(new - before),
            "l2": cp.norm2(new - before),
            "kl": cp.sum(cp.kl_div(new, before)),
        }
        balls.append(moved[distance] <= 0.15 * dense.rank[i])
    problem, optimum = (
        case.problem().replace(maximize=case.objective.expression + 9),
        dense.maximum(dense.linear + 9, *balls),
    )
    for via in ("highspy", "cvxpy"):
        solution = pr.verify(problem, pr.solve(problem, via=via)).solution
        assert (solution.status, solution.value) == ("optimal", pytest.approx(optimum, rel=1e-6))


def test_a_utility_and_a_local_set_of_ones_own(nine):
    root = pr.Concave("root", np.sqrt, lambda x: [0.5 / np.sqrt(x)], cp.sqrt, positive=True)
    for method, via in WAYS:
        assert pr.solve(
            nine.replace(maximize=root(nine.objective)), method, via, relax=True
        ).value == close(0.79369742259**0.5, 1e-6)
    rises = pr.Concave(
        "rises",
        lambda new, old: np.minimum(old - new, 0),
        lambda new, old: [-1.0 * (new > old), 1.0 * (new > old)],
    )
    found = [
        pr.solve(nine.replace(controls=pr.Weights(["1", "2"], add="all", where=[rule]))).value
        for rule in (pr.moved(rises) <= 0.1, pr.moved("l1") <= 0.2)
    ]
    assert found[0] == close(found[1], 1e-6)


@pytest.mark.parametrize("seed", seeds(3))
def test_discrete_links_of_the_greatest_entropy_are_proved(seed):
    case = random_case(seed, kinds=[links_control])
    P = case.transitions(case.strategies())
    values = entr(stationary(P)[..., None] * P).sum(axis=(1, 2))
    problem = case.problem().replace(maximize=pr.entropy())
    solution = pr.verify(problem, pr.solve(problem)).solution
    assert (solution.status, solution.value) == ("optimal", close(values.max(), 1e-6))
    assert solution.checked_bound >= values.max() - 1e-11


@pytest.mark.parametrize(("method", "via"), WAYS)
def test_too_much_entropy_is_proved_infeasible(nine, method, via):
    problem = nine.replace(constraints={"idle": pr.rank("1") <= 1, "spread": pr.entropy() >= 4.3})
    with pytest.raises(pr.InfeasibleError) as refusal:
        pr.solve(problem, method, via, relax=True, gap=1e-2)  # of the message's shortfall
    assert (refusal.value.conflict, refusal.value.certificate.weight) == (("spread",), 0)


def test_an_inaccurate_conic_solve_is_not_passed_on(nine, monkeypatch):
    monkeypatch.setattr(
        "pr_models.solvers.backends.routes.CLARABEL",
        dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 0.01),
    )
    problem = nine.replace(maximize=pr.entropy())
    solution = pr.solve(problem, via="cvxpy", relax=True)
    assert "not accurate enough" in solution.notes[0]
    assert solution.value == close(pr.solve(problem, relax=True).value, 1e-6)


def test_concave_terms_in_a_native_model_and_in_gradients(nine):
    problem = nine.replace(maximize=pr.entropy("all", "current") + pr.log(pr.rank("1")))
    native = pr.to_cvxpy(problem)
    solution = native.solve()
    assert (solution.status, native.expression(problem.objective).value) == (
        "optimal",
        close(solution.value, 1e-6),
    )
    weights = nine.graph.to_scipy().toarray()
    weights[1, [0, 2]] += 1e-6, -1e-6
    slope = (
        pr.evaluate(pr.Graph(weights, nine.graph.names), pr.entropy())
        - pr.evaluate(nine.graph, pr.entropy())
    ) / (0.85 * 0.5e-6)
    gradient = pr.gradient(nine, pr.entropy())
    assert gradient["2", "1"] - gradient["2", "3"] == pytest.approx(slope, rel=1e-4)


@pytest.mark.parametrize(
    "change",
    [
        {"minimize": pr.entropy()},
        {"constraints": [pr.entropy() <= 3]},
        {"constraints": [pr.entropy() == 3]},
    ],
)
def test_a_use_that_is_not_concave_names_the_term(nine, change):
    with pytest.raises(pr.InputError, match=r"entropy\(all\) is concave"):
        nine.replace(**change)


@pytest.mark.parametrize(("name", "gap"), [("hollins", 1e-6), ("cnr", 1e-4)])
def test_entropy_on_real_crawls(shared, name, gap):
    problem = pr.read_problem(shared / "cases" / f"{name}-weights.toml")
    site = problem.controls[0].pages
    problem = problem.replace(controls=pr.Weights(site, freedom=0.5), maximize=pr.entropy(site))
    assert pr.verify(problem, pr.solve(problem, gap=gap)).status == "optimal"


@pytest.mark.parametrize("seed", seeds(3))
def test_traffic_rank_matches_the_conic_model(seed):
    web = pr.instances.web_graph(30, 3, seed)
    links = web.to_scipy().tocoo()
    flow, leaving, returning = cp.Variable(links.nnz), cp.Variable(30), cp.Variable(30)
    out, into = (np.eye(30)[:, ends] @ flow for ends in (links.row, links.col))
    rules = [out + leaving == into + returning, cp.sum(leaving) == 0.15, cp.sum(flow) == 0.7]
    cp.Problem(cp.Maximize(cp.sum(cp.entr(cp.hstack([flow, leaving, returning])))), rules).solve(
        solver=cp.CLARABEL
    )
    assert pr.traffic_rank(web) == pytest.approx((out + leaving).value / 0.85, abs=1e-5)


def test_traffic_rank_needs_long_walks(cli):
    with pytest.raises(pr.InputError, match="more than 2 links"):
        pr.traffic_rank(pr.Graph.from_edges([(1, 2), (2, 3)]))
    assert cli("rank", pr.instances.path("nine-pages").with_suffix(".csv"), "--traffic")[0] == 0
