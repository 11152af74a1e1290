"""A write that is cut short loses nothing, and what a killed run leaves is cleared away."""

import itertools
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import pr_models as pr
from pr_models.files.writing import scratch_folder


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scratch():
    return [path for path in Path().rglob(".pr-models-*") if path.is_dir()]


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir()}


@pytest.mark.parametrize("words", ["solve nine-pages --out result", "export nine-pages model.lp"])
def test_the_next_run_clears_up_after_a_killed_one(cli, words):
    script = (
        "import os, pathlib, sys; from pr_models.cli.main import main\n"
        "pathlib.Path.replace = lambda *_: os._exit(9); main(sys.argv[1:])"
    )
    killed = subprocess.run([sys.executable, "-c", script, *words.split()], check=False)
    assert (killed.returncode, len(scratch())) == (9, 1)
    assert cli(*words.split())[0] == 0
    assert scratch() == []


def test_a_run_beside_another_spares_its_scratch_folder(nine):
    Path(".pr-models-settings").mkdir()
    with scratch_folder(Path("other.lp")) as other:
        pr.export(nine, "model.lp")
        assert other.exists()
    assert scratch() == [Path(".pr-models-settings")]


def test_a_result_survives_a_failure_or_a_kill_at_each_move(nine, monkeypatch):
    old, new = pr.solve(nine.replace(damping=0.5)), pr.solve(nine)
    old.write("result")
    Path("result/notes.txt").write_text("mine")
    before = contents("result")
    plain = Path.replace

    def failing_at(step):
        moves = itertools.count()

        def replace(source, place):
            if next(moves) == step:
                shutil.copytree("result", f"killed-{step}")
                raise PermissionError(13, "the file is in use")
            return plain(source, place)

        return replace

    for step in range(2 * (len(before) - 1)):
        with monkeypatch.context() as patch:
            patch.setattr(Path, "replace", failing_at(step))
            with pytest.raises(pr.InputError, match="in use"):
                new.write("result")
        assert contents("result") == before
        new.write(f"killed-{step}")
        assert contents(f"killed-{step}")["notes.txt"] == b"mine"
    assert scratch() == []
    assert pr.verify(nine, "killed-3").status == "optimal"
