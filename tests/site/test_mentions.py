"""Links where the text names a page: the candidates, the patch, and the owner's next questions."""

import codecs
import csv
import itertools
import json
import shutil
import subprocess

import numpy as np
import pytest

import pr_models as pr
from pr_models.site.html.page import decoded, parsed
from pr_models.site.mentions.page_kinds import languages
from pr_models.site.mentions.segmenting import Segmenter
from pr_models.site.mentions.titles import own_parts

GARDEN = pr.instances.path("garden").with_name("garden-site")
COMPOST, DRIP = "soil/compost.html", "care/drip-irrigation.html"
TOPIC = "Worms turn peelings and cardboard into castings in a damp bin."
OTHERS = [f"A {thing} is in the shed." for thing in ("ladder", "kettle", "spade", "hose")]


def page(title, body, head=""):
    return f"<!doctype html>\n<html><head>{head}<title>{title} | Site</title></head>\n<body>{body}"


def make_site(folder, source, title="Worm compost", topic=TOPIC, name="source.html", language="en"):
    """The page `source`, in bytes or as its body, beside a target and some other pages."""
    pages = {
        f"other{k}.html": page(f"Other {k}", f"<p>{text} <a href=other0.html>Up</a>")
        for k, text in enumerate(OTHERS)
    }
    pages["target.html"] = page(
        title, f"<h1>1.2. {title}</h1><p>{title}: {topic}<p>{topic} {title}"
    )
    pages[name] = source if isinstance(source, bytes) else page("Source", source)
    for path, content in pages.items():
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, str):
            content = content.replace("<html>", f'<html lang="{language}">').encode()
        (folder / path).write_bytes(content)
    return folder


def candidates(folder):
    return pr.boost(pr.read_graph(folder), "target.html", related=True).controls[0].add


@pytest.mark.parametrize(
    ("body", "anchor"),
    [
        ("<p>We feed worm compost with peelings.", "worm compost"),
        ("<li>Both <b>Worm Composts</b> need damp cardboard.", "Worm Composts"),
        ("<p>We feed worm\n  compost with peelings.", "worm compost"),
        ("<p>We feed <a href=other1.html>worm compost</a> with peelings.", None),
        ("<h2>We feed worm compost with peelings</h2>", None),
        ("<pre>$a$ we feed worm compost with peelings</pre>", None),
        (r"<p>We feed \(worm compost\) with peelings.", None),
        ("<p>We feed <span class=math>worm compost</span> with peelings.", None),
        ("<p>We feed <i>worm</i> compost with peelings.", None),
        ("<p>We feed earthworm compost with peelings.", None),
        ("<p>We feed the worm compost-heap with peelings.", None),
        ("<p>We feed a worm. Compost takes peelings too.", None),
        ("<p>We call feed('worm compost') with peelings.", None),
        ("<nav>We feed worm compost with peelings.</nav>", None),
        ("<table><td>worm compost<td>peelings and cardboard</table>", None),
    ],
)
def test_only_whole_words_in_running_text_are_anchors(tmp_path, body, anchor):
    found = candidates(make_site(tmp_path, f"<p>Castings need a bin.</p>{body}"))
    assert [reason.anchor for reason in found.reasons.values()] == [anchor] * bool(anchor)
    assert bool(found.lacks) == (anchor is None)


def test_a_word_in_another_sense_is_left_out(tmp_path):
    topic = "A cache keeps rendered pages in memory. The cache expires, and a cache is refilled."
    computing = "<p>Rendered pages stay in memory until the cache expires."
    pirates = "<p>The pirates buried a cache of gold by the palm."
    assert candidates(make_site(tmp_path / "a", computing, "Cache", topic))
    lacks = candidates(make_site(tmp_path / "b", pirates, "Cache", topic)).lacks
    assert "may mean something else" in lacks["target.html"]


def with_pages(folder, count, body):
    for k in range(count):
        (folder / f"more{k}.html").write_text(page(f"More {k}", body.format(k)))
    return folder


def test_a_common_word_is_a_name_only_of_a_page_that_is_about_it(tmp_path):
    topic = "Mulch of straw keeps roots damp. Spread mulch thickly, and renew the mulch in spring."
    body = "<p>Around the roots of tree {}, a mulch of straw keeps it damp."
    for name, text, count in ("subject", topic, 20), ("label", "Straw keeps roots damp.", 0):
        site = with_pages(make_site(tmp_path / name, "", "Mulch", text), 20, body)
        for k in range(60):
            (site / f"far{k}.html").write_text(page(f"Far {k}", f"<p>Nothing grows in plot {k}."))
        found = candidates(site)
        assert len(found) == count
    assert '"Mulch" is a word that 20 other pages use' in found.lacks["target.html"]


