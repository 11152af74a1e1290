"""`suggest`, `what-if` and `rank`, as a site's owner uses them."""

import json
import os
import pickle
import re
import shutil
import sys

import networkx as nx
import numpy as np
import pytest
from conftest import close

import pr_models as pr
from pr_models.site.mentions.page_kinds import kinds, languages

GARDEN = pr.instances.path("garden").with_name("garden-site")
COMPOST, DRIP = "soil/compost.html", "care/drip-irrigation.html"
HEAD = "Type,Source,Destination,Status Code,Follow,Rel,Link Position\n"


@pytest.fixture
def suggest(cli):
    def suggest(*arguments):
        status, out, err = cli("suggest", *arguments, "--json")
        assert status == 0, err
        return json.loads(out) | {"notices": err}

    return suggest


def pairs(result):
    return {(link["source"], link["target"]) for link in result["links"]}


def export(*rows):
    row = "Hyperlink,https://s.org/{},https://s.org/{},{},{},,{}\n".format
    return HEAD + "".join(
        row(*given, *(200, "true", "Content")[len(given) - 2 :]) for given in rows
    )


@pytest.mark.parametrize("edit", [(), ("--edit", "https://s.org/*")])
def test_links_go_only_on_pages_that_can_carry_one(suggest, tmp_path, edit):
    unfit = ["denied", "file.pdf", "shy", "404.html", "copy", "uncrawled"]
    rows = [("", page, 403 if page == "denied" else 200) for page in [*unfit, "good"]]
    rows += [(page, "", 200, str(page != "shy")) for page in [*unfit[:-1], "good", "new"]]
    canonical = "HTML Canonical,https://s.org/copy,https://s.org/good,200,true,,Head\n"
    (tmp_path / "links.csv").write_text(export(*rows) + canonical)
    result = suggest(tmp_path / "links.csv", "--boost", "https://s.org/new", *edit)
    assert {source for source, _ in pairs(result)} == {"https://s.org/", "https://s.org/good"}
    assert "No link is put on 6 of 9 pages" in result["notices"]
    assert len(re.findall(r"\(1\)", result["notices"])) == 6


def test_a_page_that_gets_no_link_is_told_why(cli, tmp_path):
    (tmp_path / "similar.csv").write_text(f"source,target,similarity\ncare/blight.html,{DRIP},1\n")
    asked = "suggest", "garden", "--boost", COMPOST, DRIP, "--links", 1
    out = cli(*asked, "--similarity", tmp_path / "similar.csv")[1]
    assert f"No link goes to {COMPOST}. No page is like it." in out
    assert "--fair" not in out
    assert "Each link does more for another page" in cli(*asked, "--fair")[1]


def test_a_broken_target_and_a_link_that_was_not_read_are_mentioned(suggest, tmp_path):
    rows = ("", "a"), ("a", ""), ("a", "gone", 404, "true", "Footer"), ("", "gone", 404)
    (tmp_path / "links.csv").write_text(export(*rows))
    options = "--boost", "https://s.org/gone", "--positions", "content"
    result = suggest(tmp_path / "links.csv", *options)
    assert "a status other than 200" in result["notices"]
    assert [link["existing"] for link in result["links"]] == ["in the footer"]


def test_making_the_links_in_the_files_gives_the_promised_ranks(suggest, cli, tmp_path):
    site, out = tmp_path / "site", tmp_path / "out"
    shutil.copytree(GARDEN, site)
    result = suggest(
        site, "--boost", COMPOST, DRIP, "--related", "--fair", "--links", 6, "--out", out
    )
    assert {link["target"] for link in result["links"]} == {COMPOST, DRIP}
    assert result["value"] == close(sum(np.log(page["after"]) for page in result["pages"]))
    assert "about the" in " ".join(result["notes"])
    assert cli("verify", out)[0] == 0
    foretold = json.loads(cli("what-if", site, out / "changes.csv", "--json")[1])["pages"][:2]
    for link in result["links"]:
        file = site / link["source"]
        href = os.path.relpath(site / link["target"], file.parent)
        words = r"\s+".join(map(re.escape, link["anchor"].split()))
        start, _, text = file.read_text("utf-8").partition("</h1>")
        text, count = re.subn(words, rf'<a href="{href}">\g<0></a>', text, count=1)
        assert count == 1
        file.write_text(f"{start}</h1>{text}", "utf-8")
    ranks = nx.pagerank(pr.read_graph(site).to_networkx(), tol=1e-14, max_iter=1000)
    for page in (*result["pages"], *foretold):
        assert page["after"] == pytest.approx(ranks[page["page"]], rel=1e-9)
    report = (out / "report.html").read_text("utf-8")
    assert f'href="https://garden.example/{COMPOST}"' in report
    assert report.index('id="links"') < report.index('id="boosted"') < report.index("The proof")


