"""Why a strategy is optimal, why a problem is infeasible, and where someone's code goes wrong."""

import json
from dataclasses import replace

import numpy as np
import pytest
from conftest import close, seeds
from reference import coupled_case, feasible, links_control, random_case, shares

import pr_models as pr
from pr_models.problems.problem import model_of
from pr_models.solvers.studies.compare import Comparison


@pytest.mark.parametrize("seed", seeds(5))
def test_gradients_match_finite_differences(seed):
    case, random = random_case(seed), np.random.default_rng(seed)
    solution = pr.solve(case.problem())
    for at, S in (
        (solution.problem, shares(case.weights)),
        (solution, case.shares_after(solution)),
    ):
        direction = random.normal(size=S.shape)
        direction -= direction.mean(axis=1, keepdims=True)
        up, down = (case.value(case.objective, S + h * direction) for h in (1e-6, -1e-6))
        slope = case.damping * (pr.gradient(at).block() * direction).sum()
        assert slope == pytest.approx((up - down) / 2e-6, rel=1e-6, abs=1e-7)


def test_the_master_page(nine, cli):
    reason = pr.why(pr.solve(nine))
    assert (reason.master_page, list(reason.order[:4])) == ("1", ["1", "2", "3", "4"])
    required = {link[:2] for link in reason.links() if link.verdict == "required"}
    assert required == {change[:2] for change in pr.solve(nine).changes}
    assert "master page: 1" in cli("solve", "nine-pages", "--why")[1]
    for name, caveat in (
        ("two-pages", "rewards depend"),
        ("two-pages-coupled", "constraints couple"),
    ):
        reason = pr.why(pr.solve(pr.instances.load(name)))
        assert reason.master_page is None
        assert caveat in reason.caveats[0]


def test_verdicts_describe_all_optimal_strategies():
    checked = 0
    for seed in seeds(60):
        case = random_case(seed, kinds=[links_control], most=500)
        reason = pr.why(pr.solve(case.problem()))
        if any("limits" in caveat or "reaches" in caveat for caveat in reason.caveats):
            continue
        strategies = case.strategies()
        best = strategies[np.abs(case.value(case.objective, strategies) - case.optimum()) < 1e-11]
        for link in reason.links():
            has = best[:, int(link.source), int(link.target)] > 0
            assert link.verdict == (
                "required" if has.all() else "indifferent" if has.any() else "harmful"
            )
            checked += 1
    assert checked > 50


@pytest.mark.parametrize("seed", seeds(5))
def test_the_first_order_condition_holds_at_a_coupled_optimum(seed):
    case = feasible(coupled_case, seed)
    assert pr.why(pr.solve(case.problem(), relax=True)).first_order_gain < 1e-8


def test_the_first_order_condition_fails_elsewhere(nine):
    assert pr.why(pr.solve(nine, "value-iteration", time_limit=0)).first_order_gain > 0.01


def test_conflicts_are_minimal_and_shortfalls_are_tight():
    found = 0
    for seed in seeds(40):
        case = random_case(seed).couple(np.random.default_rng(seed), 4, seed % 3 == 0, (-0.05, 0.4))
        if case.relaxed_optimum() is not None:
            continue
        with pytest.raises(pr.InfeasibleError) as refusal:
            pr.solve(case.problem(), relax=True)
        tests, conflict = (
            dict(zip(case.constraints, case.tests, strict=True)),
            refusal.value.conflict,
        )
        found += len(conflict) > 1
        case.tests = [tests[name] for name in conflict]
        assert case.relaxed_optimum() is None
        for name, unit in zip(conflict, np.eye(len(conflict)), strict=True):
            step = refusal.value.shortfall[name] * unit
            assert case.relaxed_optimum(0.999 * step) is case.relaxed_optimum(-0.999 * step) is None
            assert {case.relaxed_optimum(sign * 1.00001 * step) for sign in (1, -1)} != {None}
    assert found >= 5


