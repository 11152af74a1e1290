"""A folder of HTML files as a graph."""

import pytest

import pr_models as pr

FILES = {
    "index.html": """<nav><a href="guide/">guide</a></nav> <a href="a%20b.html?x=1#part">a b</a>
        <a href="old.html">moved</a> <a href="gone.html">broken</a> <a href="mailto:x@y.z">mail</a>
        <a rel="nofollow" href="https://ads.example/">ad</a> <img src="logo.png">
        <!-- <a href="alone.html"> -->""",
    "guide/index.html": '<A HREF="/index.html">home</A> <a href="https://example.org/new">new</a>',
    "a b.html": '<base href="guide/"><a href="index.html">guide</a><a href="http://[">bad</a>',
    "old.html": '<meta http-equiv="Refresh" content="0; URL=new.html">',
    "new.html": '<a href="#top">top</a>',
    "alone.html": '<meta name="robots" content="nofollow"><a href="new.html">new</a>',
    "logo.png": "",
}


@pytest.fixture
def site(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    return tmp_path


def links(graph):
    return {edge[:2] for edge in graph.to_edges()}


def test_links_are_those_that_a_browser_would_follow(site, caplog):
    graph = pr.read_graph(site)
    assert links(graph) == {
        *(("index.html", page) for page in ("guide/index.html", "a b.html", "new.html")),
        ("guide/index.html", "index.html"),
        ("guide/index.html", "https://example.org/new"),
        ("a b.html", "guide/index.html"),
        ("new.html", "new.html"),
    }
    assert "alone.html" in graph.pages(crawled=True)
    assert list(graph.pages(crawled=False)) == ["https://example.org/new"]
    (notice,) = caplog.messages
    assert "2 broken links" in notice
    assert "2 nofollow links" in notice


def test_options(site):
    assert ("guide/index.html", "new.html") in links(
        pr.read_graph(site, base_url="https://example.org")
    )
    assert links(pr.read_graph(site, positions=["navigation"])) == {
        ("index.html", "guide/index.html")
    }
    assert ("index.html", "old.html") in links(pr.read_graph(site, redirects="ignore"))
