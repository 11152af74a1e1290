"""The conventions of PRISM and Storm, in Python and on the command line."""

import json
from pathlib import Path

import pytest

import pr_models as pr

LABELS = "#DECLARATION\ninit goal\n#END\n"
FILES = {
    "two.tra": "# Transitions (MDP)\n2 2 2\n0 0 1 1\n1 0 1 1\n",
    "two.lab": '0="init" 1="goal"\n0: 0\n1: 1\n',
    "two.srew": "# State rewards\n2 1\n0 5\n",
    "two.trew": "# Transition rewards\n2 2 1\n0 0 1 2\n",
    "bare.tra": "2 2\n0 1 1\n1 1 1\n",
    "bare.srew": "2 1\n0 10\n",
    "no-init.tra": "2 2\n0 1 1\n1 1 1\n",
    "no-init.lab": '0="init" 1="goal"\n1: 1\n',
    "storm.tra": "dtmc\n0 1 1\n1 1 1\n",
    "storm.rew": "0 10\n",
    "late.tra": "dtmc\n0 0 1\n1 0 1\n",
    "late.lab": LABELS + "1 init\n",
    "both.tra": "dtmc\n0 1 1\n1 1 1\n",
    "both.lab": LABELS + "0 init\n1 init\n",
    "deadlock.tra": "mdp\n0 0 1 0.5\n0 0 2 0.5\n2 0 2 1\n",
    "deadlock.lab": LABELS + "0 init\n2 goal\n",
    "last.tra": "2 1 1\n0 0 1 1\n",
    "last.srew": "2 1\n1 4\n",
    "wait.tra": "mdp\n0 0 1 1\n0 1 0 1\n1 0 1 1\n",
    "wait.lab": LABELS + "0 init\n1 goal\n",
    "wait.trew": "0 0 1 3\n",
}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.mark.parametrize(
    ("model", "rewards", "criterion", "value", "said"),
    [
        ("two", ["two.srew", "two.trew"], {"until": "goal"}, 7, ""),
        ("two", ["two.srew", "./two.srew"], {"until": "goal"}, 5, "counts once"),
        ("bare", ["bare.srew"], {"horizon": 3}, 10, "state 0"),
        ("no-init", ["bare.srew"], {"horizon": 3}, 10, "state 0"),
        ("storm", ["storm.rew"], {"horizon": 3}, 5, "uniform over all states"),
        ("late", ["storm.rew"], {"horizon": 3}, 20, ""),
        ("both", ["storm.rew"], {"horizon": 3}, 5, "uniform over the 2 states"),
        ("deadlock", [], {"reach": "goal"}, 0.5, "1 deadlock: state 1"),
        ("last", ["last.srew"], {"horizon": 3}, 8, "1 deadlock: state 1"),
        ("wait", ["wait.trew"], {"until": "goal"}, 3, "infinity"),
    ],
)
def test_python_and_the_command_agree(cli, caplog, model, rewards, criterion, value, said):
    ((name, given),) = criterion.items()
    mdp = pr.MDP.from_storm(f"{model}.tra", rewards)
    solution = pr.solve_mdp(mdp, **{name: mdp.labels.get(given, given)})
    assert solution.value == pytest.approx(value)
    remarks = [caplog.text + "".join(solution.notes)]
    command = ["mdp", f"{model}.tra", f"--{name}={given}", *(f"--rewards={r}" for r in rewards)]
    _, printed, notices = cli(*command, "--json")
    assert json.loads(printed)["value"] == pytest.approx(value)
    remarks.append(notices + "".join(json.loads(printed)["notes"]))
    assert all(said in text if said else not text for text in remarks)
    assert said in "".join(cli(*command, "--compare")[1:])


def test_a_start_that_is_given_overrules_the_files():
    mdp = pr.MDP.from_storm("bare.tra", "bare.srew")
    assert pr.solve_mdp(mdp, horizon=3, start=1).value == 0
    assert pr.to_cvxpy(mdp, horizon=3).solve(solver="HIGHS") == pytest.approx(10)


@pytest.mark.parametrize(
    ("start", "minimize", "can_miss"),
    [(0, False, True), (0, True, False), (1, False, False), (4, False, True)],
)
def test_the_note_needs_a_cycle_that_the_start_leads_to_before_the_goal(start, minimize, can_miss):
    # State 2 is the goal, and 3 a trap behind it. State 0 may wait, and 4 may step into the trap.
    moves = [(0, 0, 1), (0, 1, 0), (1, 0, 2), (2, 0, 3), (3, 0, 3), (4, 0, 2), (4, 1, 3)]
    Path("m.tra").write_text("mdp\n" + "".join(f"{s} {a} {t} 1\n" for s, a, t in moves))
    Path("m.rew").write_text("1 2\n")
    mdp = pr.MDP.from_storm("m.tra", "m.rew")
    notes = pr.solve_mdp(mdp, until=2, start=start, minimize=minimize).notes
    assert any("can miss the goal" in note for note in notes) == can_miss
