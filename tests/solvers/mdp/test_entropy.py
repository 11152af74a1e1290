"""Soft optima, against dense soft value iteration, closed forms and the conic model."""

from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from conftest import close, seeds
from reference_processes import FOREST, random_process
from scipy.special import logsumexp, softmax

import pr_models as pr
from pr_models.solvers.studies.compare import _conic_optimum

METHODS = ["value-iteration", "policy-iteration"]
CRITERIA = [{"discount": 0.9}, {"horizon": 4}]


def dense_soft_iteration(P, r, temperature, discount, steps, values):
    """The values, and the policy of each step."""
    policies = []
    for _ in range(steps):
        q = (r + discount * (P @ values).T) / temperature
        values = temperature * logsumexp(q, axis=1)
        policies.append(softmax(q, axis=1))
    return values, np.array(policies[::-1])


def soft_case(seed):
    """A process in which some actions are ruled out, and the keywords of a soft task."""
    P, r = random_process(seed)
    random = np.random.default_rng([seed, 1])
    minimize = bool(random.integers(2))
    is_ruled_out = random.random(r.shape) < 0.2
    is_ruled_out[:, 0] = is_ruled_out[0] = False
    task = {"temperature": 10 ** random.uniform(-2, 1), "minimize": minimize}
    task |= {"start": [None, 0][random.integers(2)]}
    if seed % 2:
        task |= {"discount": random.choice([0, 0.5, 0.8])}
    else:
        task |= {"horizon": int(random.integers(1, 6)), "discount": random.choice([0, 0.7, 1, 1])}
        task |= {"terminal": random.normal(size=len(r))}
    return P, np.where(is_ruled_out, -np.inf, r), task


@pytest.mark.parametrize("seed", seeds(8))
def test_soft_optima_agree_with_a_dense_model(seed):
    P, r, task = soft_case(seed)
    sense = -1 if task["minimize"] else 1
    values, policy = dense_soft_iteration(
        P,
        np.where(np.isfinite(r), sense * r, -np.inf),
        task["temperature"],
        task["discount"],
        task.get("horizon", 150),
        sense * task.get("terminal", np.zeros(len(r))),
    )
    mdp = pr.MDP(P, r)
    comparison = pr.compare(mdp, **task)
    *iterations, _ = comparison.trials
    assert [trial.method for trial in iterations] == METHODS
    for found in (trial.solution for trial in iterations):
        assert pr.verify(mdp, found).status == "optimal"
        assert not found.notes
        assert found.values == close(sense * values, 1e-9)
        assert found.policy == pytest.approx(policy if "horizon" in task else policy[0], abs=1e-6)
    assert comparison.conic_optimum == pytest.approx(found.value, rel=1e-6, abs=1e-6)
    assert comparison.agree


@pytest.mark.parametrize("seed", seeds(4))
def test_constrained_soft_optima_agree_with_the_conic_model(seed):
    """The limits are the costs of a random policy, so they can be met."""
    P, r, task = soft_case(seed)
    random = np.random.default_rng([seed, 3])
    policy = random.uniform(0.2, 1, r.shape) * np.isfinite(r)
    policy /= policy.sum(axis=1, keepdims=True)
    moves = task["discount"] * np.einsum("sa,ast->st", policy, P)
    visits = sum(np.linalg.matrix_power(moves, step) for step in range(task.get("horizon", 200)))
    visits = visits.mean(axis=0) if task["start"] is None else visits[0]
    rules = {}
    for name in "abc"[: random.integers(1, 4)]:
        cost = random.random(r.shape)
        rules[name] = cost, random.choice(["<=", ">=", "=="]), visits @ (policy * cost).sum(axis=1)
    mdp = pr.MDP(P, r)
    comparison = pr.compare(mdp, constraints=rules, **task)
    (_, _, _, mixed), _ = comparison.trials
    assert pr.verify(mdp, mixed).status == "optimal"
    assert comparison.conic_optimum == pytest.approx(mixed.value, rel=1e-6, abs=1e-6)


def test_a_binding_constraint_has_the_price_of_the_closed_form():
    """One state: the chance 1/4 of a reward of 1 is soft-optimal at the price `1 + τ log 3`."""
    mdp = pr.MDP(np.ones((2, 1, 1)), [[0, 1]])
    found = pr.solve_mdp(mdp, 0.5, temperature=2, constraints={"a": ([[0, 1]], "<=", 0.5)})
    assert found.policy[0] == close([0.75, 0.25], 1e-6)
    assert found.constraints["a"].price == close(1 + 2 * np.log(3), 1e-4)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_entropy_hides_no_infeasibility(criterion):
    never = {"never": (np.ones((3, 2)), "<=", 3.9)}
    with pytest.raises(pr.InfeasibleError, match="never"):
        pr.solve_mdp(pr.MDP(*FOREST), temperature=100, constraints=never, **criterion)


