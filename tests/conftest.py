import json
import os
import signal
from pathlib import Path

# The tests run side by side on small matrices, where threads of the linear algebra only wait.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Without bytecode, each test that starts a process would compile the package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import settings

import pr_models as pr
from pr_models.cli.main import main

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


def seeds(count):
    """The seeds of a random test. PR_MODELS_SEEDS=10 tries ten times as many."""
    return range(count * int(os.environ.get("PR_MODELS_SEEDS", "1")))


def pytest_collection_modifyitems(config, items):
    """With the fewest seeds, leave out the slowest cases. Each has a quicker one of its kind."""
    if len(seeds(1)) == 1:
        slow = (ROOT / "tests" / "slow_cases.txt").read_text().split()
        config.hook.pytest_deselected(items=[item for item in items if item.name in slow])
        items[:] = [item for item in items if item.name not in slow]


def close(value, relative=1e-8):
    """Values of random problems can be 0, so a floor stands beside the relative tolerance."""
    return pytest.approx(value, rel=relative, abs=1e-11)


@pytest.fixture(scope="session")
def shared():
    if not SHARED.is_dir():
        pytest.skip("the public data sets in ../shared are absent")
    return SHARED


@pytest.fixture(scope="session")
def expected(shared):
    return json.loads((shared / "cases" / "expected.json").read_text())


@pytest.fixture
def nine():
    return pr.instances.load("nine-pages")


@pytest.fixture
def ctrl_c():
    """A job in the background inherits an ignored Ctrl-C, which `solve` would respect."""
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, inherited)


@pytest.fixture
def cli(capfd):
    """Run a command; return its exit status, standard output and standard error."""

    def run(*arguments):
        capfd.readouterr()
        with pytest.raises(SystemExit) as stop:
            main(list(map(str, arguments)))
        return stop.value.code, *capfd.readouterr()

    return run


@pytest.fixture
def read(tmp_path):
    """The graph of a file with this content, or of a folder with these files."""

    def write(path, content):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)

    def read(content, name="links.csv", **options):
        if not isinstance(content, dict):
            write(tmp_path / name, content)
            return pr.read_graph(tmp_path / name, **options)
        for file, text in content.items():
            write(tmp_path / "site" / file, text)
        return pr.read_graph(tmp_path / "site", **options)

    return read


def links(graph):
    return {f"{source}>{target}": weight for source, target, weight in graph.to_edges()}


HOSTILE = "<script>alert(1)</script>"


@pytest.fixture
def hostile(nine):
    names = [HOSTILE, "</script><img src=x>", "$x_{1$", "\\input{x}", *"56789"]
    web = pr.Graph(nine.graph.to_scipy(), names)
    rules = {"<b>cap</b>": pr.rank([names[1]]) <= 0.9}
    return pr.Problem(
        web, pr.Links(names[:4], add="all"), maximize=pr.rank(names[:4]), constraints=rules
    )


@pytest.fixture
def no_tree(monkeypatch):
    """Leaves whole links to the searches, and their bound to the relaxation or to HiGHS."""
    monkeypatch.setattr("pr_models.solvers.discrete.stages.DiscreteStages.suits_tree", False)
