"""Compile the kernels into one shared library, and their declarations into a module for cffi.

`setup.py` runs this file before the package can be imported, so it imports nothing of the package.
The library does not use Python's C interface: it needs no Python headers, and suits every version.
"""

import hashlib
import importlib.util
import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

SOURCES = Path(__file__).parent
#: Without fused multiply-adds, every processor rounds alike, and as the bounds on errors assume.
FLAGS = ["-std=c11", "-O3", "-ffp-contract=off", "-fvisibility=hidden", "-fPIC", "-shared"]
#: A C compiler that pip can install, for a machine that has none.
COMPILER_PACKAGE = "ziglang"
#: The suffix of cffi's module, which lies beside the library and has its name.
DECLARATIONS = ".ffi"
#: The C types that arrays may have, with their names in NumPy.
DTYPES = {"bool": "?", "double": "f8", "int8_t": "i1", "int32_t": "i4", "int64_t": "i8"}


class BuildError(Exception):
    pass


def library_name() -> str:
    """It holds a digest of the sources, so that a library of other sources is never loaded."""
    digest = hashlib.sha256(" ".join([*FLAGS, sys.platform]).encode())
    for source in sorted(SOURCES.glob("*.[ch]")):
        digest.update(source.read_bytes())
    suffix = {"win32": "dll", "darwin": "dylib"}.get(sys.platform, "so")
    return f"kernels-{digest.hexdigest()[:16]}.{suffix}"


def system_compiler() -> list[str] | None:
    """The command in `CC`, or `cc`, if it can really build a library."""
    command = shlex.split(os.environ.get("CC") or "cc")
    with tempfile.TemporaryDirectory() as folder:
        try:
            _compile(command, [SOURCES / "mdp_steps.c"], Path(folder, library_name()))
        except BuildError:
            return None
    return command


def build(folder: Path) -> Path:
    """Put the library into the folder, in place of those of other sources."""
    command = system_compiler() or _packaged_compiler()
    library = folder / library_name()
    # Another process may be building or loading it, so it must appear all at once.
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        built = Path(scratch, library.name)
        _compile(command, sorted(SOURCES.glob("*.c")), built)
        _write_declarations(scratch).replace(library.with_suffix(DECLARATIONS))
        built.replace(library)
    for other in folder.glob("kernels-*"):
        if other.stem != library.stem and other.suffix in (library.suffix, DECLARATIONS):
            other.unlink(missing_ok=True)
    return library


def _write_declarations(folder: str) -> Path:
    """cffi's out-of-line ABI module. Parsing the header in each process would take 50 ms."""
    import cffi

    lines = (SOURCES / "kernels.h").read_text(encoding="utf-8").splitlines()
    header = "\n".join(line for line in lines if not line.startswith("#"))
    # cffi ignores `const`, so input arrays get pointer types of their own.
    for name in DTYPES:
        header = header.replace(f"const {name} *", f"struct const_{name} *")
    ffi = cffi.FFI()
    ffi.cdef(header.replace("KERNEL", "int64_t"))
    ffi.set_source("declarations", None)
    return Path(ffi.compile(folder))


def _packaged_compiler() -> list[str]:
    if importlib.util.find_spec(COMPILER_PACKAGE) is None:
        raise BuildError(
            "no C compiler was found for the kernels of pr-models. Install pr-models with pip, "
            f"which fetches one, or run: pip install {COMPILER_PACKAGE}"
        )
    # Zig would otherwise use every feature of this processor, and a wheel may run on another.
    is_pc = sysconfig.get_platform().endswith(("x86_64", "amd64"))
    processor = "x86_64" if is_pc else "baseline"
    return [sys.executable, "-m", COMPILER_PACKAGE, "cc", f"-mcpu={processor}", "-s"]


def _compile(command: list[str], sources: list[Path], library: Path) -> None:
    arguments = [*command, *FLAGS, "-o", str(library), *map(str, sources), "-lm"]
    try:
        finished = subprocess.run(arguments, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise BuildError(f"{command[0]} cannot be run: {error}") from None
    if finished.returncode or not library.exists():
        raise BuildError(f"the kernels of pr-models do not compile:\n{finished.stderr}")