@pytest.mark.parametrize("seed", seeds(5))
def test_the_bound_holds_in_exact_arithmetic(seed):
    """One state, whose value is a soft maximum over `1 − γ`, to 28 digits."""
    random = np.random.default_rng(seed)
    for temperature in 10 ** random.uniform(-2, 4, 4):
        r = random.normal(size=(1, 5))
        tau = Decimal(temperature)
        step = tau * sum((Decimal(reward) / tau).exp() for reward in r[0]).ln()
        r -= float(step)  # so that the value is all rounding error
        step = tau * sum((Decimal(reward) / tau).exp() for reward in r[0]).ln()
        mdp = pr.MDP(np.ones((5, 1, 1)), r)
        for criterion in {"discount": 0.5}, {"horizon": 2}:
            found = pr.solve_mdp(mdp, temperature=temperature, **criterion)
            assert found.status == "optimal"
            assert Decimal(found.bound) >= 2 * step


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("scale", [1e-200, 1, 1e250])
def test_extreme_temperatures_give_the_hard_optimum_and_the_uniform_policy(criterion, scale):
    mdp = pr.MDP(FOREST[0], scale * FOREST[1])
    hard = pr.solve_mdp(mdp, **criterion)
    cold = pr.solve_mdp(mdp, temperature=5e-324, **criterion)
    hot = pr.solve_mdp(mdp, temperature=1e299, **criterion)
    assert hard.status == pr.verify(mdp, cold).status == pr.verify(mdp, hot).status == "optimal"
    assert cold.values / hard.values == close(np.ones(3))
    assert hot.value == close(1e299 * np.log(2) * criterion.get("horizon", 10))
    assert hot.policy == close(np.full(hot.policy.shape, 0.5))


def test_a_terminal_state_is_proved_to_be_worth_nothing():
    mdp = pr.MDP.from_pairs([0, 0, 1], [0, 1, 0], [[1, 0], [0, 1], [0, 1]], [1e6, 1e-3, 0])
    found = pr.solve_mdp(mdp, 0.99, temperature=1e-3)
    assert (found.status, found.values[1]) == ("optimal", 0)


@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_hard_certificate_and_the_hard_policy_prove_nothing_at_a_temperature(criterion):
    mdp = pr.MDP(*FOREST)
    hard = pr.solve_mdp(mdp, **criterion)
    soft = pr.solve_mdp(mdp, temperature=1, **criterion)
    lowered = soft.certificate._replace(values=soft.certificate.values * (1 - 1e-6))
    for edit in (
        {"certificate": hard.certificate},
        {"certificate": lowered},
        {"policy": hard.policy},
    ):
        with pytest.raises(pr.VerificationError, match="is not what its policy and certificate"):
            pr.verify(mdp, replace(soft, **edit))


def test_a_stopped_run_has_a_true_bound():
    mdp = pr.MDP(*FOREST)
    best = pr.solve_mdp(mdp, 0.9, temperature=1).value
    for method in METHODS:
        found = pr.solve_mdp(mdp, 0.9, temperature=1, method=method, time_limit=0)
        assert pr.verify(mdp, found).status == "feasible"
        assert found.value < best < found.bound


@pytest.mark.parametrize("criterion", CRITERIA)
def test_the_conic_model_gives_the_soft_policy(criterion):
    mdp = pr.MDP(*FOREST)
    model = pr.to_cvxpy(mdp, temperature=2, **criterion)
    found = pr.solve_mdp(mdp, temperature=2, **criterion)
    assert model.solve() == close(found.value, 1e-6)
    assert model.policy() == pytest.approx(found.policy, abs=1e-3)


def test_the_conic_optimum_is_accurate_at_a_discount_near_1():
    mdp = pr.MDP(*random_process(127, 15))
    task = {"discount": 0.9999, "temperature": 0.01, "start": 0, "time_limit": None}
    found = pr.solve_mdp(mdp, **task)
    assert _conic_optimum(mdp, found, task) == close(found.value, 1e-6)


def test_compare_notices_another_conic_optimum():
    comparison = pr.compare(pr.MDP(*FOREST), discount=0.9, temperature=1)
    assert comparison
    assert "NOT rechecked" in repr(comparison)
    for factor in 0.9999, 1.0001:
        assert not replace(comparison, conic_optimum=factor * comparison.conic_optimum)


def test_a_sweep_of_the_temperature_starts_at_the_hard_optimum():
    mdp = pr.MDP(*FOREST)
    hard, warm, hot = (
        row["value"] for row in pr.sweep(mdp, "temperature", [0, 1, 5], discount=0.9).rows
    )
    assert pr.solve_mdp(mdp, 0.9).value == hard < warm < hot < hard + 5 * np.log(2) / 0.1


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({}, "needs a discount or a horizon"),
        ({"until": [2]}, "no until or reach"),
        ({"reach": [2], "horizon": 3}, "no until or reach"),
        ({"discount": 0.9, "temperature": -1}, "temperature is -1"),
        ({"discount": 0.9, "temperature": np.nan}, "give a finite number"),
        ({"discount": 1 - 1e-9, "temperature": 1e299}, "Divide"),
        ({"discount": 0.9, "method": "lp"}, "to_cvxpy"),
        ({"discount": 0.9, "via": "pyomo"}, "to_cvxpy"),
    ],
)
def test_what_a_temperature_cannot_go_with_is_refused(keywords, message):
    with pytest.raises(pr.InputError, match=message):
        pr.solve_mdp(pr.MDP(*FOREST), **{"temperature": 1} | keywords)


def test_no_model_drops_the_temperature(tmp_path):
    mdp = pr.MDP(*FOREST)
    soft = {"discount": 0.9, "temperature": 1}
    with pytest.raises(pr.InputError, match="use to_cvxpy"):
        pr.to_pyomo(mdp, **soft)
    with pytest.raises(pr.InputError, match="use to_cvxpy"):
        pr.export(mdp, tmp_path / "soft.lp", **soft)
    with pytest.raises(pr.InputError, match="has no entropy"):
        pr.to_cvxpy(mdp, whole=True, **soft)
    with pytest.raises(pr.InputError, match="listed actions only"):
        pr.solve_mdp(pr.MDP.from_actions([pr.mdp.Intervals([1], [1], rewards=1)]), **soft)
