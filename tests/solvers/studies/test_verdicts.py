"""A result with a verdict is false if the verdict is bad, and a command then exits with 1."""

from dataclasses import replace

import pytest
from reference_processes import FOREST

import pr_models as pr
from pr_models.solvers.studies.compare import comparison_table

PROBLEM = """
graph = "links.csv"
[[control]]
kind = "weights"
pages = "all"
add = "all"
[objective]
maximize = 'rank("a")'
[constraints]
floor = 'rank("b") >= 0.1'
"""


def test_a_failed_audit_is_false_and_has_one_type(nine):
    bias = pr.solve(nine).bias
    forest = pr.MDP(*FOREST)
    passed = [pr.audit(nine, bias), pr.audit(forest, strategy=[0, 0, 0])]
    failed = [pr.audit(nine, -bias), pr.audit(forest, strategy=[1, 1, 1])]
    assert all(passed)
    assert not any(failed)
    assert len({type(found) for found in passed + failed}) == 1


@pytest.mark.parametrize("bound", [3.0, float("nan")])
def test_a_comparison_of_an_mdp_that_disagrees_is_false(bound):
    found = pr.compare(pr.MDP(*FOREST))
    assert found
    last = found.trials[-1]
    wrong = last._replace(solution=replace(last.solution, value=3.0, bound=bound))
    assert not replace(found, trials=(*found.trials, wrong))


def test_methods_that_found_nothing_are_not_said_to_agree():
    table = comparison_table([{"method": "lp", "status": "no strategy"}], agree=True)
    assert table.endswith("nothing to compare.")


def test_a_constraint_has_no_truth_value():
    for constraint in pr.rank("1") <= 1, pr.rank("1") == 1, pr.reaches("2", "1"):
        with pytest.raises(pr.InputError, match="no truth value"):
            bool(constraint)


@pytest.mark.parametrize(("floors", "status"), [("0.98,0.99", 1), ("0.1,0.99", 0)])
def test_a_sweep_fails_if_no_point_is_solved(cli, tmp_path, floors, status):
    (tmp_path / "links.csv").write_text("source,target\na,b\nb,c\nc,a\n")
    (tmp_path / "p.toml").write_text(PROBLEM)
    found = cli("sweep", tmp_path / "p.toml", "--over", "floor", "--values", floors)
    assert (found[0], "infeasible" in found[1]) == (status, True)
