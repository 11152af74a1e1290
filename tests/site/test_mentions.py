"""The names of a page, and the places where a site's text uses them."""

import json

import pytest
from small_sites import OTHERS, TOPIC, make_site, page, suggested

import pr_models as pr
from pr_models.site.mentions.page_kinds import languages
from pr_models.site.mentions.segmenting import Segmenter
from pr_models.site.mentions.titles import own_parts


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
