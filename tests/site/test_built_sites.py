"""Folders as site generators, archives and wget leave them."""

import functools
import http.server
import re
import shlex
import shutil
import subprocess
import threading
from pathlib import Path

import pytest
from conftest import links

import pr_models as pr


def page(*targets, head=""):
    anchors = "".join(f'<a href="{target}">x</a>' for target in targets)
    return f"<!doctype html><html><head>{head}</head><body>{anchors}</body></html>"


def ring(tag, link):
    """Three pages, each with a canonical tag and a link to the next."""
    return {
        f"{name}.html": page(
            link.format(after), head=f'<link rel="canonical" href="{tag}{name}.html">'
        )
        for name, after in ("ab", "bc", "ca")
    }


RING = {"a.html>b.html": 1, "b.html>c.html": 1, "c.html>a.html": 1}


@pytest.mark.parametrize(
    ("tag", "link"),
    [
        ("https://s.org/docs//docs/", "/docs/{}.html"),
        ("https://s.org/", "/docs/{}.html"),
        ("https://s.org/", "https://www.s.org/{}.html"),
    ],
)
def test_wrong_canonical_tags_give_way_to_the_links(read, caplog, tag, link):
    graph = read(ring(tag, link))
    assert links(graph) == RING
    assert len(graph.pages(canonical=True)) == 3
    assert "the tags are wrong" in caplog.text


def test_links_to_another_host_than_the_tags_name_are_asked_about(read):
    files = ring("http://localhost:4000/", "https://s.org/{}.html")
    with pytest.raises(pr.InputError, match=r'base_url = "https://s\.org/"'):
        read(files)
    graph = read(files, base_url="https://s.org/")
    assert links(graph) == RING
    assert len(graph.pages(canonical=True)) == 3


def test_links_to_the_same_page_in_another_version_stay_outside(read):
    files = ring("https://s.org/new/", "https://s.org/old/{}.html")
    files = {name: re.sub(r"old/\w.html", f"old/{name}", text) for name, text in files.items()}
    assert "a.html>https://s.org/old/a.html" in links(read(files))


def test_a_canonical_tag_counts_only_in_the_head(read):
    graph = read({"a.html": page("b.html") + '<link rel="canonical" href="b.html">', "b.html": ""})
    assert len(graph.pages(canonical=True)) == 2


def test_pages_are_known_by_content_and_by_wget_names(read):
    files = {
        "index.html": page("p.php?id=1", "p.php?id=2", "v1.2", "?page=2"),
        "p.php?id=1": page("/"),
        "p.php?id=2.html": page(),
        "index.html?page=2": page(),
        "v1.2": page(),
        "index.html.orig": page("v1.2"),
        "node_modules/x/readme.html": page("/"),
        "LICENSE": "Free.",
    }
    assert set(read(files).names) == set(list(files)[:5])


def test_xhtml_is_xml_unless_it_is_malformed(read, caplog):
    head = '<!DOCTYPE html SYSTEM "x.dtd"><html xmlns="http://www.w3.org/1999/xhtml">'
    good = f'{head}<head><title/></head><body>&nbsp;<a href="b.xhtml"/></body></html>'
    graph = read({"a.xhtml": good, "b.xhtml": '<p><a href="a.xhtml">a'})
    assert links(graph) == {"a.xhtml>b.xhtml": 1, "b.xhtml>a.xhtml": 1}
    assert '"b.xhtml", are read as HTML' in caplog.text


def test_each_linked_folder_is_read_once(read, tmp_path):
    read({"index.html": page("latest/", "blog/", "v2/"), "v2/index.html": page("loop/v2/loop/")})
    (tmp_path / "posts").mkdir()
    (tmp_path / "posts" / "index.html").write_text(page("/"))
    for name, target in {"latest": "v2", "blog": "../posts", "v2/loop": "..", "up": ".."}.items():
        (tmp_path / "site" / name).symlink_to(target)
    assert set(links(pr.read_graph(tmp_path / "site"))) == {
        *("index.html>v2/index.html", "index.html>blog/index.html"),
        *("blog/index.html>index.html", "v2/index.html>index.html"),
    }


def test_a_folder_that_cannot_be_read_is_named(read, monkeypatch, caplog):
    def iterdir(path, plain=Path.iterdir):
        if path.name == "private":
            raise PermissionError(13, "Permission denied")
        return plain(path)

    monkeypatch.setattr(Path, "iterdir", iterdir)
    read({"a.html": page("b.html"), "b.html": "", "private/c.html": ""})
    assert '"private/" cannot be read (Permission denied)' in caplog.text


def test_a_page_that_robots_txt_bars_carries_no_new_link(read, caplog):
    files = {name: page("/cart/") for name in ("index.html", "cart/index.html", "goal.html")}
    files["robots.txt"] = "User-agent: *\nDisallow: /\n\nUser-agent: Googlebot\nDisallow: /cart/"
    solution = pr.solve(pr.boost(read(files), ["goal.html"], links=2))
    assert [change.source for change in solution.changes] == ["index.html"]
    assert "barred by robots.txt (1)" in caplog.text


def test_www_and_the_bare_host_are_pointed_out(read, caplog):
    read("https://s.org/a,https://www.s.org/b\n")
    assert "s.org and www.s.org look like one site" in caplog.text


@pytest.mark.skipif(not shutil.which("wget"), reason="needs wget")
@pytest.mark.parametrize("start", ["", "docs/"])
def test_the_wget_command_for_an_address_works(read, tmp_path, start):
    served = {
        "index.html": page("docs/"),
        "docs/index.html": page("/docs/guide", "b.html?x=1"),
        "docs/guide/index.html": page("../", "../b.html?x=1"),
        "docs/b.html": page("guide/"),
    }
    read(served)
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        with pytest.raises(pr.InputError, match="wget") as refusal:
            pr.read_graph(f"http://127.0.0.1:{server.server_port}/{start}")
        command = shlex.split(str(refusal.value).splitlines()[1])
        (tmp_path / "copy").mkdir()
        subprocess.run([*command, "--no-proxy", "-q"], cwd=tmp_path / "copy", timeout=60)
        server.shutdown()
    base_url = re.search('base_url = "(.*)"', str(refusal.value))[1]
    graph = pr.read_graph(tmp_path / "copy" / "site", base_url=base_url)
    wanted = [("docs/", "docs/guide/"), ("docs/", "docs/b.html?x=1"), ("docs/guide/", "docs/")]
    wanted += [("docs/guide/", "docs/b.html?x=1"), ("docs/b.html?x=1", "docs/guide/")]
    wanted += [] if start else [("", "docs/")]
    found = {(graph.index(source), graph.index(target)) for source, target, _ in graph.to_edges()}
    assert found == {tuple(graph.index(base_url + end) for end in link) for link in wanted}
