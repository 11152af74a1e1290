"""Forked processes, little memory, places that cannot be written, and old terminals."""

import os
import subprocess
import sys

import pytest

import pr_models as pr
from pr_models.numerics import memory


def python(script, **options):
    command = [sys.executable, "-c", script]
    return subprocess.run(command, capture_output=True, timeout=120, check=False, **options)


def test_a_sweep_on_forked_processes_after_a_solve():
    done = python(
        "import highspy, multiprocessing, pr_models as pr\n"
        "from concurrent.futures import ProcessPoolExecutor\n"
        "threaded = highspy.Highs(); threaded.silent(); threaded.setOptionValue('threads', 4)\n"
        "threaded.run()\n"
        "problem = pr.instances.load('nine-pages').replace(constraints=[pr.rank('1') <= 0.2])\n"
        "pr.solve(problem)\n"
        "with ProcessPoolExecutor(2, multiprocessing.get_context('fork')) as pool:\n"
        "    print(*(row['status'] for row in pr.sweep(problem, '1', [0.2, 0.25], pool).rows))\n"
        "print(pr.solve(problem).status)"
    )
    assert done.stdout.split() == [b"optimal"] * 3


SWEEP = ["sweep", "nine-pages", "--over", "damping", "--values", "0.5", "--plot"]


@pytest.mark.parametrize("place", ["/proc/absent/x", "x" * 300, "file/x"])
@pytest.mark.parametrize("command", [["solve", "nine-pages", "--out"], SWEEP])
def test_a_place_that_cannot_be_written_is_refused_first(
    cli, monkeypatch, tmp_path, command, place
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").touch()
    for name in ("solve", "sweep"):
        monkeypatch.setattr(pr, name, lambda *_, **__: pytest.fail("it began to solve"))
    status, out, err = cli(*command, f"{place}.png")
    assert (status, out, err[:7]) == (2, "", "error: ")
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


HUGE = {
    "m.mtx": "%%MatrixMarket matrix coordinate pattern general\n90000000 90000000 1\n1 2\n",
    "m.net": "*Vertices 90000000\n*Arcs\n1 2\n",
    "m.tra": "mdp\n0 0 1000000000 1\n1000000000 0 0 1\n",
}


@pytest.mark.parametrize("name", HUGE)
def test_a_huge_declared_size_is_refused(cli, monkeypatch, tmp_path, name):
    monkeypatch.setattr(memory, "memory_limit", lambda: 2**32)
    (tmp_path / name).write_text(HUGE[name])
    (tmp_path / "m.rew").write_text("0 1\n")
    arguments = ["mdp", "--rewards", tmp_path / "m.rew"] if name == "m.tra" else ["rank"]
    status, _, err = cli(*arguments, tmp_path / name)
    assert status == 2
    assert ("state 1 has no action" if name == "m.tra" else "90,000,000 pages") in err


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/a/b", "a/memory.max"), ("4:cpu,memory:/a/b", "memory/memory.limit_in_bytes")],
)
def test_a_containers_limit_counts(monkeypatch, tmp_path, line, file):
    (tmp_path / "own").write_text(f"3:pids:/c\n{line}\n")
    for name, text in ("a/b/memory.max", "max\n"), (file, f"{2**24}\n"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    problem = pr.instances.load("sqlite-docs").replace(controls=pr.Links("all", add="all"))
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.memory_limit() == 2**24
    with pytest.raises(pr.InputError, match="this process may use"):
        pr.solve(problem, "milp")


def test_the_processs_own_limit_counts():
    done = python(
        "import resource; from pr_models.numerics.memory import memory_limit\n"
        "resource.setrlimit(resource.RLIMIT_AS, (2**30, 2**30)); print(memory_limit())"
    )
    assert 0 < int(done.stdout) < 2**30


def test_a_cp1252_terminal_gets_words_for_signs():
    script = (
        "import contextlib, pr_models as pr; from pr_models.cli.main import main\n"
        "print(pr.solve(pr.instances.load('nine-pages')))\n"  # before main sets up the streams
        "for words in 'solve nine-pages', 'explain two-pages', 'solve \\u0434.toml':\n"
        "    print('NEXT')\n"
        "    with contextlib.suppress(SystemExit): main(words.split())"
    )
    done = python(script, env={**os.environ, "PYTHONIOENCODING": "cp1252"})
    printed, solved, explained, _ = done.stdout.split(b"NEXT")
    assert b"1 -> 2" in printed
    assert b"1 -> 2" in solved
    assert b"alpha" in explained
    assert rb"\u0434.toml" in done.stderr
    assert b"?" not in done.stdout + done.stderr


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_standard_output_is_an_error():
    with open("/dev/full", "w") as full:
        command = [sys.executable, "-m", "pr_models", "solve", "nine-pages"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("error: the output cannot be written")
