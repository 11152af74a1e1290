"""The commands that take a `.tra` file."""

import json
import math
from pathlib import Path

import pytest

from pr_models.cli.main import main

MODEL = "m.tra --rewards m.rew"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    """State 0 earns 1 a step. It may stay, or toss a coin to reach the goal, which earns 3."""
    monkeypatch.chdir(tmp_path)
    Path("m.tra").write_text("mdp\n0 0 0 1\n0 1 0 0.5\n0 1 1 0.5\n1 0 1 1\n")
    Path("m.lab").write_text("#DECLARATION\ninit goal\n#END\n0 init\n1 goal\n")
    Path("m.rew").write_text("0 1\n1 3\n")


def run(capsys, command, table=""):
    Path("t.csv").write_text(table)
    with pytest.raises(SystemExit) as stop:
        main(command.split())
    return stop.value.code, "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("options", "value"),
    [
        ("m.tra --reach goal --horizon 2", 0.75),
        (f"{MODEL} --horizon 1 --temperature 2", 1 + 2 * math.log(2)),
        (f"{MODEL} --horizon 1 --terminal t.csv", 6),
    ],
)
def test_criteria(capsys, options, value):
    status, text = run(capsys, f"mdp {options} --json", "state,value\n0,0\n1,10\n")
    assert (status, json.loads(text)["value"]) == (0, pytest.approx(value))


@pytest.mark.parametrize(
    ("option", "table", "status", "said"),
    [
        ("values", "state,value\n1,6\n0,3.33333333\n", 0, "passed"),
        ("values", "0,2\n1,6\n", 1, "failed"),
        ("strategy", "state,action\n0,1\n1,0\n", 0, "passed"),
        ("strategy", "state,action,probability\n0,0,0.5\n0,1,0.5\n1,0,1\n", 1, "failed"),
        ("q", "state,action,q\n0,0,2.66666667\n0,1,3.33333333\n1,0,6\n", 0, "passed"),
        ("values", "0,2\n1,6\n0,3\n", 2, "two rows"),
        ("values", "2\n6\n", 2, '"state, value"'),
        ("values", "0,2\nhome,6\n", 2, "by number"),
        ("values", "0,2\n1,6\n2,0\n", 2, "no state 2"),
    ],
)
def test_audit(capsys, option, table, status, said):
    found = run(capsys, f"audit {MODEL} --discount 0.5 --{option} t.csv", table)
    assert found[0] == status
    assert said in found[1]


def test_explain(capsys):
    assert "0.5·v[0] ≥ 1" in run(capsys, f"explain {MODEL} --discount 0.5")[1]


def test_a_problem_takes_no_criterion(capsys):
    status, text = run(capsys, "audit nine-pages --values t.csv --discount 0")
    assert (status, text) == (
        2,
        "error: --discount is for an MDP, and nine-pages is no .tra file.\n",
    )
