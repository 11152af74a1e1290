"""The gallery, and every example in the manual."""

import doctest
import pydoc
import re
import runpy
import shlex
import shutil
import sys
from operator import attrgetter

import pytest
from conftest import ROOT

import pr_models as pr

#: The programs that an example needs, and that pip does not install.
PROGRAMS = {"another_solver": "glpsol"}
#: No certificate covers a user's own variables, so this example checks its optimum by enumeration.
UNCERTIFIED = {"own_binaries", "rewiring"}


@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_an_example_runs_and_is_in_the_gallery(path, tmp_path, monkeypatch):
    gallery = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    assert f"/{path.name})" in gallery
    if path.stem in PROGRAMS and not shutil.which(PROGRAMS[path.stem]):
        pytest.skip(f"{PROGRAMS[path.stem]} is not installed")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path)])
    solution = runpy.run_path(str(path))["solution"]
    assert solution.status == ("feasible" if path.stem in UNCERTIFIED else "optimal")
    picture = f"{path.stem}.png"
    assert (tmp_path / picture).exists() == (f"/{picture})" in gallery)


def test_fairness_on_the_political_blogs(shared, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["", str(shared / "data" / "polblogs.gml")])
    found = runpy.run_path(str(ROOT / "examples" / "fair_pagerank.py"))
    assert (round(found["before"], 4), round(found["after"], 6)) == (0.4911, round(758 / 1490, 6))


MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


@pytest.mark.parametrize("path", MANUAL, ids=lambda path: path.relative_to(ROOT).as_posix())
def test_the_manuals_examples_run(path, cli, capfd, tmp_path, monkeypatch):
    """A TOML block that starts with a file's name is saved, and `pr-models` lines and Python are
    run. An `output` block is what the Python before it prints."""
    text, names = path.read_text("utf-8"), {}
    if 'native.solve(solver="glpk")' in text and not shutil.which("glpsol"):
        pytest.skip("glpsol is not installed")
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests" / "inputs" / "screaming-frog-current.csv", "all_inlinks.csv")
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", text, re.DOTALL | re.MULTILINE):
        if kind == "python":
            capfd.readouterr()
            exec(compile(block, str(path), "exec"), names)
        elif kind == "output":
            assert capfd.readouterr().out == block
        elif kind == "toml":
            (tmp_path / block.split()[1]).write_text(block, "utf-8")
        elif kind == "sh":
            commands = block.replace("\\\n", "")
            for line in re.findall(r"^pr-models (.*)", commands, re.MULTILINE):
                status, _, err = cli(*shlex.split(line, comments=True))
                assert status == 0, err
    for target in re.findall(r"\]\(([^)#:]+)[)#]", text):
        assert (path.parent / target).exists()


PUBLIC = [
    *pr.__all__,
    *(f"mdp.{name}" for name in pr.mdp.__all__),
    *(f"instances.{name}" for name in pr.instances.__all__),
]


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_has_its_own_help_with_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    public = attrgetter(name)(pr)
    assert public.__doc__.splitlines()[0] in pydoc.render_doc(public)
    test = doctest.DocTestParser().get_doctest(public.__doc__, {"pr": pr}, name, None, None)
    source = "".join(example.source for example in test.examples)
    assert f"pr.{name}" in source or name == "Solution"
    assert any(example.want for example in test.examples)
    report = []
    assert not doctest.DocTestRunner().run(test, out=report.append).failed, "".join(report)


def test_the_reference_has_every_public_name():
    reference = (ROOT / "docs" / "api.md").read_text("utf-8")
    listed = re.findall(r"^\.\. auto\w+:: pr_models\.(.*)", reference, re.MULTILINE)
    assert set(PUBLIC) - set(listed) == {"mdp", "instances"}  # modules, shown by their members


def test_the_manual_names_only_real_code():
    paper = (ROOT / "docs" / "paper.md").read_text("utf-8")
    tests = "".join(path.read_text("utf-8") for path in (ROOT / "tests").rglob("test_*.py"))
    assert [
        name for name in re.findall(r"`(test_\w+)`", paper) if f"def {name}(" not in tests
    ] == []
    architecture = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    architecture += (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    files = re.findall(r"`([\w/]+\.py)`", paper) + re.findall(r"`(\w+/[\w/.]*)`", architecture)
    assert [name for name in files if not (ROOT / name).exists()] == []
