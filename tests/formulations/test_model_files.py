"""Exported models mean the same to HiGHS, CBC and GLPK."""

import os
import re
import shutil
import subprocess
import sys

import highspy
import numpy as np
import pytest
from conftest import close
from reference import combinatorial_case, coupled_case, links_control
from reference_processes import FOREST

import pr_models as pr


def by_highs(file):
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("mip_rel_gap", 0)
    assert highs.readModel(str(file)) == highspy.HighsStatus.kOk
    highs.run()
    optimal = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getObjectiveValue() if optimal else None


def by_cbc(file):
    answer = file.with_suffix(".answer")
    said = run("cbc", file, "increment", "1e-9", "solve", "solution", answer)
    assert not re.search(r"###|[1-9]\d* errors", said), said
    status = answer.read_text().splitlines()[0]
    return float(status.split()[-1]) if status.startswith("Optimal") else None


def by_glpk(file):
    answer = file.with_suffix(".answer")
    run("glpsol", "--lp" if file.suffix == ".lp" else "--freemps", file, "-o", answer)
    text = answer.read_text()
    optimal = re.search(r"Status: +(INTEGER )?OPTIMAL", text)
    return float(re.search(r"objective = (\S+)", text)[1]) if optimal else None


def run(program, *arguments):
    if shutil.which(program) is None and not os.environ.get("CI"):
        pytest.skip(f"{program} is not installed")
    return subprocess.check_output([program, *arguments], text=True)


READERS = pytest.mark.parametrize("reader", [by_highs, by_cbc, by_glpk])


def check(problem, sense, optimum, reader, folder, **options):
    """CBC prints eight decimals."""
    for suffix, minimize in ("lp", False), ("mps", True):
        pr.export(problem, folder / f"model.{suffix}", minimize=minimize, **options)
        sign = -1 if minimize and sense > 0 else 1
        wanted = None if optimum is None else pytest.approx(sign * optimum, rel=1e-7, abs=2e-8)
        assert reader(folder / f"model.{suffix}") == wanted


@READERS
@pytest.mark.parametrize("seed", range(10))
def test_a_relaxed_model_has_the_problems_optimum(tmp_path, seed, reader):
    case = coupled_case(seed)
    check(case.problem(), case.sense, case.relaxed_optimum(), reader, tmp_path)


@READERS
@pytest.mark.parametrize("seed", range(12))
def test_a_model_of_whole_links_has_the_problems_optimum(tmp_path, seed, reader):
    case = combinatorial_case(seed) if seed % 2 else coupled_case(seed, kinds=[links_control])
    check(case.problem(), case.sense, case.optimum(), reader, tmp_path, whole=True)


@READERS
def test_binaries_and_a_constant_survive(nine, tmp_path, reader):
    problem = nine.replace(maximize=nine.objective + 2, constraints=[pr.rank("1") <= 0.2])
    whole, relaxed = pr.solve(problem).value, pr.solve(problem, relax=True).value
    assert whole < relaxed - 1e-3
    check(problem, 1, whole, reader, tmp_path, whole=True)


@READERS
def test_names_cannot_break_a_model_file(tmp_path, reader):
    names = ["a b", "a_b", "end\nmax: 1", "é" * 300, "(jump)", "x" * 300, "y" * 300]
    web = pr.Graph(np.roll(np.eye(7), 1, axis=1), names)
    rule = {"st\n1 >= 2": pr.rank([names[1]]) >= 0.1}
    control = pr.Links("all", add="all", remove="all")
    problem = pr.Problem(web, control, maximize=pr.rank([names[0]]) + 2, constraints=rule)
    check(problem, 1, pr.solve(problem, via="pyomo", relax=True).value, reader, tmp_path)
    assert "mass(a_b~0)" in (tmp_path / "model.lp").read_text()


@READERS
def test_variables_are_named_by_their_pages(tmp_path, reader):
    web = pr.Graph.from_edges([("index.html", "docs/café.html"), ("docs/café.html", "e1")])
    problem = pr.Problem(web, pr.Links("all", add="all"), maximize=pr.rank("index.html"))
    check(problem, 1, pr.solve(problem).value, reader, tmp_path)
    for file in tmp_path / "model.lp", tmp_path / "model.mps":
        assert "flow(docs_cafe.html,index.html)" in file.read_text()


@READERS
@pytest.mark.parametrize("settings", [{}, {"whole": True}, {"form": "reduced"}], ids=str)
def test_vectors_and_piecewise_linear_terms(nine, tmp_path, reader, settings):
    site = pr.ranks(["1", "2", "3"])
    rules = {"floor": site >= 0.5 * pr.current(site), "change": pr.moved() <= 0.2}
    problem = nine.replace(maximize=pr.min(site) - abs(pr.rank("9") - 0.05), constraints=rules)
    optimum = pr.solve(problem, relax="whole" not in settings, gap=1e-9).value
    check(problem, 1, optimum, reader, tmp_path, **settings)


def test_what_a_file_cannot_hold_is_named(nine, tmp_path):
    with pytest.raises(pr.InputError, match=r"such as log\(rank"):
        pr.export(nine.replace(maximize=pr.log(pr.rank("1"))), tmp_path / "model.lp")
    with pytest.raises(pr.InputError, match="dense form is for"):
        pr.export(nine, tmp_path / "model.lp", form="dense")


@READERS
def test_a_process_with_free_variables(tmp_path, reader):
    interval = pr.mdp.Intervals([0.2, 0.3], [0.7, 0.8], 1)
    for mdp in pr.MDP(*FOREST), pr.MDP.from_actions([interval, pr.mdp.Listed([[1, 0]], [0])]):
        for file, minimize in (tmp_path / "m.lp", False), (tmp_path / "m.mps", True):
            pr.export(mdp, file, minimize=minimize)
            wanted = pr.solve_mdp(mdp, minimize=minimize).value
            assert reader(file) == pytest.approx(wanted, abs=2e-8)


def test_a_maximising_mps_file_says_when_minimize_is_needed(cli, tmp_path):
    file = tmp_path / "model.mps"
    assert "add --minimize" in cli("export", "two-pages", file)[2]
    assert by_highs(file) == close(5.6625)
    assert "change the sign" in cli("export", "two-pages", file, "--minimize")[2]
    assert by_highs(file) == close(-5.6625)


@pytest.mark.parametrize("name", ["model.lp", "model.mps"])
def test_an_export_that_runs_out_of_room_keeps_the_old_file(tmp_path, name):
    (tmp_path / name).write_text("good")
    script = (
        "import resource; from pr_models.cli.main import main\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (500, 500))\n"
        f"main(['export', 'nine-pages', {name!r}])"
    )
    command = [sys.executable, "-B", "-c", script]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert (done.returncode, "cannot be written" in done.stderr) == (2, True)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [(name, "good")]
