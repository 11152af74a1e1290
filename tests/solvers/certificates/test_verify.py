import json
import subprocess
import sys

import numpy as np
import pytest
from conftest import ROOT, close, seeds
from reference import coupled_case, random_case

import pr_models as pr


@pytest.fixture
def folder(nine, tmp_path):
    pr.solve(nine).write(tmp_path)
    return tmp_path


def edit_result(folder, **changes):
    file = folder / "result.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | changes))


def edit_lines(folder, edit):
    file = folder / "changes.csv"
    file.write_text("".join(edit(file.read_text().splitlines(keepends=True))))


def truncate(file):
    file.write_bytes(file.read_bytes()[: file.stat().st_size // 2])


def hide_a_drop(folder):
    edit_lines(folder, lambda lines: lines[:1] + lines[2:])
    edit_result(folder, changes=5)


def claim_optimal(folder):
    pr.solve(pr.instances.load("nine-pages"), "value-iteration", time_limit=0).write(folder)
    edit_result(folder, status="optimal")


def swap_certificate(folder):
    pr.solve(pr.instances.load("nine-pages").replace(damping=0.8)).write(folder / "other")
    (folder / "other" / "certificate.json").replace(folder / "certificate.json")


TAMPERING = {
    'link to "1" is forbidden': lambda f: edit_lines(
        f, lambda lines: [*lines, "1,1,add,0.5,0,0\n"]
    ),
    "under no control": lambda f: edit_lines(f, lambda lines: [*lines, "9,1,add,0.5,0,0\n"]),
    "is obligatory": lambda f: edit_lines(f, lambda lines: [*lines, "2,3,remove,0,0,0\n"]),
    "listed twice": lambda f: edit_lines(f, lambda lines: [*lines, lines[1]]),
    "a change was dropped": lambda f: edit_lines(f, lambda lines: lines[:-1]),
    "but the changes give 0.5": hide_a_drop,
    "the value is 0.7936975,": lambda f: edit_result(f, value=0.7936975),
    "the baseline is 0.3,": lambda f: edit_result(f, baseline=0.3),
    "the bound is 0.7936974,": lambda f: edit_result(f, bound=0.7936974),
    "the bound is 0.9,": lambda f: edit_result(f, bound=0.9),
    "the gap is 0.1,": lambda f: edit_result(f, gap=0.1),
    "does not lie between": lambda f: edit_result(f, exact="4/5"),
    'not of the kind that "infeasible" needs': lambda f: edit_result(f, status="infeasible"),
    '"value" is missing or has the wrong type': lambda f: edit_result(f, value="high"),
    "upgrade pr-models": lambda f: edit_result(f, format=99),
    'the status is "optimal", but the proved gap': claim_optimal,
    "for another problem": swap_certificate,
    "result.json: is cut short": lambda f: truncate(f / "result.json"),
    "certificate.json: is cut short": lambda f: truncate(f / "certificate.json"),
    "cut short": lambda f: truncate(f / "changes.csv"),
    "certificate.json: no such file": lambda f: (f / "certificate.json").unlink(),
}


@pytest.mark.parametrize("cause", TAMPERING)
def test_tampering_is_named(cli, folder, cause):
    assert cli("verify", "nine-pages", folder)[0] == 0
    TAMPERING[cause](folder)
    status, out, err = cli("verify", "nine-pages", folder)
    assert (status, out) == (1, "")
    assert cause in err


@pytest.mark.parametrize("seed", seeds(10))
def test_what_is_written_comes_back(seed):
    case = (coupled_case if seed % 2 else random_case)(seed)
    if case.relaxed_optimum() is not None:
        solution = pr.solve(case.problem(), relax=bool(case.tests))
        again = pr.verify(case.problem(), solution).solution
        assert (again.value, again.bound) == (close(solution.value), close(solution.bound))
        assert len(again.changes) == len(solution.changes)


def test_a_broken_constraint_and_hidden_fractions_are_caught(nine, tmp_path):
    problem = nine.replace(constraints={"cap": pr.rank("1") <= 0.2})
    pr.solve(problem, relax=True).write(tmp_path / "relaxed")
    edit_result(tmp_path / "relaxed", relaxed=False)
    with pytest.raises(pr.VerificationError, match="not those of discrete links"):
        pr.verify(problem, tmp_path / "relaxed")
    pr.solve(nine).write(tmp_path / "free")
    (tmp_path / "relaxed" / "certificate.json").replace(tmp_path / "free" / "certificate.json")
    with pytest.raises(pr.VerificationError, match='violate the constraint "cap"'):
        pr.verify(problem, tmp_path / "free")


def test_names_stay_text_and_come_back(tmp_path):
    names = ["=1+1", "'=1+1", "<script>", " padded ", '"a,b"', "# c", "two\nlines", "@x", "-1", ""]
    web = pr.Graph(np.roll(np.eye(10), 1, axis=1), names)
    problem = pr.Problem(web, pr.Links("all", add="all", remove="all"), maximize=pr.rank(["=1+1"]))
    solution = pr.solve(problem)
    solution.write(tmp_path)
    assert "\n=" not in (text := (tmp_path / "changes.csv").read_text())
    assert ",=" not in text
    assert pr.verify(problem, tmp_path).solution.graph.to_edges() == solution.graph.to_edges()


def test_the_checker_imports_no_solver(folder):
    script = (
        "import sys, pr_models as pr\n"
        f"pr.verify(pr.instances.load('nine-pages'), {str(folder)!r})\n"
        "print(*sys.modules)"
    )
    modules = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"highspy", "cvxpy", "pyomo", "clarabel", "pr_models.formulations"} & set(modules)
    assert {m.split(".")[2] for m in modules if m.startswith("pr_models.solvers.")} == {
        "certificates"
    }


@pytest.mark.parametrize(
    "stored", sorted((ROOT / "tests" / "released").glob("*/*/")), ids=lambda p: p.name
)
def test_results_of_released_formats_still_verify(stored):
    problem = pr.read_problem(stored.with_suffix(".toml"))
    assert (
        pr.verify(problem, stored).status
        == json.loads((stored / "result.json").read_text())["status"]
    )