def test_related_leaves_out_pages_on_no_subject_or_in_another_language():
    problem = pr.boost(pr.read_graph(GARDEN), COMPOST, 30, related=True)
    sources = {change.source for change in pr.solve(pickle.loads(pickle.dumps(problem))).changes}
    assert {"soil/worm-bins.html", "soil/improving.html"} <= sources
    # Each of these but the last speaks of compost.
    assert not sources & {
        "privacy.html",
        "search.html",
        "404.html",
        "fr/compost.html",
        "index.html",
    }


def test_kinds_and_languages_by_address_and_title():
    wanted = {
        "https://s.org/legal/eula": "legal",
        "https://s.org/terms-of-service/": "legal",
        "https://s.org/blog/page/2/": "pagination",
        "https://s.org/?s=tea": "search",
        "genindex-A.html": "index",
        "indexes.html": "",
        "textsearch.html": "",
        "library/http.cookies.html": "",
        "https://s.org/fr/the-vert": "",
    }
    graph = pr.Graph(np.ones((9, 9)), wanted)
    assert list(kinds(graph)) == list(wanted.values())
    assert list(languages(graph)) == [""] * 8 + ["fr"]


def test_related_by_addresses_alone_and_by_the_users_own_numbers(suggest, tmp_path):
    pages = ["green-tea", "tea/brewing-green-tea", "coffee-beans", "espresso", "mugs", "shipping"]
    rows = [("", page) for page in pages] + [(page, "") for page in pages]
    links, table = tmp_path / "links.csv", tmp_path / "table.csv"
    links.write_text(export(*rows))
    url = [f"https://s.org/{page}" for page in pages]
    assert pairs(suggest(links, "--boost", url[0], "--related")) == {(url[1], url[0])}
    for content in (
        f"source,target,cosine\n{url[0]},{url[4]},0.9\n{url[2]},{url[0]},0.1\n/gone,{url[0]},1\n",
        f"page,x,y\n{url[0]},1,0\n{url[4]},0.9,0.1\n{url[2]},0,1\n",
        f'Address,Embedding\n{url[0]},"[1, 0]"\n{url[4]},"[0.9, 0.1]"\n{url[2]},"[0, 1]"\n',
    ):
        table.write_text(content)
        assert pairs(suggest(links, "--boost", url[0], "--similarity", table)) == {(url[4], url[0])}
    with pytest.raises(pr.InputError, match="embeddings"):
        pr.boost(pr.instances.web_graph(50, seed=0), [3], related=True)


def test_a_page_that_gets_nothing_and_no_change_are_explained(cli):
    assert "--fair" in cli("suggest", "garden", "--boost", COMPOST, DRIP, "--links", 1)[1]
    assert "has these links already" in cli("suggest", "garden", "--boost", "privacy.html")[1]
    assert "allows no new link" in cli("suggest", "garden", "--boost", DRIP, "--links", 0)[1]


def test_the_review_loop(suggest, cli, tmp_path):
    options = "garden", "--boost", COMPOST, DRIP, "--links", 3, "--protect", COMPOST
    out = tmp_path / "out"
    first = suggest(*options, "--out", out)
    rejected, listed = tmp_path / "rejected.csv", tmp_path / "listed.txt"
    shutil.copy(out / "changes.csv", rejected)
    listed.write_text(f"# no\ncare/s*\nsitemap.html -> {COMPOST}\n")
    more = [f"@{rejected}", listed, "https://garden.example/vegetables/*", f"search.html → {DRIP}"]
    second = suggest(*options, *(x for item in more for x in ("--exclude", item)), "--out", out)
    assert not pairs(second) & (pairs(first) | {("sitemap.html", COMPOST), ("search.html", DRIP)})
    assert not any(source.startswith(("care/s", "vegetables")) for source, _ in pairs(second))
    assert cli("verify", out)[0] == 0
    file = out / "problem.toml"
    edited = file.read_text("utf-8").replace("<= 3", "<= 1")
    file.write_text(edited, "utf-8")
    assert cli("verify", out)[0] == 1
    assert json.loads(cli("solve", file, "--out", out, "--json")[1])["changes"] == 1
    assert cli("verify", out)[0] == 0
    suggest(*options, "--out", out)
    assert file.read_text("utf-8") == edited


