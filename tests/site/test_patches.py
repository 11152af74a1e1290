"""The files that `suggest` writes for an owner to apply."""

import codecs
import csv
import json
import shutil
import subprocess

import pytest
from small_sites import COMPOST, DRIP, GARDEN, make_site, page

import pr_models as pr
from pr_models.site.html.page import decoded, parsed

SENTENCE = "<p title='a > crème compost'>Damp peelings \xa0make {} in a bin.</p>"
DECOYS = "<!-- crème compost --><script>'crème compost'</script><h2>crème compost</h2>"


@pytest.mark.skipif(not shutil.which("patch"), reason="patch is not installed")
@pytest.mark.parametrize(
    ("encoding", "line_end", "written", "name"),
    [
        ("utf-8", "\n", "crème compost", "source.html"),
        ("utf-8-sig", "\r\n", "cr&egrave;me\r\ncompost", 'a b/é "q".html'),
        ("cp1252", "\r", "crème&nbsp;compost", "deep/er/index.html"),
        ("utf-16", "\n", "cr&#232;me&#x20;compost", "source.html"),
        ("utf-16-be", "\r\n", "crème compost", "source.html"),
    ],
)
def test_the_patch_adds_the_tags_and_no_other_byte(
    cli, tmp_path, encoding, line_end, written, name
):
    text = page("Source", f"{DECOYS}\n{SENTENCE}\n<p>The end.").replace("\n", line_end)
    text = "\ufeff" + text if encoding == "utf-16-be" else text
    site = make_site(
        tmp_path / "site", text.format(written).encode(encoding), "Crème compost", name=name
    )
    asked = "suggest", site, "--boost", "target.html", "--related", "--json"
    promised = json.loads(cli(*asked, "--out", tmp_path / "out")[1])["pages"][0]["after"]
    assert (site / name).read_bytes() == text.format(written).encode(encoding)
    subprocess.run(["patch", "-p1", "-i", tmp_path / "out/links.patch"], cwd=site, check=True)
    linked = f'<a href="{"../" * name.count("/")}target.html">{written}</a>'
    assert (site / name).read_bytes() == text.format(linked).encode(encoding)
    assert pr.evaluate(pr.read_graph(site), pr.rank("target.html")) == pytest.approx(promised)


@pytest.mark.skipif(not shutil.which("patch"), reason="patch is not installed")
@pytest.mark.parametrize("encoding", ["shift_jis", "euc-jp", "iso-2022-jp"])
def test_the_patch_keeps_the_text_in_japanese_encodings(tmp_path, encoding):
    head = f'<meta charset="{encoding}"><base href="../">'
    source = page("元", "<p>野菜の皮はミミズの堆肥になります。表", head).replace(
        "<html>", "<html lang=ja>"
    )
    site = make_site(
        tmp_path / "site", source.encode(encoding), "ミミズの堆肥", "野菜の皮。", "a/s.html", "ja"
    )
    pr.solve(pr.boost(pr.read_graph(site), "target.html", related=True)).write(tmp_path / "out")
    subprocess.run(["patch", "-p1", "-i", tmp_path / "out/links.patch"], cwd=site, check=True)
    tree = parsed("s.html", decoded((site / "a/s.html").read_bytes(), None), [])
    assert (
        tree.css_first("p").html
        == '<p>野菜の皮は<a href="target.html">ミミズの堆肥</a>になります。表</p>'
    )


def test_reasons_survive_an_edit_and_a_link_that_cannot_be_placed_is_listed(cli, tmp_path):
    site, first, second = (tmp_path / name for name in ("site", "first", "second"))
    shutil.copytree(GARDEN, site)
    cli("suggest", site, "--boost", COMPOST, DRIP, "--related", "--links", 30, "--out", first)
    problem = first / "problem.toml"
    problem.write_text(problem.read_text("utf-8").replace("<= 30", "<= 29"), "utf-8")
    lawns = site / "care/lawns.html"
    lawns.write_text(lawns.read_text("utf-8").replace("compost", "rubbish"), "utf-8")
    assert "links.patch lacks 1 link" in cli("solve", problem, "--out", second)[2]
    rows = [
        list(csv.DictReader((folder / "changes.csv").read_text("utf-8-sig").splitlines()))
        for folder in (first, second)
    ]
    assert rows[0] == rows[1]
    assert all(row["anchor"] in row["sentence"] for row in rows[1])
    assert "Not in this patch: care/lawns.html" in (second / "links.patch").read_text("utf-8")
    report = (second / "report.html").read_text("utf-8")
    assert all(part in report for part in ("Not in the patch", "<mark>compost</mark>", "#:~:text="))
    assert cli("verify", second)[0] == 0


def test_changes_have_a_byte_order_mark_only_where_excel_needs_one(tmp_path):
    for name in "é", "e":
        web = pr.Graph.from_edges([(name, "b"), ("b", "c"), ("c", "b")])
        problem = pr.boost(web, name, 1)
        pr.solve(problem).write(tmp_path / name)
        data = (tmp_path / name / "changes.csv").read_bytes()
        assert data.startswith(codecs.BOM_UTF8) == (name == "é")
        assert pr.verify(problem, tmp_path / name).status == "optimal"
