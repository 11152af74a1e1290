"""No link is put where it would break, be hidden, or be out of a robot's reach."""

import pytest

import pr_models as pr
from pr_models.site.html.page import parsed
from pr_models.site.html.text import main_markup, page_texts
from pr_models.site.mentions.site_text import SiteText

SENTENCE = "Warm the cast iron teapot before you add the leaves."


def page(body, title="Notes"):
    return f"<!doctype html><html lang=en><title>{title}</title><main>{body}</main>"


def running_text(body):
    markup = main_markup(parsed("a.html", page(body), []))
    return SiteText(["a.html"], lambda _: page_texts([markup])).running(0)


@pytest.mark.parametrize(
    "element",
    [
        "<a name=top>{}</a>",
        "<a>{}</a>",
        "<a href=x><table><td><a href=y>y</a> {}</table></a>",
        "<shop-link href=/pot.html><b>{}</b></shop-link>",
        "<nuxt-link to=/pot><div><p>One.<p><a href=x>x</a> {}</div></nuxt-link>",
        "<div role=button><div><img role=button></div><span role=link to=x>x</span>{}</div>",
        "<table><tr role=button><td>{}</table>",
        "<span role=link>{}</span>",
        "<p hidden aria-hidden=true>{}</p>",
        "<p aria-hidden=true>{}</p>",
        "<div style='color: red; DISPLAY : none'><p style>{}</div>",
        "<p style=visibility:hidden>{}</p>",
        "<span class=sr-only>{}</span>",
        "<div class=hidden>{}</div>",
        "<dialog>{}</dialog>",
        "<video src=a.mp4><p>{}</p></video>",
        "<audio>{}</audio>",
        "<object>{}</object>",
        "<canvas>{}</canvas>",
    ],
)
def test_text_that_is_clicked_or_hidden_is_no_running_text(element):
    text = running_text(f"<div>Before.</div>{element.format(SENTENCE)}<div>After.</div>")
    assert text.split() == ["Before.", "After."]


@pytest.mark.parametrize(
    "element",
    [
        "<a id=top></a>{}",
        "<my-card>{}</my-card>",
        "<p aria-hidden=false style='overflow: hidden'>{}",
        "<div class='hidden md:block'>{}</div>",
        "<details><summary>How?</summary>{}</details>",
    ],
)
def test_text_in_elements_like_those_is_running_text(element):
    assert SENTENCE in running_text(element.format(SENTENCE))


@pytest.mark.parametrize(("tag", "count"), [("shop-link href=/pot.html", 0), ("span", 1)])
def test_a_custom_link_gets_no_link_and_is_counted(read, caplog, tag, count):
    about = "<p>A cast iron teapot keeps the leaves warm. Dry the cast iron teapot after use."
    files = {f"{name}.html": page(f"<p>{name} <a href=pot.html>x</a>", name) for name in "abc"}
    files["pot.html"] = page(f"<h1>Cast iron teapot</h1>{about}", "Cast iron teapot")
    files["notes.html"] = page(f"<p><{tag}>{SENTENCE}")
    assert len(pr.solve(pr.boost(read(files), "pot.html", related=True)).changes) == count
    assert ("1 element with href or to, such as <shop-link>" in caplog.text) == (count == 0)


@pytest.mark.parametrize(
    ("rule", "file", "links", "is_crawlable"),
    [
        ("/index.php?", "index.php?p=1", ["/index.php?p=1"], False),
        ("/index.php?", "index.php?p=1.html", ["index.php%3Fp=1.html"], False),
        ("/index.php?", "index.php?p=1", [], False),
        ("/?p=", "index.html?p=1", ["index.html%3Fp=1"], False),
        ("/cart$", "cart.html", ["/cart"], False),
        ("/*.html$", "cart.html", ["/cart"], True),
        ("/*/index.html", "cart/index.html", ["/cart/index.html"], False),
        ("/*/index.html", "cart/index.html", ["/cart/index.html", "/cart/"], True),
        ("/index.html", "index.html", ["index.html"], True),
    ],
)
def test_robots_txt_is_asked_about_the_address_that_links_use(
    read, rule, file, links, is_crawlable
):
    files = {
        "a.html": page("".join(f'<a href="{link}">x</a>' for link in links)),
        file: page("<a href=/a.html>x</a><a href=#top>x</a>"),
        "robots.txt": f"User-agent: *\nDisallow: {rule}",
    }
    web = read(files)
    assert web.attributes["crawlable"][web.index(file)] == is_crawlable


def test_a_legal_page_gets_a_link_only_if_it_is_named(read, caplog):
    names = "index.html", "privacy.html", "goal.html"
    web = read(dict.fromkeys(names, page("<a href=index.html>x</a><a href=privacy.html>x</a>")))
    for editable, source in (None, "index.html"), (["privacy.html"], "privacy.html"):
        solution = pr.solve(pr.boost(web, "goal.html", editable=editable))
        assert [change.source for change in solution.changes] == [source]
    assert "legal pages, unless named to be edited (1)" in caplog.text


@pytest.mark.parametrize(
    ("files", "advice"),
    [
        (["mkdocs.yml", "docs/index.md"], '`mkdocs build`, and give the folder "site"'),
        (["hugo.toml", "layouts/index.html"], '`hugo`, and give the folder "public"'),
        (["_config.yml", "index.html"], '`jekyll build`, and give the folder "_site"'),
        (["post.md"], "Build it with its generator"),
    ],
)
def test_the_sources_of_a_site_are_refused_with_the_command_that_builds_it(read, files, advice):
    with pytest.raises(pr.InputError, match=advice):
        read(dict.fromkeys(files, "---\ntitle: Home\n---\n"))


def test_a_built_site_may_hold_its_settings(read):
    assert (
        len(read({"_config.yml": "", "index.html": page("<a href=a.html>x</a>"), "a.html": ""}))
        == 2
    )