@pytest.mark.parametrize(("topic", "count"), [("Cuckoo tables hash keys.", 1), ("Hash keys.", 0)])
def test_a_part_of_a_title_names_a_page_that_uses_it_most(tmp_path, topic, count):
    source = "<p>We hash keys with cuckoo tables here."
    site = make_site(tmp_path, source, "Faster cuckoo tables", topic)
    (site / "target.html").write_text(
        page("Faster cuckoo tables", f"<p>{topic * 3}".replace(".", ". "))
    )
    assert anchors_of(candidates(site)) == ["cuckoo tables"] * count


@pytest.mark.parametrize(("name", "count"), [("notes.html", 1), ("news.html", 0)])
def test_one_word_of_a_title_is_a_name_only_if_it_is_the_address_too(tmp_path, name, count):
    make_site(tmp_path, "<p>Read the notes on each version.")
    text = "<p>These notes list each version. Old notes follow new notes."
    (tmp_path / name).write_text(page("Release notes", text))
    assert len(pr.boost(pr.read_graph(tmp_path), name, related=True).controls[0].add) == count


@pytest.mark.parametrize(
    ("title", "anchors"), [("MASH", ["MASH"]), ("MASH THE PEAS", ["mash the peas"])]
)
def test_one_word_in_capitals_is_not_the_everyday_word(tmp_path, title, anchors):
    site = recipe_site(tmp_path, title, "We mash the peas with lime, as MASH does.")
    assert anchors_of(candidates(site)) == anchors


def anchors_of(found):
    return [reason.anchor for reason in found.reasons.values()]


def recipe_site(folder, title, sentence, language="en"):
    """Like most recipes, the target never repeats its title."""
    make_site(folder, f"<p>{sentence}", language=language)
    text = page(title, f"<h1>{title}</h1><p>Mash avocados with lime, onion and coriander.")
    (folder / "target.html").write_bytes(text.replace("<html>", f"<html lang={language}>").encode())
    return folder


@pytest.mark.parametrize(
    ("language", "title", "sentence", "anchor"),
    [
        ("en", "Guacamole", "Top the tacos with onion, lime and guacamole.", "guacamole"),
        ("en", "Pizza sauce", "Spread pizza sauce over the base.", "pizza sauce"),
        (
            "en",
            "Smoked Paprika Butter (Quick Version)",
            "Brush it with smoked paprika butter.",
            "smoked paprika butter",
        ),
        ("en", "Pizza sauce: a quick recipe", "Spread pizza sauce over the base.", "pizza sauce"),
        ("en", "The Shepherd's Pie [video]", "We had shepherd’s pie today.", "shepherd’s pie"),
        (
            "fr",
            "Arrosage automatique",
            "Pensez à l'arrosage automatique en été.",
            "arrosage automatique",
        ),
        (
            "fr",
            "L’arrosage automatique",
            "Posez un arrosage automatique en été.",
            "arrosage automatique",
        ),
        ("fr", "Pomme de terre", "Plantez les pommes de terre en mars.", "pommes de terre"),
        ("it", "Olio nuovo", "Il sapore dell’olio nuovo è forte.", "olio nuovo"),
        (
            "pl",
            "Sos pomidorowy",
            "Dodaj trochę sosu pomidorowego do makaronu.",
            "sosu pomidorowego",
        ),
    ],
)
def test_a_title_is_a_name_though_its_page_never_repeats_it(
    tmp_path, language, title, sentence, anchor
):
    assert anchors_of(candidates(recipe_site(tmp_path, title, sentence, language))) == [anchor]


