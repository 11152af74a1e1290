"""The layout of the sources, and the wheel, installed away from the checkout."""

import ast
import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile

from conftest import ROOT

import pr_models as pr

SOURCES = [
    path.relative_to(ROOT)
    for top in ("pr_models", "solvers", "instances")
    for path in sorted((ROOT / top).rglob("*.py"))
    if path.name != "__init__.py"
]


def test_the_import_contract_breaks_when_the_checker_imports_a_solver(tmp_path):
    """On a copy in the installed layout, as `make lint` makes one."""
    package, unwanted = tmp_path / "pr_models", shutil.ignore_patterns("__pycache__")
    shutil.copytree(ROOT / "pr_models", package, ignore=unwanted)
    for name in ("solvers", "instances"):
        shutil.copytree(ROOT / name, package / name, ignore=unwanted)
    program = "from importlinter.cli import lint_imports_command; lint_imports_command()"
    command = [sys.executable, "-c", program, "--config", ROOT / ".importlinter", "--no-cache"]

    def lint():
        environment = {**os.environ, "COLUMNS": "200", "PYTHONUTF8": "1"}
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8"
        )

    kept = lint()
    assert kept.returncode == 0, kept.stdout
    with (package / "solvers" / "certificates" / "checker.py").open("a") as checker:
        checker.write("import pr_models.solvers.dynamic.iteration\n")
    broken = lint()
    assert broken.returncode == 1
    assert "certificates.checker -> pr_models.solvers.dynamic.iteration" in broken.stdout


def test_the_wheel_has_one_name_and_works_beside_a_users_solvers_py(tmp_path):
    source, installed, work = tmp_path / "source", tmp_path / "installed", tmp_path / "work"
    made = shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__", "kernels-*")
    shutil.copytree(ROOT, source, ignore=made)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run([*build, source], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
        wheel.extractall(installed)
    assert {name.split("/")[0] for name in packed} == {"pr_models"}
    for folder in ("pr_models", "solvers", "instances"):
        files = (
            path.relative_to(source) for path in (source / folder).rglob("*") if path.is_file()
        )
        names = (file.as_posix().removeprefix("pr_models/") for file in files)
        assert {f"pr_models/{name}" for name in names} <= packed
    work.mkdir()
    for name in ("solvers", "instances"):
        (work / f"{name}.py").write_text("raise RuntimeError('the user’s own module')")
    script = (
        "import pr_models as pr; solution = pr.solve(pr.instances.load('sqlite-docs'));"
        "print(solution.status, pr.solve.__code__.co_filename)"
    )
    environment = {**os.environ, "PYTHONPATH": str(installed), "CC": "false"}
    # In the clone's folder Python finds the sources first. They need no compiler either.
    for folder, origin in (work, installed), (source, source):
        said = subprocess.check_output(
            [sys.executable, "-c", script], cwd=folder, env=environment, text=True
        )
        assert said.startswith(f"optimal {origin}")


def test_make_names_the_python_that_it_needs_and_replaces_an_older_environment(tmp_path):
    old, venv = tmp_path / "env" / "bin" / "python", tmp_path / "env"
    old.parent.mkdir(parents=True)
    old.write_text("#!/bin/sh\nexit 1\n")  # as an older Python answers the test of its version
    old.chmod(0o755)

    def make(python):
        command = ["make", f"{venv}/usable", f"VENV={venv}", f"PYTHON={python}"]
        return subprocess.run(command, cwd=ROOT, capture_output=True, text=True)

    refused = make(old)
    assert refused.returncode != 0
    assert "needs Python 3.11 or later" in refused.stderr
    assert make(sys.executable).returncode == 0
    assert subprocess.run([old, "-c", "import pip, tomllib"]).returncode == 0
    assert len(list(tmp_path.glob("env-unusable-*/bin/python"))) == 1


def nodes_of_the_source(kind):
    for path in SOURCES:
        for node in ast.walk(ast.parse((ROOT / path).read_text("utf-8"))):
            if isinstance(node, kind):
                yield path, node


def test_no_loop_stands_in_place_of_an_if():
    loops = nodes_of_the_source(ast.For)
    once = [(path, loop.lineno) for path, loop in loops if isinstance(loop.body[-1], ast.Raise)]
    assert once == []


def test_the_version_is_the_same_everywhere(tmp_path):
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert pr.__version__ == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    pr.solve(pr.instances.load("two-pages")).write(tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["version"] == version
    assert f"pr-models {version}" in (tmp_path / "report.html").read_text("utf-8")
