"""`suggest --markdown`, and the command that applies either patch."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
from markdown_it import MarkdownIt

import pr_models as pr
from pr_models.language.controls import Reason
from pr_models.site.html.page import parsed
from pr_models.site.markdown import MarkdownFile, Sources

needs_patch = pytest.mark.skipif(not shutil.which("patch"), reason="patch is not installed")
PLAIN = "We don't feed worm compost with peelings."
MARKED = "We don't feed «worm compost» with peelings."
REASON = Reason("", "worm compost", PLAIN.replace("'", "’"))


def check_edit(text, reason=REASON):
    """The link must be put between « and », and nowhere if the text has none."""
    file = MarkdownFile("a.md", re.sub("[«»]", "", text).encode())
    assert file.add_link("/t/", reason) == ("«" in text)
    assert file.data.decode() == text.replace("«", "[").replace("»", "](/t/)")


@pytest.mark.parametrize(
    "text",
    [
        MARKED,
        "*We* don&rsquo;t __feed__ **«worm compost»** with [peelings](p.md 'title').",
        "\ufeffWe don't\r\nfeed «worm\r\ncompost» with peelings.\r\n",
        "> - We don't feed «worm\n>   compost» with peelings.",
        "We don't feed «`worm compost`» with peelings.",
        "[We][defined elsewhere] don't feed «worm compost» with peelings.",
        "We like worm compost with peelings. " + MARKED,
        'We don\'t feed «worm compost» with [peelings]({{< ref "p.md" >}}).',
        "We don't[^1] feed «worm compost» with peelings.\n\n[^1]: Never.",
        f'!!! note "Worms"\n\n    One.\n\n    {MARKED}',
        f'=== "Tab"\n\n    ??? tip\n        {MARKED}',
        f"Term\n:   One.\n\n    {MARKED}",
        f"| a |\n|:-:|\n| {MARKED} |",
        f"<div markdown>\n\n{MARKED}\n\n</div>",
        f"{{{{< note text=a />}}}}\n\n{MARKED}\n\n{{{{< note >}}}}x{{{{< /note >}}}}",
    ],
)
def test_a_sentence_is_found_however_it_is_written(text):
    check_edit(text)


@pytest.mark.parametrize(
    ("anchor", "written"), [("baker’s yeast", "baker's yeast"), ("dry_run", r"dry\_run")]
)
def test_an_anchor_is_found_as_it_was_typed(anchor, written):
    sentence = f"Try “{anchor}” – and not {anchor}."
    check_edit(f'Try "«{written}»" -- and not {written}.', Reason("", anchor, sentence, 5))


def test_the_language_of_a_span_of_code_is_no_part_of_the_sentence():
    reason = Reason("", "worm compost", "The gardener feeds worm compost by feed().")
    check_edit("The gardener feeds «worm compost» by `#!py feed()`.", reason)


@pytest.mark.parametrize(
    "decoy",
    [
        "---\nsummary: >\n\n  @\n---",
        "+++\r\nsummary = '''\r\n\r\n@'''\r\n+++",
        '{\n"summary": "@"\n}',
        "Title: Worms\nSummary: @",
        "```\n@\n```",
        "    @",
        "!!! note\n\n        @",
        "`@`",
        "# @",
        "[@](a.md)",
        "[@]\n\n[@]: a.md",
        "[@][defined elsewhere]",
        "![@](a.png)",
        "<a name=a>@</a>",
        "<span hidden>@</span>",
        "<!--\n\n@\n\n-->",
        "<div>\n\n@\n\n</div>",
        '{{< figure caption="@" >}}',
        "{{% note %}}\n\n@\n\n{{% /note %}}",
        "{{<box>}}{{<box>}}a{{</box>}}\n\n@\n\n{{</box>}}",
        "{% highlight text %}\n\n@\n\n{% endhighlight %}",
        '{% include note.html text="@" %}',
        "- worm compost",
        "We don't feed worm compost.",
        "We don't feed!worm compost with peelings.",
    ],
)
def test_only_running_text_is_touched(decoy):
    decoy = decoy.replace("@", PLAIN)
    check_edit(decoy)
    check_edit(f"{decoy}\n\n{MARKED}")


TOPIC = "Worm compost is made of peelings. Feed the worm compost with damp cardboard."
SITE = {
    "index": "# Home\n\n- [Notes](/blog/notes/)\n- [Shed](/shed/)",
    "shed": "# Shed\n\nA ladder is in the shed, by the [door](/).",
    "tools": "# Tools\n\nA spade hangs on a hook, by the [door](/).",
    "soil/worms": f"# Worm compost\n\n{TOPIC}",
    "blog/notes": f"# Notes\n\n{PLAIN} Go [home](/).",
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text, "utf-8")
    return folder


def build(sources, site):
    """A small site generator, which curls quotes and gives each page a folder."""
    parser = MarkdownIt("commonmark", {"typographer": True}).enable("smartquotes")
    for name in SITE:
        body = parser.render((sources / f"{name}.md").read_text("utf-8"))
        body = re.sub(r'href="(.*?)\.md"', r'href="../\1/"', body)
        title = re.search("<h1>(.*)</h1>", body)[1]
        page = "index.html" if name == "index" else f"{name}/index.html"
        write(site, {page: f"<!doctype html><meta charset=utf-8><title>{title}</title>{body}"})


@pytest.fixture
def project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sources = write(tmp_path / "my docs", {f"{name}.md": text for name, text in SITE.items()})
    build(sources, tmp_path / "public")
    return tmp_path


ASKED = "suggest", "public", "--boost", "soil/worms/index.html", "--json", "--out", "out"


@needs_patch
@pytest.mark.parametrize(
    ("settings", "href"),
    [("hugo.toml", "/soil/worms/"), ("mkdocs.yml", "../soil/worms.md"), (None, None)],
)
def test_the_command_of_the_report_makes_the_promised_links(cli, project, settings, href):
    write(project, {settings or "notes.txt": "", "my docs/drafts/old.md": SITE["blog/notes"]})
    option = ["--markdown", "my docs"] if settings else ["--related"]
    [promised] = json.loads(cli(*ASKED, *option)[1])["pages"]
    assert promised["after"] > promised["before"]
    report = (project / "out/report.html").read_text("utf-8")
    command = re.search("<code>(patch .*?)</code> in the folder of this report", report)[1]
    subprocess.run(html.unescape(command), shell=True, cwd=project / "out", check=True)
    if settings:
        linked = SITE["blog/notes"].replace("worm compost", f"[worm compost]({href})")
        assert (project / "my docs/blog/notes.md").read_text("utf-8") == linked
        build(project / "my docs", project / "public")
    rank = pr.evaluate(pr.read_graph("public"), pr.rank(promised["page"]))
    assert rank == pytest.approx(promised["after"])


def test_a_sentence_that_the_sources_lack_is_listed(cli, project):
    write(project, {"my docs/blog/notes.md": "{{< notes >}}"})
    assert "markdown.patch lacks 1 link" in cli(*ASKED, "--markdown", "my docs")[2]
    assert "blog/notes.md" in (project / "out/report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("page", "source"),
    [
        ("v2/notes/index.html", "v2/notes.md"),
        ("2020/01/02/walk.html", "_posts/2020-01-02-walk.md"),
        ("index.html", "_index.md"),
        ("tags/worms/index.html", None),
    ],
)
def test_a_page_that_quotes_a_sentence_is_not_taken_for_its_source(tmp_path, page, source):
    names = "v1/notes.md", "v2/notes.md", "_posts/2020-01-02-walk.md", "_index.md"
    sources = Sources(write(tmp_path, dict.fromkeys(names, f"{PLAIN} {TOPIC} One two three.")))
    tree = parsed(page, f"<p>Latest: {PLAIN} Read more", [])
    if source:
        assert sources.source_of(page, tree) == source
    else:
        with pytest.raises(pr.InputError, match="no Markdown file has the page's text"):
            sources.source_of(page, tree)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*ASKED[:4], "--markdown", "my docs"], "give --out"),
        ([*ASKED, "--markdown", "public"], "holds no Markdown file"),
        ([*ASKED, "--markdown", "nowhere"], "nowhere: cannot be read"),
        (["suggest", "my docs/shed.md", *ASKED[2:], "--markdown", "my docs"], "the built site"),
    ],
)
def test_markdown_is_refused_where_it_can_do_nothing(cli, project, arguments, message):
    status, _, error = cli(*arguments)
    assert status
    assert message in error


@pytest.mark.parametrize("cause", ["symbolic link", "not UTF-8"])
def test_a_file_that_patch_would_not_find_is_listed(cli, project, cause):
    blog = project / "public/blog"
    try:
        if cause == "symbolic link":
            blog.symlink_to(blog.rename(project / "elsewhere"))
        else:
            blog.rename(blog.with_name(os.fsdecode(b"caf\xe9")))
    except (OSError, UnicodeError):
        pytest.skip("the file system does not allow that")
    assert re.search(f"links.patch lacks 1 link.*{cause}", cli(*ASKED, "--related")[2])
    assert not (project / "out/links.patch").exists()
