"""The options of `suggest`: keywords, worth, limits for each page, and menus."""

import itertools
import json

import numpy as np
import pytest
from small_sites import COMPOST, DRIP, make_site, suggested

import pr_models as pr


@pytest.mark.parametrize(
    "table",
    [
        "page,keyword\ntarget.html,wormery\ntarget.html,bin\n",
        "Keyword;Volume;URL\nwormery;90;target.html\n",
        "target.html,wormery\n",
    ],
)
def test_keywords_stand_in_place_of_the_boosted_pages(cli, tmp_path, table):
    site = make_site(tmp_path / "site", "<p>Our wormery is full.")
    (tmp_path / "words.csv").write_text(table)
    found = suggested(cli, site, "--keywords", tmp_path / "words.csv", "--out", tmp_path / "out")
    links = [(link["source"], link["target"], link["anchor"]) for link in found["links"]]
    assert links == [("source.html", "target.html", "wormery")]
    assert cli("verify", tmp_path / "out")[0] == 0


def test_keywords_that_cannot_be_used_are_not_passed_over(tmp_path, nine, caplog):
    web = pr.read_graph(make_site(tmp_path, ""))
    (tmp_path / "gap.csv").write_text("page,keyword\ntarget.html,\n")
    (tmp_path / "wide.csv").write_text("target.html,bin,wormery\n")
    for given, complaint in [
        ({"targte.html": "bin"}, "targte.html"),
        ({"target.html": ["?"]}, "is no keyword"),
        (["bin"], "give a file, or a mapping"),
        ({}, "is empty"),
        (tmp_path / "gap.csv", "row 2: needs a page and a keyword"),
        (tmp_path / "wide.csv", "needs the header"),
    ]:
        with pytest.raises(pr.InputError, match=complaint):
            pr.boost(web, keywords=given)
    with pytest.raises(pr.InputError, match="does not go with a menu"):
        pr.boost(web, keywords={"target.html": "bin"}, menu="all")
    with pytest.raises(pr.InputError, match="need the pages' text"):
        pr.boost(nine.graph, keywords={"7": "bin"})
    pr.boost(web, "other1.html", keywords={"target.html": "bin"})
    assert "The keywords of 1 page are not used" in caplog.text


def ranks_with(web, links):
    edges = [edge[:2] for edge in web.to_edges()]
    return pr.pagerank(pr.Graph.from_edges([*edges, *links]))


@pytest.mark.parametrize("fair", [False, True])
def test_worth_weights_the_ranks(cli, tmp_path, nine, fair):
    (tmp_path / "worth.csv").write_text("page,revenue\n7,1\n9,30\n2,0\n")
    options = "nine-pages", "--worth", tmp_path / "worth.csv", "--links", 2, "--edit", 1, 2, 3
    found = suggested(cli, *options, *["--fair"] * fair, "--out", tmp_path / "out")
    offers = [link for link in itertools.product("123", "79") if link not in nine.graph.to_edges()]
    ranks = [ranks_with(nine.graph, two)[[6, 8]] for two in itertools.combinations(offers, 2)]
    assert found["value"] == pytest.approx(
        ((np.log(ranks) if fair else np.array(ranks)) @ [1, 30]).max()
    )
    assert [effect["page"] for effect in found["pages"]] == ["7", "9"]
    assert cli("verify", tmp_path / "out")[0] == 0


def test_each_boosted_page_gets_its_share(cli, tmp_path):
    orphans = [f"orphan{k}" for k in range(12)]  # more than the default budget
    edges = [*pr.instances.web_graph(20, seed=0).to_edges(), *((page, "0") for page in orphans)]
    (tmp_path / "links.csv").write_text("".join(f"{edge[0]},{edge[1]}\n" for edge in edges))
    options = tmp_path / "links.csv", "--boost", "orphan*"
    found = suggested(cli, *options, "--min-each", 1, "--gap", 0.5, "--out", tmp_path / "out")
    assert sorted(link["target"] for link in found["links"]) == sorted(orphans)
    assert cli("verify", tmp_path / "out")[0] == 0
    found = suggested(cli, *options, "--max-each", 2, "--links", 4, "--gap", 0.5)
    assert np.unique([link["target"] for link in found["links"]], return_counts=True)[1].max() <= 2
    assert "makes 12 links" in cli("suggest", *options, "--min-each", 1, "--links", 5)[2]


def test_a_page_with_too_few_candidates_gets_all_and_a_notice(cli, tmp_path):
    options = "--boost", COMPOST, DRIP, "--related", "--min-each", 4, "--out", tmp_path
    status, out, err = cli("suggest", "garden", *options)
    assert (status, out.count(f"→ {DRIP}") < 4) == (0, True)
    assert "Fewer than 4 links" in err
    assert cli("verify", tmp_path)[0] == 0


def test_a_menu_is_the_best_that_what_if_finds(cli, tmp_path):
    boosted = "--boost", COMPOST, DRIP, "care/lawns.html"
    options = "garden", *boosted, "--menu", "vegetables/*", "--links", 1
    found = suggested(cli, *options, "--out", tmp_path / "out")
    totals = {}
    for target in boosted[1:]:
        (tmp_path / "list.csv").write_text(f"source,target\nvegetables/*,{target}\n")
        pages = json.loads(cli("what-if", "garden", tmp_path / "list.csv", *boosted, "--json")[1])
        totals[target] = sum(effect["after"] for effect in pages["pages"][:3])
    assert found["chosen"] == [max(totals, key=totals.get)]
    assert found["value"] == pytest.approx(max(totals.values()))
    assert cli("verify", tmp_path / "out")[0] == 0
    assert "1 link to add to the menu" in cli("suggest", *options)[1]
    assert "does not go with a menu" in cli("suggest", *options, "--related")[2]


def test_a_page_can_be_named_as_rank_prints_it(cli, tmp_path):
    pages = [f"https://s.org/{path}" for path in ("", "blog/a", "blog/b", "shop")]
    edges = [*itertools.pairwise(pages), (pages[3], "https://other.org/shop")]
    (tmp_path / "links.csv").write_text("".join(f"{s},{t}\n" for s, t in edges))
    found = suggested(cli, tmp_path / "links.csv", "--boost", "/shop", "--edit", "/blog/*")
    assert [(link["source"], link["target"]) for link in found["links"]] == [(pages[1], pages[3])]


def test_a_search_that_stops_early_does_not_blame_the_links(cli):
    status, out, _ = cli("suggest", "garden", "--boost", "soil/compost.html", "--time-limit", "0")
    assert status == 0
    assert "The search stopped before it found a link" in " ".join(out.split())
