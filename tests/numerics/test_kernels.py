"""How the kernels are built, found and called."""

import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from conftest import ROOT

from pr_models.numerics.arrays import as_record
from pr_models.numerics.kernels import build
from pr_models.numerics.kernels.library import kernels


def steps(states, net):
    """From state 1 to state 0 and back, where the values are 5 and 7."""
    moves = as_record(sp.csr_array(np.eye(2)))
    kernels.sum_steps(moves, states, np.array([5, 7]), net, np.empty(2))


def test_an_input_is_converted_and_an_output_must_have_its_type():
    net = np.empty(2)
    steps(np.array([1, 9, 0], np.int32)[::2], net)
    assert net.tolist() == [-2, 2]
    read_only = net.copy()
    read_only.flags.writeable = False
    for unfit in (np.empty(2, np.float32), np.empty(4)[::2], read_only):
        with pytest.raises(TypeError, match="an output must be"):
            steps(np.array([1, 0]), unfit)
    with pytest.raises(TypeError):
        steps(np.array([1.5, 0]), net)


def test_the_sources_compile_with_no_warning(tmp_path):
    strict = ["-Wall", "-Wextra", "-Wpedantic", "-Wshadow", "-Werror", "-fsyntax-only"]
    sources = sorted(build.SOURCES.glob("*.c"))
    subprocess.run([*build.system_compiler(), *build.FLAGS, *strict, *sources], check=True)


@pytest.mark.parametrize(("compiler", "wanted"), [("cc", []), ("false", ["ziglang"])])
def test_pip_is_asked_for_a_compiler_only_where_none_works(tmp_path, compiler, wanted):
    for name in ("pr_models", "solvers", "instances"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.py", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path)
    script = "from setuptools import build_meta as b; print(b.get_requires_for_build_wheel())"
    said = subprocess.check_output(
        [sys.executable, "-c", script], cwd=tmp_path, env={**os.environ, "CC": compiler}, text=True
    )
    assert said.splitlines()[-1] == str(wanted)


def test_edited_sources_are_compiled_once_with_a_notice(tmp_path):
    package = tmp_path / "pr_models"
    shutil.copytree(ROOT / "pr_models", package, ignore=shutil.ignore_patterns("__pycache__"))
    source = package / "numerics" / "kernels" / "mdp_steps.c"
    source.write_text(source.read_text().replace("return 0;", "return 42;"))
    script = (
        "import numpy as np, scipy.sparse as sp;"
        "from pr_models.numerics.kernels.library import kernels;"
        "from pr_models.numerics.arrays import as_record;"
        "matrix = as_record(sp.eye_array(2, format='csr'));"
        "print(kernels.sum_steps(matrix, np.arange(2), *np.ones((3, 2))))"
    )
    first, second = (
        subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
        for _ in range(2)
    )
    assert (first.stdout, second.stdout) == ("42\n", "42\n")
    assert "compiled now" in first.stderr
    assert second.stderr == ""
    assert len(list(source.parent.glob("kernels-*"))) == 2  # the library and its declarations
