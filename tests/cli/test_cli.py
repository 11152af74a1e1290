import csv
import io
import json
import subprocess
import sys

import pytest
from conftest import close

import pr_models as pr
from pr_models.io import result_writer


def test_solve_writes_what_it_prints(cli, tmp_path):
    status, out, _ = cli("solve", "nine-pages", "--json", "--out", tmp_path / "result")
    record = json.loads(out)
    assert (status, record["status"], record["value"]) == (0, "optimal", close(0.79369742259))
    assert json.loads((tmp_path / "result" / "result.json").read_text()) == record
    rows = list(csv.reader((tmp_path / "result" / "changes.csv").read_text().splitlines()))
    assert rows[0][:4] == ["source", "target", "action", "share"]
    assert rows[1][:4] == ["1", "2", "add", "1.0"]


@pytest.mark.parametrize("name", pr.instances.names())
def test_every_instance_solves(cli, name):
    status, out, _ = cli("solve", name)
    assert (status, out.split(":")[0]) == (0, "optimal")


def test_rank_to_a_pipe_is_csv_in_full_precision(cli, nine):
    status, out, err = cli("rank", pr.instances.path("nine-pages").with_suffix(".csv"))
    found = {row["page"]: float(row["rank"]) for row in csv.DictReader(io.StringIO(out))}
    assert (status, found) == (0, dict(zip(nine.graph.names, pr.pagerank(nine.graph), strict=True)))
    assert "9 pages, 10 links" in err


def test_export(cli, tmp_path):
    assert cli("export", "two-pages", tmp_path / "model.mps")[0] == 0
    assert "balance(1)" in (tmp_path / "model.mps").read_text()
    assert cli("export", "two-pages", tmp_path / "model.txt")[0] == 2


@pytest.mark.parametrize(
    "arguments",
    [["solve", "absent.toml"], ["solve", "nine-pages", "--via", "x"], ["rank", "absent"]],
)
def test_bad_input_exits_with_2_and_no_traceback(cli, arguments):
    status, out, err = cli(*arguments)
    assert (status, out) == (2, "")
    assert err.splitlines()[-1].startswith("error: ")


def test_only_an_earlier_result_is_overwritten(nine, tmp_path):
    solution = pr.solve(nine)
    (tmp_path / "notes.txt").write_text("mine")
    (tmp_path / "changes.csv").write_text("mine")
    with pytest.raises(pr.InputError, match="not part of an earlier result"):
        solution.write(tmp_path)
    assert (tmp_path / "changes.csv").read_text() == "mine"
    (tmp_path / "changes.csv").unlink()
    solution.write(tmp_path)
    pr.solve(nine, "lp").write(tmp_path)
    assert json.loads((tmp_path / "result.json").read_text())["method"] == "lp"
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_failed_write_leaves_things_as_they_were(nine, tmp_path, monkeypatch):
    solution = pr.solve(nine)
    solution.write(tmp_path / "old")
    before = {file: file.read_bytes() for file in (tmp_path / "old").iterdir()}

    def full_disk(*arguments):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(result_writer, "_certificate_file", full_disk)
    for name in ("old", "new"):
        with pytest.raises(pr.InputError, match="No space left"):
            solution.write(tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["old"]
    assert {file: file.read_bytes() for file in (tmp_path / "old").iterdir()} == before


def imported_by(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules, file=sys.stderr)"
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    return set(done.stderr.split())


HEAVY = {"cvxpy", "pyomo", "matplotlib", "icu4py"}


def test_help_and_small_problems_import_nothing_heavy(tmp_path):
    run = "from pr_models.cli.main import main; main({})"
    assert "numpy" not in imported_by(run.format(["--help"]))
    assert not HEAVY & imported_by(run.format(["solve", "sqlite-docs", "--out", str(tmp_path)]))


@pytest.mark.parametrize(
    "code",
    [
        "import pr_models as pr; s = pr.solve(pr.instances.load('nine-pages')); s.write({!r})",
        "from pr_models.cli.main import main; main(['solve', 'nine-pages', '--out', {!r}])",
    ],
    ids=["python", "command"],
)
def test_solving_and_writing_a_plain_graph_imports_nothing_for_web_sites(tmp_path, code):
    modules = imported_by(code.format(str(tmp_path)))
    assert (tmp_path / "report.html").is_file()
    assert "pr_models.report.html" in modules
    assert not {"pr_models.site", "ada_url", "selectolax", "protego", "icu4py", "Stemmer"} & modules
