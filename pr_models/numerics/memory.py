"""How much memory this process may use, so that work which cannot fit is refused beforehand."""

from collections.abc import Iterator
from pathlib import Path

import psutil

from pr_models.errors import InputError

#: Needs of up to this many bytes are not worth the system calls that a check takes.
_UNCHECKED_BYTES = 2**27
_OWN_GROUPS = Path("/proc/self/cgroup")
_GROUPS = Path("/sys/fs/cgroup")


def check_memory(needed: float, what: str, remedy: str) -> None:
    if needed <= _UNCHECKED_BYTES:
        return
    allowed = memory_limit()
    if needed > allowed:
        raise InputError(
            f"{what} would need about {needed / 2**30:,.1f} GiB of memory, and this process may "
            f"use {allowed / 2**30:,.1f}. {remedy}"
        )


def memory_limit() -> float:
    """In bytes: the least of the machine's memory, the container's, and what `ulimit` leaves."""
    return max(min(psutil.virtual_memory().total, *_container_limits(), *_ulimits(), 2**63), 0)


def _ulimits() -> Iterator[float]:
    try:
        import resource
    except ImportError:  # Windows has none
        return
    used = psutil.Process().memory_info()
    in_use = {resource.RLIMIT_AS: used.vms, resource.RLIMIT_DATA: getattr(used, "data", 0)}
    for kind, taken in in_use.items():
        limit = resource.getrlimit(kind)[0]
        if limit != resource.RLIM_INFINITY:
            yield limit - taken


def _container_limits() -> Iterator[float]:
    """Of this process's control group and of each above it, in either version of cgroups."""
    for line in _text(_OWN_GROUPS).splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root = _GROUPS / "memory" if controllers else _GROUPS
        name = "memory.limit_in_bytes" if controllers else "memory.max"
        group = Path(path.lstrip("/"))
        for folder in (group, *group.parents):
            limit = _text(root / folder / name).strip()
            if limit.isdecimal():
                yield int(limit)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
