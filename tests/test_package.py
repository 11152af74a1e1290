"""The wheel, installed away from the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile

from conftest import ROOT


def test_the_wheel_has_one_name_and_works_beside_a_users_solvers_py(tmp_path):
    source, installed, work = tmp_path / "source", tmp_path / "installed", tmp_path / "work"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "__pycache__")
    )
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run([*build, source], check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
        wheel.extractall(installed)
    assert {name.split("/")[0] for name in packed} == {"pr_models"}
    for folder, home in (("pr_models", ""), ("solvers", "pr_models/"), ("instances", "pr_models/")):
        files = (path for path in (source / folder).rglob("*") if path.is_file())
        assert {home + file.relative_to(source).as_posix() for file in files} <= packed
    work.mkdir()
    for name in ("solvers", "instances"):
        (work / f"{name}.py").write_text("raise RuntimeError('the user’s own module')")
    script = (
        "import pr_models as pr; solution = pr.solve(pr.instances.load('sqlite-docs'));"
        "print(solution.status, pr.solve.__code__.co_filename)"
    )
    environment = {**os.environ, "PYTHONPATH": str(installed)}
    said = subprocess.check_output(
        [sys.executable, "-c", script], cwd=work, env=environment, text=True
    )
    assert said.startswith(f"optimal {installed}")
