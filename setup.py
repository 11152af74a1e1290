"""What pyproject.toml cannot state: the kernels' build, and two folders that install as one."""

from __future__ import annotations

import runpy
import shutil
from contextlib import suppress
from pathlib import Path
from typing import ClassVar

from setuptools import Command, Distribution, find_packages, setup
from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build import build

KERNELS = Path("pr_models", "numerics", "kernels")
builder = runpy.run_path(str(KERNELS / "build.py"))
# The wheel installs one top-level name, so that it cannot shadow a user's own solvers.py.
FOLDERS = {
    "pr_models": "pr_models",
    "pr_models.solvers": "solvers",
    "pr_models.instances": "instances",
}
PACKAGES = [f"{name}.{part}" for name, folder in FOLDERS.items() for part in find_packages(folder)]


class BuildKernels(Command):
    """Into the wheel, and beside the sources, which Python finds first in the clone's folder."""

    editable_mode = False

    def initialize_options(self) -> None:
        self.build_lib: str | None = None

    def finalize_options(self) -> None:
        self.set_undefined_options("build_py", ("build_lib", "build_lib"))

    def run(self) -> None:
        if self.editable_mode:
            builder["build"](KERNELS)
            return
        folder = Path(self.build_lib or "", KERNELS)
        folder.mkdir(parents=True, exist_ok=True)
        library = builder["build"](folder)
        if not (KERNELS / library.name).exists():
            with suppress(OSError):  # the clone may be read-only
                shutil.copy(library.with_suffix(builder["DECLARATIONS"]), KERNELS)
                shutil.copy(library, KERNELS)


class Build(build):
    sub_commands: ClassVar = [*build.sub_commands, ("build_kernels", None)]


class PlatformWheel(bdist_wheel):
    """The library suits one platform, but every version of Python."""

    def get_tag(self) -> tuple[str, str, str]:
        return "py3", "none", super().get_tag()[2]


class BinaryDistribution(Distribution):
    def has_ext_modules(self) -> bool:
        return True


setup(
    packages=[*FOLDERS, *PACKAGES],
    package_dir=FOLDERS,
    distclass=BinaryDistribution,
    cmdclass={"build": Build, "build_kernels": BuildKernels, "bdist_wheel": PlatformWheel},
    setup_requires=[] if builder["system_compiler"]() else [builder["COMPILER_PACKAGE"]],
)
