"""The benchmarks read the publishers' files, have true peers, and fit the page that shows them."""

import gzip
import io
import runpy
import tarfile
import zipfile
from functools import partial
from itertools import product
from types import SimpleNamespace

import numpy as np
import polars as pl
import pytest
from conftest import ROOT, close, seeds
from matplotlib.text import Text

import pr_models as pr
from benchmarks import hard_problems, problems, runner
from benchmarks.data import SOURCES, Data, MissingDataError
from benchmarks.measuring import Settings

PAGE = runner.PAGE.read_text("utf-8")


@pytest.mark.parametrize("name", runner.PARTS)
def test_the_page_has_the_table_that_a_part_prints(name, tmp_path):
    part = runner.part_named(name)
    assert f"`{name}`" in PAGE
    _, table = PAGE.split(f"\n{runner.line(part.COLUMNS)}\n")
    rows = [row[2:-2].split(" | ") for row in table.split("\n\n")[0].splitlines()[1:]]
    settings = Settings(Data(tmp_path), False, runner.LIMITS)
    assert [row[0] for row in rows] == list(part.rows(settings))
    assert {len(row) for row in rows} == {len(part.COLUMNS)}


def test_a_run_goes_on_after_a_failure_and_writes_only_its_own_rows(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(runner, "apart", lambda _, job: job())
    other = "| case | gap |\n| --- | --- |\n| b | 7 |\n\n"
    page, part = tmp_path / "page.md", SimpleNamespace(COLUMNS=("case", "seconds"))
    page.write_text(f"{other}| case | seconds |\n| --- | --- |\n| a | 1 |\n| b | 2 |\n\nEnd.\n")
    jobs = {"a": partial(Data(tmp_path).graph, "hollins"), "b": lambda: ["3"], "c": lambda: 1 / 0}
    assert runner.run(part, jobs, page) == ["a", "c"]
    out, err = capsys.readouterr()
    assert out.splitlines()[2:] == ["| a | failed |", "| b | 3 |", "| c | failed |"]
    assert SOURCES["hollins.csv"].address in err
    assert "ZeroDivisionError" in err
    assert page.read_text() == (
        f"{other}| case | seconds |\n| --- | --- |\n| a | 1 |\n| b | 3 |\n\nEnd.\n"
    )


def test_the_page_and_the_errors_say_where_to_get_the_data(tmp_path):
    for name, source in SOURCES.items():
        assert source.address in PAGE
        with pytest.raises(MissingDataError, match=source.address):
            Data(tmp_path).file(name)
    with pytest.raises(MissingDataError, match="apt-get download git-doc"):
        Data(tmp_path).site("git-doc")


def archive(folder, name, files):
    with tarfile.open(folder / f"{name}.tar.gz", "w:gz") as packed:
        for file, text in files.items():
            entry = tarfile.TarInfo(f"{name}/{file}")
            entry.size = len(text)
            packed.addfile(entry, io.BytesIO(text.encode()))


def test_graphs_are_read_as_they_are_published(tmp_path):
    market = "%%MatrixMarket matrix coordinate pattern general\n% a crawl\n3 3 3\n2 1\n3 2\n3 3\n"
    archive(tmp_path, "cnr-2000", {"cnr-2000.mtx": market})
    crawl = "3 3\n1 http://a.edu/z \n2 http://a.edu/b \n3 http://a.edu/a \n3 2\n2 1\n1 1"
    (tmp_path / "hollins.dat.gz").write_bytes(gzip.compress(crawl.encode()))
    nodes = "".join(f'node [ id {k} label "blog{k}" value 0 ]\n' for k in (1, 2, 3))
    edges = "".join(f"edge [ source {a} target {b} ]\n" for a, b in ("12", "12", "31"))
    with zipfile.ZipFile(tmp_path / "polblogs.zip", "w") as packed:
        packed.writestr("polblogs.gml", f'Creator "x"\ngraph [\ndirected 1\n{nodes}{edges}]\n')
    for name, links in {
        "cnr-2000": [[0, 0, 0], [1, 0, 0], [0, 1, 1]],
        "hollins": [[0, 1, 0], [0, 0, 1], [0, 0, 1]],
        "polblogs": [[0, 1, 0], [0, 0, 0], [1, 0, 0]],
    }.items():
        with pytest.warns(UserWarning, match="differs from the copy that was measured"):
            assert Data(tmp_path).graph(name).to_scipy().toarray().tolist() == links


def test_games_are_added_up_without_back_clicks(tmp_path):
    paths = "A;B;<;%C3%85", "A;B;A", "B", "A;Unknown"
    games = "".join(f"id\t1\t2\t{path}\tB\ttimeout\n" for path in paths)
    links = "# Links\n\nA\tB\nA\t%C3%85\nB\tA\nB\t%C3%85\n"
    files = {"links.tsv": links, "paths_unfinished.tsv": f"# Paths\n\n{games}"}
    archive(tmp_path, "wikispeedia_paths-and-graph", files)
    pages, links = (
        pl.read_csv(Data(tmp_path).file(f"wikispeedia-{name}.csv.gz")).rows()
        for name in ("pages", "links")
    )
    assert pages == [("A", 3, 2, 1), ("B", 2, 1, 1), ("Å", 1, 0, 1)]
    assert links == [("A", "B", 1), ("A", "Å", 1), ("B", "A", 1), ("B", "Å", 0)]


def test_the_rules_give_the_problems_whose_optima_are_known(shared, expected):
    site = problems.site_of_hollins(Data(shared / "data").graph("hollins"))
    assert pr.solve(site.links()).value == close(expected["hollins-links"]["optimum"], 1e-7)
    assert pr.solve(site.weights()).value == close(expected["hollins-weights"]["optimum"], 1e-7)
    relaxed = pr.solve(site.coupled(), relax=True).value
    assert relaxed == close(expected["hollins-coupled"]["relaxed_optimum"], 1e-7)


@pytest.mark.parametrize("seed", seeds(2))
def test_the_greedy_peer_agrees_with_trying_each_link_in_turn(seed):
    """One page can get its first link, and another can lose its last."""
    has = np.random.default_rng(seed).random((5, 5)) < 0.4
    has[:2] = [[0, 0, 0, 0, 0], [0, 0, 0, 0, 1]]
    web, pages, links = pr.Graph(1.0 * has), np.array([2, 3]), list(product(range(5), repeat=2))

    def ranks(link):
        switched = has.copy()
        switched[link] ^= True
        return pr.pagerank(pr.Graph(1.0 * switched))[pages]

    trials = hard_problems.Dense(web).ranks_after(np.array(links), pages)
    assert trials == close(np.array([ranks(link) for link in links]))
    found = hard_problems.greedy(web, np.array(links), 3, pages)
    for _ in range(3):
        best = max(links, key=lambda link: ranks(link).sum())
        has[best] ^= True
        links.remove(best)
    assert found == close(pr.pagerank(pr.Graph(1.0 * has))[pages].sum())


def test_the_picture_shows_the_pages_figures_legibly(tmp_path):
    script = runpy.run_path(str(ROOT / "docs" / "pictures" / "benchmarks.py"))
    figure = script["draw"](tmp_path / "benchmarks.svg")
    texts = [text for text in figure.findobj(Text) if text.get_text()]
    row = next(line for line in PAGE.splitlines() if line.startswith("| PageRank alone |"))
    assert row.split(" | ")[3] in [text.get_text() for text in texts]
    smallest = min(text.get_fontsize() for text in texts)
    assert smallest * 360 / (72 * figure.get_figwidth()) >= 10  # px, on a phone
