"""The LP and the dual that `explain` prints for an MDP are read back, and solved."""

import re
import shutil
import subprocess

import numpy as np
import pytest
from conftest import seeds
from reference_processes import FOREST, random_process
from scipy.optimize import linprog

import pr_models as pr

SYMBOL = r"[xyzvgλ]\[[^\]]*\]"


def linear(text):
    """The coefficient of each symbol in a printed sum, and the constant under ""."""
    symbols = re.findall(SYMBOL, text)
    places = iter(range(len(symbols)))
    code = re.sub(SYMBOL, lambda _: f"unit[{next(places)}]", text)
    code = code.replace("·", "*").replace("−", "-")
    constant = eval(code, {"unit": np.zeros(len(symbols))})
    slopes = eval(code, {"unit": np.eye(len(symbols))}) - constant + np.zeros(len(symbols))
    return dict(zip(symbols, slopes, strict=True)) | {"": constant}


def optimum(section, sign, is_free):
    lines = re.findall(r"^    (\S.*)", section.replace("\n        ", " "), re.MULTILINE)
    objective = linear(lines[0][4:])
    rows = []
    for line in lines[1:]:
        left, relation, right = re.split(" ([=≤≥]) ", line.split("]]   ")[1])
        for side in {"≤": [1], "≥": [-1], "=": [1, -1]}[relation]:
            rows.append(linear(f"{side} * ({left} − ({right}))"))
    names = sorted(set(objective).union(*rows) - {""})
    matrix = [[row.get(name, 0) for name in names] for row in rows]
    bounds = [(None if is_free(name) else 0, None) for name in names]
    costs = [-sign * objective.get(name, 0) for name in names]
    return -sign * linprog(costs, matrix, [-row[""] for row in rows], bounds=bounds).fun


@pytest.mark.parametrize(
    "criterion",
    [
        {},
        {"discount": 0.5},
        {"discount": 0.5, "minimize": True},
        {"horizon": 2, "terminal": [1, 0, 2, 0]},
        {"horizon": 2, "reach": [3]},
        {"reach": [3], "minimize": True},
        {"constraints": {"c": (np.eye(4)[0], "<=", 0.9)}, "start": [1, 1, 1, 1]},
    ],
    ids=str,
)
@pytest.mark.parametrize("seed", seeds(2))
def test_the_printed_programmes_have_the_optimum(seed, criterion):
    mdp = pr.MDP(*random_process(seed, size=4))
    wanted = pr.solve_mdp(mdp, **criterion).value * (-1 if "minimize" in criterion else 1)
    primal, dual, _ = re.split(r"\n[23]\. ", pr.explain(mdp, **criterion))
    assert optimum(primal, 1, lambda _: False) == pytest.approx(wanted, abs=1e-9)
    assert optimum(dual, -1, lambda name: name[0] != "λ") == pytest.approx(wanted, abs=1e-9)


def commute(home="home", walk="walk"):
    def step(state, action):
        return [(1, home, -3)] if action == walk else [(0.5, home, -1), (0.5, state, -1)]

    return pr.MDP.from_function([(0, 1), home], lambda s: [] if s == home else [walk, "bus"], step)


def test_it_speaks_in_the_users_names():
    waits = {"waits": ({(0, 1): {"walk": 0, "bus": 1}}, "<=", 1)}
    text = pr.explain(commute(), until="home", start=(0, 1), constraints=waits)
    assert "[x[(0, 1), walk]]   v[(0, 1)] ≥ v[home] − 3" in text
    assert "The optimum is -2.5." in text
    for number in "x[(0, 1), walk] = 0.5", "x[(0, 1), bus] = 1", "v[(0, 1)] = -3", "λ[waits] = 0.5":
        assert f"    {number}\n" in text


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_names_stay_text_in_latex(tmp_path):
    text = pr.explain(commute("дом_$}", r"\input{x} 5%"), "latex", horizon=2)
    assert r"\input" not in text
    (tmp_path / "text.tex").write_text(text, "utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "text.tex"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)


def test_what_cannot_be_written_out_is_refused():
    forest = pr.MDP(*FOREST)
    with pytest.raises(pr.InputError, match="6,000,000 variables"):
        pr.explain(forest, horizon=10**6)
    with pytest.raises(pr.InputError, match="no temperature"):
        pr.explain(forest, discount=0.9, temperature=1)


def test_an_mdps_solution_in_the_wrong_place_gets_advice():
    solution = pr.solve_mdp(pr.MDP(*FOREST))
    with pytest.raises(pr.InputError, match=r"solution\.q"):
        pr.why(solution)
    for function in pr.explain, pr.compare, pr.gradient, pr.solve, pr.to_cvxpy, pr.to_pyomo:
        with pytest.raises(pr.InputError, match="give the MDP itself"):
            function(solution)