@pytest.mark.parametrize(
    ("head", "count"),
    [
        ("<meta name=robots content=noindex>", 1),
        ("<link rel=canonical href=target.html>", 1),
        ("", 0),
    ],
)
def test_a_copy_takes_no_name_away(tmp_path, head, count):
    make_site(tmp_path, "<p>We feed worm compost with peelings.")
    (tmp_path / "copy.html").write_text(page("Worm compost", f"<p>{TOPIC}", head))
    found = candidates(tmp_path)
    assert list(found) == [("source.html", "target.html")] * count
    assert count or "is the title of another page too" in found.lacks["target.html"]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("<p>We feed the hens daily.", 'running text says "Worm compost"'),
        ("<p>We feed <i>worm</i> compost daily.", "1 where a link would cross a tag"),
        ("<p>We feed the worm compost-heap.", "1 where it is part of a longer word"),
        ("<p>We feed a worm. Compost helps too.", "1 where the words have another form"),
        ("<table><td>worm compost</table>", "1 where it is in no sentence"),
    ],
)
def test_the_cause_of_no_link_is_the_true_one(tmp_path, body, cause):
    assert cause in candidates(make_site(tmp_path, body)).lacks["target.html"]


def test_three_related_pages_are_listed_apart_from_the_links(cli, tmp_path):
    make_site(tmp_path, f"<p>{TOPIC} <a href=target.html>More</a>")
    for count in range(2, 7):
        words = ["Worms", "peelings", "cardboard", "castings", "damp", "bin"][:count]
        (tmp_path / f"like{count}.html").write_text(page(f"Like {count}", f"<p>{' '.join(words)}."))
    asked = tmp_path, "--boost", "target.html", "--related"
    advice = "write a sentence for it on like6.html or like5.html or like4.html."
    assert advice in cli("suggest", *asked)[1]
    found = suggested(cli, *asked, "--exclude", "like6.html")
    assert found["links"] == []
    assert found["pages"][0]["no_candidate"].endswith("like5.html or like4.html or like3.html.")


@pytest.mark.parametrize(
    ("keyword", "body", "anchor"),
    [
        ("shed", "<p>The pirates slept in sheds.", "sheds"),  # common, and on another subject
        ("Other 1", "<table><td>other 1</table>", "other 1"),  # another's title, in no sentence
        ("C++", "<p>We write C and C++ here.", "C++"),
        ("wormery", "<h2>A wormery</h2><p>See <a href=other1.html>a wormery</a>.", None),
    ],
)
def test_no_rule_overrules_a_keyword(tmp_path, keyword, body, anchor):
    web = pr.read_graph(make_site(tmp_path, body))
    for related in False, {("target.html", "other0.html"): 0.0}:
        problem = pr.boost(web, keywords={"target.html": keyword}, related=related)
        reason = problem.controls[0].add.reasons.get(("source.html", "target.html"))
        assert (reason and reason.anchor) == anchor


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


def test_pages_that_were_not_read_are_not_blamed(tmp_path):
    site = with_pages(make_site(tmp_path, ""), 70, "<table><td>worm compost {}</table>")
    for k in range(900):
        (site / f"far{k}.html").write_text(page(f"Far {k}", f"<p>Nothing grows in plot {k}."))
    assert "10 that name it less often, and were not read" in candidates(site).lacks["target.html"]


def test_a_target_is_told_that_its_mentions_have_the_link(tmp_path):
    body = "<p>We feed worm compost with peelings. <a href=target.html>More</a>"
    assert "1 with the link already" in candidates(make_site(tmp_path, body)).lacks["target.html"]


@pytest.mark.parametrize(
    ("language", "title", "topic", "sentence", "compound"),
    [
        ("hi", "जैविक खाद", "केंचुए छिलके खाते हैं।", "केंचुए और छिलके जैविक खाद बनाते हैं।", "्यान्न"),
        ("zh", "蚯蚓堆肥", "果皮和纸板都可以分解。", "我们用果皮和纸板制作蚯蚓堆肥。", None),
        (
            "ja",
            "ミミズの堆肥",
            "野菜の皮を分解します。",
            "野菜の皮はミミズの堆肥になります。",
            "システム",
        ),
        ("th", "ปุ๋ยไส้เดือน", "เปลือกผักย่อยสลายได้", "เราใช้เปลือกผักทำปุ๋ยไส้เดือนที่บ้าน", None),
        (
            "en",
            "Fire system",
            "Interest grows in sprinklers.",
            "Our fire system has sprinklers.",
            "ic",
        ),
    ],
)
def test_words_in_any_script(tmp_path, language, title, topic, sentence, compound):
    site = {"title": title, "topic": topic, "language": language}
    (reason,) = candidates(make_site(tmp_path / "a", f"<p>{sentence}", **site)).reasons.values()
    assert (reason.anchor.lower(), reason.sentence) == (title.lower(), sentence)
    if compound:
        longer = sentence.replace(reason.anchor, reason.anchor + compound)
        assert not candidates(make_site(tmp_path / "b", f"<p>{longer}", **site))