def test_a_list_of_pages_without_its_sign_is_recognised(cli, suggest, tmp_path):
    listed = tmp_path / "pages.txt"
    listed.write_text(COMPOST)
    status, _, err = cli("suggest", "garden", "--boost", listed)
    assert status != 0
    assert f'write "@{listed}"' in err
    assert {target for _, target in pairs(suggest("garden", "--boost", f"@{listed}"))} == {COMPOST}


def test_a_result_of_solve_holds_its_problem_and_moves_with_it(cli, tmp_path):
    project = tmp_path / "project"
    project.mkdir()
    for name in ("nine-pages.toml", "nine-pages.csv"):
        shutil.copy(pr.instances.path("nine-pages").with_name(name), project)
    cli("solve", project / "nine-pages.toml", "--out", project / "first")
    cli("solve", project / "first" / "problem.toml", "--out", project / "a" / "second")
    moved = project.rename(tmp_path / "moved")
    assert [cli("verify", moved / name)[0] for name in ("first", "a/second", "a")] == [0, 0, 2]


def test_awkward_names_and_reading_options_survive_in_the_problem_file(suggest, cli, tmp_path):
    (tmp_path / "links.csv").write_text('from;to\n"a""\\";b\x7f\nb\x7f;é ]\né ];"a""\\"\n', "utf-8")
    (tmp_path / "z.csv").write_text("page,views\né ],3\nnone,1\n", "utf-8")
    options = "--repeats", "count", "--teleport", tmp_path / "z.csv", "--unknown", "skip"
    options += "--damping", 0.7, "--per-page", 1, "--out", tmp_path / "out"
    assert suggest(tmp_path / "links.csv", "--boost", 'a"\\', *options)["changes"] == 1
    assert cli("verify", tmp_path / "out")[0] == 0


def test_what_if_takes_a_plain_list(cli, tmp_path, nine):
    (tmp_path / "mine.csv").write_text("From;To;Action\n1;9;\n1;9;add\n2;1;Remove\n")
    status, out, err = cli("what-if", "nine-pages", tmp_path / "mine.csv", "--json")
    network = nine.graph.to_networkx()
    network.add_edge("1", "9")
    network.remove_edge("2", "1")
    assert (status, "Passed over 1 change" in err) == (0, True)
    found = {page["page"]: page["after"] for page in json.loads(out)["pages"]}
    assert found == pytest.approx(nx.pagerank(network, tol=1e-14, max_iter=1000))


def test_rank_on_a_terminal(cli, tmp_path, monkeypatch):
    rows = ("", "a"), ("a", ""), ("a", "end"), ("a", "gone", 404), ("lost", "a")
    file = tmp_path / "links.csv"
    file.write_text(export(*rows) + "Hyperlink,https://s.org/a,https://x.org/,200,true,,Content\n")
    assert cli("rank", file)[1].count("\n") == 7
    assert (
        cli("rank", file, "--list", "broken")[1].split()[1] == "https://s.org/a,https://s.org/gone"
    )
    assert cli("rank", file, "--list", "orphans")[1].split() == ["page", "https://s.org/lost"]
    monkeypatch.setattr(type(sys.stdout), "isatty", lambda _: True)
    lines = cli("rank", file)[1].splitlines()
    table = {line.split()[-1]: line.split()[:-1] for line in lines[1:6]}
    assert [table[page][k] for page in ("/a", "/lost") for k in (0, 2, 3)] == [
        *("100", "2", "1", "0", "0", "-")
    ]
    assert lines[-1].startswith("1 orphan, 1 dead end, 1 broken link.")
