"""No file of the user's is lost, a result stands alone, and a word belongs to its option."""

import json
import shutil
from pathlib import Path

import pytest

import pr_models as pr

PAGES = ["index", "a", "b", "goal", "care/x", "care/y"]


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("site/care").mkdir(parents=True)
    for name, after in zip(PAGES, [*PAGES[1:], "index"], strict=True):
        Path(f"site/{name}.html").write_text(f'<a href="/{after}.html">x</a><a href="/">home</a>')


SUGGEST = ("suggest", "site", "--boost", "goal.html")


def sources(printed):
    return {link["source"] for link in json.loads(printed)["links"]}


def test_a_table_with_a_name_of_ours_is_kept(cli):
    assert cli(*SUGGEST, "--out", ".")[0] == 0
    Path("teleport.csv").write_text("page,value\na.html,1\n")
    assert cli(*SUGGEST, "--teleport", "teleport.csv", "--out", ".")[0] == 0
    assert Path("teleport.csv").read_text() == "page,value\na.html,1\n"
    assert cli("verify", ".")[0] == 0


@pytest.mark.parametrize("checksums", [True, False])
def test_an_annotated_list_of_changes_is_not_overwritten(cli, checksums):
    cli(*SUGGEST, "--out", "out")
    if not checksums:
        Path("out/.pr-models.sha256").unlink()
    annotated = "".join(f"{line},no\n" for line in Path("out/changes.csv").read_text().splitlines())
    Path("out/changes.csv").write_text(annotated)
    status, _, said = cli(*SUGGEST, "--exclude", "out/changes.csv", "--out", "out")
    assert status != 0
    assert "changes.csv" in said
    assert Path("out/changes.csv").read_text() == annotated


def test_a_result_with_weights_is_replaced_though_it_has_lost_its_checksums():
    web = pr.Graph.from_edges([("a", "b"), ("b", "c"), ("c", "a")])
    control = pr.Links(["a"], add={("a", "c"): 5})
    solution = pr.solve(pr.Problem(web, [control], maximize=pr.rank(["c"])))
    solution.write("out")
    assert ",weight" in Path("out/changes.csv").read_text()
    Path("out/.pr-models.sha256").unlink()
    solution.write("out")
    assert Path("out/.pr-models.sha256").exists()


@pytest.mark.parametrize("name", ["report.html", "result.json", "problem-inputs.zip"])
def test_a_file_of_the_users_is_not_replaced(cli, name):
    Path(name).write_text("mine")
    assert cli(*SUGGEST, "--out", ".")[0] != 0
    assert Path(name).read_text() == "mine"


def test_an_export_replaces_only_its_own_file(nine):
    Path("model.lp").write_text("mine")
    pr.export(nine, "model.lp")
    pr.export(nine, "model.lp")
    assert [path.read_text() for path in Path().glob("model.kept-*")] == ["mine"]


@pytest.mark.parametrize("fate", ["deleted", "changed", "sent away"])
def test_a_result_verifies_without_its_site(cli, fate):
    Path("views.csv").write_text("page,views\na.html,3\nindex.html,9\n")
    cli(*SUGGEST, "--teleport", "views.csv", "--out", "out")
    assert "stored" not in cli("verify", "out")[1]
    folder = "out"
    if fate == "deleted":
        shutil.rmtree("site")
        Path("views.csv").unlink()
    elif fate == "changed":
        Path("site/a.html").write_text('<a href="goal.html">goal</a>')
    else:
        folder = shutil.copytree("out", "far/away/out")
    status, printed, _ = cli("verify", folder)
    assert status == 0
    assert "stored in problem-inputs.zip" in printed


def test_a_result_inside_the_site_is_no_part_of_it(cli):
    cli(*SUGGEST, "--out", "site/result")
    assert len(pr.read_graph("site")) == len(PAGES)
    assert "stored" not in cli("verify", "site/result")[1]


@pytest.mark.parametrize(
    "words",
    [
        ["care/x.html", "care/y.html"],
        ["care/*"],
        ["site/care/x.html", "site/care/y.html"],
    ],
)
def test_every_word_after_exclude_is_excluded(cli, words):
    _, printed, _ = cli(*SUGGEST, "--exclude", *words, "--json")
    assert sources(printed) == {"index.html", "a.html"}
    assert [page["page"] for page in json.loads(printed)["pages"]] == ["goal.html"]


def test_every_word_after_protect_is_protected(cli):
    cli(*SUGGEST, "--protect", "a.html", "b.html", "--out", "out")
    problem = pr.read_problem("out/problem.toml")
    rank = pr.pagerank(problem.graph)[problem.graph.index("goal.html")]
    assert pr.solve(problem).baseline == pytest.approx(rank)


def test_a_word_with_no_clear_option_is_refused(cli):
    status, _, said = cli(*SUGGEST, "--exclude", "a.html", "--links", "2", "b.html")
    assert status != 0
    assert '"b.html" follows --links' in said
