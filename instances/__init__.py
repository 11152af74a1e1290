"""Ready problems, and seeded generators of graphs. Installed as `pr_models.instances`.

Example:
    >>> "nine-pages" in pr.instances.names()
    True
"""

from pathlib import Path

from pr_models.errors import one_of
from pr_models.instances.generators import web_graph
from pr_models.io.problem_files import read_problem
from pr_models.problems.problem import Problem

__all__ = ["load", "names", "path", "web_graph"]

_FOLDER = Path(__file__).parent


def names() -> dict[str, str]:
    """The name of each shipped problem, with what it is about.

    Example:
        >>> pr.instances.names()["nine-pages"]
        "The paper's nine pages, of which four are a site that wants the most rank."
    """
    files = sorted(_FOLDER.glob("*.toml"), key=lambda file: file.stem)
    return {file.stem: file.read_text("utf-8").partition("\n")[0].lstrip("# ") for file in files}


def path(name: str) -> Path:
    """Where a shipped problem's file is, to read it or to start from a copy.

    Example:
        >>> pr.instances.path("nine-pages").name
        'nine-pages.toml'
    """
    return _FOLDER / f"{one_of('instance', name, names())}.toml"


def load(name: str) -> Problem:
    """A shipped problem.

    Example:
        >>> pr.instances.load("nine-pages").graph.link_count
        10
    """
    return read_problem(path(name))