def test_infeasibility_is_stored_and_verified(cli, tmp_path):
    text = pr.instances.path("two-pages-coupled").read_text()
    text = text.replace(
        "two-pages.csv", pr.instances.path("two-pages").with_suffix(".csv").as_posix()
    )
    (file := tmp_path / "p.toml").write_text(
        text + 'idle = "rank(one) <= 1"\nmore = "rank(two) >= 0.6"'
    )
    status, out, err = cli("solve", file, "--json", "--out", tmp_path / "result")
    assert (status, json.loads(out)["shortfall"]) == (1, close({"order": 0.2, "more": 0.1}))
    assert "misses by 0.1" in err
    assert cli("verify", file, tmp_path / "result")[:2] == (
        0,
        "verified: infeasible\n  no strategy meets all of: order, more\n",
    )


def test_compare_tells_ties_from_disagreements(nine, cli):
    status, out, _ = cli("compare", "nine-pages", "--json")
    ran = {
        (row["method"], row["via"])
        for row in json.loads(out)["trials"]
        if row["status"] == "optimal"
    }
    assert status == 0
    assert {("lp", "pyomo"), ("lp", "cvxpy"), ("value-iteration", None)} <= ran
    first, second, *_ = pr.compare(nine).trials
    tied = replace(second, solution=replace(second.solution, _strategy=model_of(nine).present))
    assert Comparison((first, tied)).agree
    assert Comparison((first, tied)).rows()[1]["strategy"] == "tie"
    wrong = replace(second, solution=replace(second.solution, value=0.7, bound=0.7))
    assert not Comparison((first, wrong)).agree
    assert Comparison((first, tied))
    assert not Comparison((first, wrong))


@pytest.mark.parametrize("seed", seeds(8))
def test_audit_splits_the_loss_of_any_strategy_over_its_pages(seed):
    case, random = random_case(seed), np.random.default_rng(seed)
    S = np.array([rows[random.integers(len(rows))] for rows in case.rows])
    found, value = pr.audit(case.problem(), strategy=S), case.value(case.objective, S)
    assert found.admissible
    assert (found.value, found.distance) == (close(value), close(abs(case.optimum() - value)))
    losses = [finding.size for finding in found.pages]
    assert losses == sorted(losses, reverse=True)
    assert sum(losses) == pytest.approx(found.distance, rel=1e-5, abs=1e-9)


def test_audit_takes_a_bias_up_to_a_constant_and_finds_the_wrong_page(nine, cli, tmp_path):
    bias = pr.solve(nine).bias + 7
    assert pr.audit(nine, bias).passed
    bias[nine.graph.index("7")] += 0.5
    lines = [f"{name},{value}\n" for name, value in zip(nine.graph.names, bias, strict=True)]
    (tmp_path / "v.csv").write_text("".join(lines))
    status, out, _ = cli("audit", "nine-pages", "--values", tmp_path / "v.csv", "--json")
    found = json.loads(out)
    assert (status, found["error"], [p["page"] for p in found["pages"]]) == (
        1,
        close(0.25),
        ["7", "8"],
    )
    with pytest.raises(pr.InputError, match='page "2" has no value'):
        pr.audit(nine, {"1": 0})


def test_audit_takes_a_strategy_in_any_form(nine, tmp_path):
    solution = pr.solve(nine)
    solution.write(tmp_path)
    for strategy in (
        solution.graph,
        solution.graph.to_scipy(),
        solution.graph.to_edges(),
        tmp_path / "changes.csv",
    ):
        assert pr.audit(nine, strategy=strategy).passed
    assert pr.audit(nine, transitions=pr.transition_matrix(solution.graph)).passed
    unchanged = pr.audit(nine, transitions=pr.transition_matrix(nine.graph))
    assert (unchanged.admissible, unchanged.passed, unchanged.value) == (
        True,
        False,
        close(solution.baseline),
    )
    cheat = pr.audit(nine, strategy=[*solution.graph.to_edges(), ("1", "1", 1)])
    assert (cheat.admissible, cheat.pages[0]) == (
        False,
        ("1", np.inf, 'its link to "1" is forbidden'),
    )