def test_places_count_characters_beyond_the_basic_plane():
    text = "🌱 seeds and 𠮷 more"
    assert [text[a:b] for a, b in Segmenter("en").word_spans(text)] == [
        "seeds",
        "and",
        "𠮷",
        "more",
    ]


def test_titles_lose_the_sites_name_and_their_numbering():
    titles = ["Chapter 3. Soil (Manual 2)", "4.1 Seeds (Manual 2)", "第 5 章 土 (Manual 2)", None]
    assert own_parts(titles) == [["Soil"], ["Seeds"], ["土"], []]


def test_a_crawlers_text_gives_no_anchor_that_is_a_link_already(tmp_path):
    texts = {
        "t": f"Worm compost. {TOPIC} Worm compost is easy.",
        "a": "Feed worm compost peelings too.",
    }
    texts |= {"b": "Feed worm compost cardboard too.", **dict(zip("cdef", OTHERS, strict=True))}
    records = [
        {"url": f"https://s.org/{name}", "title": "Worm compost" if name == "t" else name}
        | {"body_text": text, "links_url": "https://s.org/c"}
        | {"links_text": "worm compost" if name == "b" else "Home"}
        for name, text in texts.items()
    ]
    (tmp_path / "crawl.jl").write_text("\n".join(map(json.dumps, records)))
    found = pr.boost(pr.read_graph(tmp_path / "crawl.jl"), "/t", related=True).controls[0].add
    assert list(found) == [("https://s.org/a", "https://s.org/t")]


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


def suggested(cli, *options):
    status, out, err = cli("suggest", *options, "--json")
    assert status == 0, err
    return json.loads(out)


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


def test_a_listing_of_source_code_is_no_rival_for_a_name(tmp_path):
    make_site(tmp_path, "<p>We feed worm compost with peelings and cardboard.")
    (tmp_path / "_modules").mkdir()
    listing = page("Worm compost", "<p>This worm compost has peelings and cardboard.")
    (tmp_path / "_modules/worms.html").write_text(listing)
    assert list(candidates(tmp_path).reasons) == [("source.html", "target.html")]


def test_no_anchor_begins_in_a_word_that_the_dictionary_lacks(tmp_path):
    topic = "页眉或页脚可以有边框和阴影。页眉或页脚的边框很细。"
    source = "<p>然后可以添加不同的页眉或页脚，也可以添加边框和阴影。"
    site = make_site(tmp_path, source, "格式化页眉或页脚", topic, language="zh")
    assert Segmenter("zh").words("页眉") == ["页", "眉"]
    assert not any(reason.anchor[0] in "眉脚" for reason in candidates(site).reasons.values())


@pytest.mark.parametrize("host", ["example.net", "example.co.uk", "example.ca", "example.de"])
def test_the_end_of_a_host_does_not_overrule_the_declared_language(host):
    web = pr.Graph([[0]], [f"https://{host}/compost"], attributes={"language": ["en"]})
    assert list(languages(web)) == ["en"]


def test_a_countrys_domain_tells_the_language_where_nothing_else_does():
    expected = {
        "https://example.de/a": "de",
        "https://example.de:8080/a": "de",
        "https://example.de/en/a": "en",
        "https://example.net/a": "",
        "https://example.co.uk/": "",
        "https://example.design/a": "",
    }
    web = pr.Graph.from_edges([], pages=expected)
    assert dict(zip(web.names, languages(web), strict=True)) == expected


def test_a_target_with_no_words_in_its_language_does_not_stop_the_others(tmp_path, caplog):
    outside = "https://fr.example.org/"
    make_site(tmp_path, f"<p>We feed worm compost with peelings. <a href={outside}>Up</a>")
    web = pr.read_graph(tmp_path)
    problem = pr.boost(web, ["target.html", outside], related=True)
    assert [tuple(link[:2]) for link in problem.controls[0].add] == [("source.html", "target.html")]
    assert "No page in its language has text" in caplog.text
    with pytest.raises(pr.InputError, match="no text, titles or words"):
        pr.boost(pr.Graph.from_edges([(1, 2), (2, 3)]), "3", related=True)
