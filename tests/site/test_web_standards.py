"""HTML and addresses as browsers and robots take them, and what a crawl knows of its pages."""

import json
import pickle

import pytest
from conftest import links

import pr_models as pr

B = '<a href="b.html">b</a>'
HOME = '<a href="a.html">a</a>'


def targets(graph):
    return {target for source, target, _ in graph.to_edges() if source == "a.html"}


@pytest.mark.parametrize(
    ("page", "wanted"),
    [
        ('<a href=" b.ht\nml\t">', {"b.html"}),
        (r'<a href="\d\..\b.html">', {"b.html"}),
        ('<a href="d/%2e%2E/b.html">', {"b.html"}),
        ('<a href="HTTPS://S.ORG:443/b"> <a href="http://s.org/d">', {"b.html", "d/index.html"}),
        ('<a href="https:b.html">', {"b.html"}),
        ('<a href="https://s.org:8443/b.html">', {"https://s.org:8443/b.html"}),
        ('<a href="ftp://s.org/b"><a href="whatsapp://send"><a href="file:///b.html">', set()),
        ('<a href="https://X.org"><a href="https://x.org/#a">', {"https://x.org/"}),
        ('<a href="https://é.org/"><a href="//xn--9ca.org">', {"https://xn--9ca.org/"}),
        ('<meta name=robots content="max-image-preview: none, max-snippet:-1">' + B, {"b.html"}),
        ('<meta name=ROBOTS content="noarchive NONE">' + B, set()),
        ('<meta name=robots content="noindex,nofollow">' + B, set()),
        ('<a rel="not-nofollow" href=b.html></a><a rel="me\tUGC" href=d>', {"b.html"}),
        ('<meta http-equiv=refresh content="600; url=d/">' + B, {"b.html"}),
        ('<meta http-equiv=refresh content="0">' + B, {"b.html"}),
        ('<meta http-equiv=refresh content="x;url=d/">' + B, {"b.html"}),
        ("<noscript><meta http-equiv=refresh content='0;url=d/'></noscript>" + B, {"b.html"}),
        ("<template><a href=d></a></template><map><area href=b.html></map>", {"b.html"}),
        ('<base href="http://["><base href="/d/">' + B, {"b.html"}),
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_where_a_page_leads(read, page, wanted):
    site = {"a.html": page, "b.html": HOME, "d/index.html": ""}
    assert targets(read(site, base_url="https://s.org")) == wanted


@pytest.mark.parametrize(
    "content", ["0;URL='b.html'", " 0.9 , b.html", "00 url = b.html", ".;b.html"]
)
def test_an_immediate_refresh_is_a_redirect(read, content):
    site = {
        "a.html": "<a href=old.html>",
        "old.html": f'<meta http-equiv=refresh content="{content}">',
    }
    assert targets(read(site | {"b.html": ""})) == {"b.html"}


@pytest.mark.parametrize(
    ("head", "encoding", "name"),
    [
        ('\ufeff<meta charset="windows-1251">', "utf-8", "é"),
        ('<meta charset="utf-16">', "utf-8", "é"),
        ('<meta charset="us-ascii">', "cp1252", "€"),
        ('<meta charset="gb2312">', "gbk", "镕"),
        ('<meta charset="x-sjis">', "cp932", "①"),
        ('<!-- <meta charset="koi8-r"> --><script charset="koi8-r"></script>', "utf-8", "é"),
        ('<meta charset="unheard"><meta charset="latin2">', "iso-8859-2", "ł"),
        (
            f"<!--{' ' * 3000}--><meta http-equiv=Content-Type content='a;charset=koi8-r'>",
            "koi8-r",
            "я",
        ),
        ('<?xml version="1.0" encoding="windows-1251"?>', "cp1251", "я"),
        ("", "cp1252", "é"),
        ("", "utf-16", "é"),
    ],
    ids=lambda value: value[:30],
)
def test_encodings_by_the_whatwg_order_and_labels(read, head, encoding, name):
    site = {"a.html": f'{head}<a href="{name}.html">'.encode(encoding), f"{name}.html": ""}
    assert targets(read(site)) == {f"{name}.html"}


def served_site(canonical):
    link = '<a href="https://s.org/docs/{}">'.format
    return {
        "index.html": canonical.format("") + link("a") + link("d/"),
        "a.html": canonical.format("a") + link("") + '<a href="/other">',
        "d/index.html": canonical.format("d/") + link("a.html"),
    }


def test_a_site_is_placed_by_its_canonical_tags_and_pages_are_found_by_address(read):
    graph = read(served_site('<link rel=canonical href="https://s.org/docs/{}">'))
    assert list(graph.names) == ["a.html", "d/index.html", "https://s.org/other", "index.html"]
    for copy in (graph, pickle.loads(pickle.dumps(graph))):
        assert list(copy.pages(["https://s.org/docs/d/", "/docs/a"])) == ["a.html", "d/index.html"]


def test_a_site_of_absolute_links_with_no_address_is_refused_with_advice(read):
    with pytest.raises(pr.InputError, match=r'base_url = "https://s\.org/docs/"'):
        read(served_site(""))
    assert len(read(served_site(""), base_url="https://s.org/docs/")) == 4


EXPORT = """Type,Source,Destination,Status Code,Follow,Rel,Link Position
Hyperlink,https://s.org/,https://s.org/café,200,true,,Navigation
Hyperlink,https://s.org/,https://S.org:443/caf%C3%A9,200,true,,Footer
Hyperlink,https://s.org/,https://s.org/copy,200,true,,Content
Hyperlink,https://s.org/,sms:1,,true,,Content
Hyperlink,https://s.org/café,https://s.org,200,true,,Footer
Hyperlink,https://s.org/café,https://s.org/shy,200,true,,Content
Hyperlink,https://s.org/copy,https://s.org/gone,404,true,,Content
Hyperlink,https://s.org/copy,https://s.org/café,200,true,,Content
HTML Canonical,https://s.org/copy,https://s.org/café,200,true,,Head
Hyperlink,https://s.org/shy,https://s.org/,200,false,,Content
"""


def paths(graph):
    return {key.replace("https://s.org", ""): weight for key, weight in links(graph).items()}


def test_what_an_export_tells_of_its_pages(read, tmp_path):
    (tmp_path / "pages.csv").write_text(
        "Address,Content Type,Status Code,Indexability,Title 1\n"
        "https://s.org/caf%C3%A9,text/html; charset=UTF-8,200,Non-Indexable,Coffee\n"
    )
    graph = read(EXPORT, pages=tmp_path / "pages.csv")
    assert len(graph) == 5
    for test, page in (
        ({"status": 404}, "gone"),
        ({"canonical": False}, "copy"),
        ({"followed": False}, "shy"),
        ({"indexable": False, "content_type": "text/html", "title": "Coffee"}, "café"),
    ):
        assert list(graph.pages(**test)) == [f"https://s.org/{page}"]
    assert graph.index("https://s.org/caf%C3%A9") == graph.index("https://s.org/café")


def test_canonicals_and_position_weights_are_off_until_asked_for(read):
    plain = paths(read(EXPORT))
    assert (len(plain), set(plain.values())) == (6, {1})
    assert set(paths(read(EXPORT, canonicals="follow"))) == {
        *("/>/café", "/café>/", "/café>/shy", "/café>/gone")
    }
    assert paths(read(EXPORT, position_weights=True)) == plain | {"/>/café": 0.25, "/café>/": 0.1}
    counted = read(EXPORT, position_weights={"footer": 0.5}, repeats="count")
    assert paths(counted) == plain | {"/>/café": 1.5, "/café>/": 0.5}


def test_what_a_folder_and_advertools_tell_of_their_pages(read):
    head = "<html lang=fr><title> Le\ntitre</title><meta name=robots content=noindex>"
    graph = read({"a.html": head + "<a href=x.pdf></a>" + B, "b.html": "", "x.pdf": ""})
    assert list(graph.pages(title="Le titre", language="fr", indexable=False)) == ["a.html"]
    assert list(graph.pages(content_type="application/pdf")) == ["x.pdf"]
    record = {"url": "https://s.org/", "status": 403, "links_url": "https://s.org/b", "title": "No"}
    shy = {"url": "https://s.org/b", "links_url": "/", "resp_headers_X-Robots-Tag": "nofollow"}
    graph = read(f"{json.dumps(record)}\n{json.dumps(shy)}\n")
    assert list(graph.pages(status=403, title="No")) == ["https://s.org/"]
    assert paths(graph) == {"/>/b": 1}
