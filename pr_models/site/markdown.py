"""Find the Markdown file that a page is built from, and wrap a phrase in a link, changing no more.

The parser does not tell where a word stands in the file. So each place that has the phrase is
tried, and is taken only if the file then renders as it did, but for a link in the right sentence.
"""

import posixpath
import re
from itertools import takewhile
from pathlib import Path
from typing import Any
from urllib.parse import quote

from markdown_it import MarkdownIt

from pr_models.errors import InputError, within
from pr_models.files.decoding import is_utf8, read_bytes
from pr_models.io.graphs.assembly import ReadReport
from pr_models.language.controls import Reason
from pr_models.site.crawls.record import unmarked
from pr_models.site.html.edits import PROBE, probed_text, spellings
from pr_models.site.html.files import MARKDOWN_SUFFIXES, site_files
from pr_models.site.html.page import parsed
from pr_models.site.html.text import OMITTED, main_markup, page_texts

#: A file whose name is not the page's must have this Jaccard similarity to it, in their words.
_LEAST_SIMILARITY = 0.5
_INDEX = re.compile(r"(?i)(^|/)(_?index|readme)\.\w+$")
_ENDING = re.compile(rf"{_INDEX.pattern}|\.\w+$")
#: Finds how a link to a page of the site ends.
_OWN_LINK = re.compile(rb"\]\([^\s:#(){}]*(\.mdx?|\.markdown|\.html|/)[#)]")
_PARSER = MarkdownIt("commonmark").enable(["table", "strikethrough"])
#: In YAML, TOML or JSON, or as the bare lines that MkDocs and Pelican take.
_FRONT_MATTER = re.compile(
    r"(?s)\A\ufeff?(\s*(---|\+\+\+)[ \t\r]*\n.*?(?<=\n)(\2|\.\.\.)|\{\s*\".*?\n\}"
    r"|([\w-]+: [^\n]*\n?)*)"
)
#: A pair of Hugo's shortcodes, or a block of Liquid or Jinja, with none of its own name inside.
_PAIR = re.compile(
    r"(?s)\{\{[<%]\s*([\w./-]++)(?:(?!\{\{[<%]\s*\1[\s>%]).)*?\{\{[<%]\s*/\s*\1\s*[>%]\}\}"
    r"|\{%-?\s*(\w++)(?:(?!\{%-?\s*\2\b).)*?\{%-?\s*end\2\s*-?%\}"
)
#: What else a generator replaces, so that the page has other text there.
_GENERATED = re.compile(
    r"(?s)\{\{.*?\}\}|\{%.*?%\}"  # a single tag
    r"|\{[:.#][^{}\n]*\}|\[\^\w+\](?!:)|:[a-z][a-z_-]*:"  # attributes, a footnote's mark, an emoji
    r"|(?<=`)#![\w+-]+ "  # the language of a span of code
)
#: The label of a link, which an included file may define.
_LABEL = re.compile(r"\]\[([^\[\]\n]*)\]")
#: An admonition, a tab, a definition and a footnote indent their text, which is no block of code.
_CONTAINER = re.compile(r"(?m)^( *)((?:!!!|\?\?\?\+?|===\+?) \S.*|: +|\[\^\w+\]: +)")
#: How authors type what generators set as typography.
_TYPED = {"‘": "'", "’": "'", "“": '"', "”": '"', "–": "--", "—": "---", "…": "..."}
_TRIAL_HREF = "pr-models-trial"
_TRIAL_LINK = re.compile(f'(?s)<a href="{_TRIAL_HREF}">(.*?)</a>')
#: Within blocks of HTML, some generators would show a link's brackets as they stand.
_IN_HTML = ":is(div, section, details, figure, center):not([markdown])"
#: Where a part of the sentence is generated, at least this many letters of the rest must agree.
_LEAST_LETTERS = 15


class Sources:
    """Files are named by their paths in the `folder`."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        with within(folder):
            found, _ = site_files(folder, ReadReport())
            self.paths = {name: found[name] for name in found if name.endswith(MARKDOWN_SUFFIXES)}
            if not self.paths:
                raise InputError("holds no Markdown file: give the folder of the site's sources.")
        self.data = {}
        for name, path in self.paths.items():
            with within(path):
                self.data[name] = read_bytes(path)
        self._words = {
            name: _words(data.decode(errors="replace")) for name, data in self.data.items()
        }
        self._by_route = {_route(name): name for name in self.paths}
        ends = [end for data in self.data.values() for end in _OWN_LINK.findall(data)]
        is_mkdocs = any(folder.glob("mkdocs.y*ml")) or any(folder.glob("../mkdocs.y*ml"))
        self._links_files = is_mkdocs or 2 * sum(end[:2] == b".m" for end in ends) > len(ends)

    def source_of(self, page: str, tree: Any) -> str:
        """By the whole text and the path, since other pages may quote one of its sentences."""
        marked = page_texts([main_markup(tree)]).select("marked").collect().item()
        words = _words(unmarked(marked))

        def fit(name: str) -> tuple[bool, int, float]:
            own = self._words[name]
            similarity = len(words & own) / max(len(words | own), 1)
            return similarity >= _LEAST_SIMILARITY, _shared_parts(page, name), similarity

        best = max(self.paths, key=fit)
        is_similar, shared_parts, _ = fit(best)
        if not (is_similar or shared_parts):
            raise InputError("no Markdown file has the page's text, so a template may make it")
        return best

    def link(self, page: str, source: str, target: str) -> str | None:
        """The path from the page's source to the target's, if the sources link in that way."""
        if not (self._links_files and _route(source).endswith(_route(page))):
            return None
        top = _route(source).removesuffix(_route(page))
        file = self._by_route.get(top + _route(target))
        return file and quote(posixpath.relpath(f"/{file}", posixpath.dirname(f"/{source}")))


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", text))


def _route(name: str) -> str:
    """Gives "/a/b" for a/b.md, a/b/_index.md, a/b.html and a/b/index.html; "" for index.md."""
    return _ENDING.sub("", f"/{name}").lower()


def _shared_parts(page: str, file: str) -> int:
    """How many folders and names their routes share at the end, but for the date of a post."""
    if not _route(page):
        return int(bool(_INDEX.search(file)))
    undated = re.sub(r"/\d{4}-\d\d-\d\d-", "/", _route(file))
    pairs = zip(reversed(_route(page).split("/")[1:]), reversed(undated.split("/")), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], pairs)))


class MarkdownFile:
    """`data` is the file with the links that have been added so far."""

    def __init__(self, name: str, data: bytes) -> None:
        if not is_utf8(data):
            raise InputError(f'"{name}" is not in UTF-8')
        self.name = name
        self.original = data
        self.data = data

    def add_link(self, href: str, reason: Reason) -> bool:
        """Was the anchor found, in its sentence? A span of code may be the whole of a link."""
        text = self.data.decode()
        prose = _masked(text)
        shown = _PARSER.render(prose)
        pattern = rf"(`*){''.join(map(_spellings, reason.anchor or ''))}\1"
        agreement = {}
        for hit in re.finditer(pattern, prose):
            trial = _PARSER.render(_linked(prose, hit.span(), _TRIAL_HREF))
            if trial != shown and _TRIAL_LINK.sub(r"\1", trial) == shown:
                agreement[hit.span()] = _agreement(trial, reason)
        if not any(agreement.values()):
            return False
        span = max(agreement, key=agreement.__getitem__)
        self.data = _linked(text, span, quote(href, safe="%/:?#=&+,;@")).encode()
        return True


def _masked(text: str) -> str:
    """As plain CommonMark, with each character of the running text in its place."""
    text = _FRONT_MATTER.sub(lambda found: "\n" * len(found[0]), text)
    for pattern in _PAIR, _GENERATED:
        while pattern.search(text):
            text = pattern.sub(lambda found: OMITTED * len(found[0]), text)
    text = _LABEL.sub(lambda found: f"]({OMITTED * len(found[1])})", text)
    return _CONTAINER.sub(_as_list_item, text)


def _as_list_item(container: re.Match[str]) -> str:
    indent, marker = container.groups()
    return indent + "-   "[: len(marker)].ljust(len(marker), OMITTED)


def _spellings(character: str) -> str:
    if character.isspace():
        return rf"{spellings(character)}(?:>\s*)*"  # a quotation may go on in the next line
    return rf"(?:{spellings(character)}|\\?{re.escape(_TYPED.get(character, character))})"


def _linked(text: str, span: tuple[int, int], href: str) -> str:
    start, end = span
    return f"{text[:start]}[{text[start:end]}]({href}){text[end:]}"


def _agreement(trial: str, reason: Reason) -> int:
    """How many letters on both sides of the link are those of the sentence. 0 if it is another."""
    tree = parsed("", _TRIAL_LINK.sub(rf"{PROBE}\1{PROBE}", trial), [])
    if any(PROBE in block.text() for block in tree.css(_IN_HTML)):
        return 0
    parts = probed_text(tree).split(PROBE)
    if len(parts) != 3:
        return 0
    before, after = reason.around_anchor()
    agreeing = 0
    for ours, its in (parts[0][::-1], before[::-1]), (parts[2], after):
        ours = ours.partition("\n")[0]
        is_cut = OMITTED in ours + its
        ours, its = (_letters(side.partition(OMITTED)[0]) for side in (ours, its))
        if not (ours.startswith(its) or (is_cut and its.startswith(ours))):
            return 0
        agreeing += min(len(ours), len(its))
    return agreeing if agreeing >= min(_LEAST_LETTERS, len(_letters(before + after))) else 0


def _letters(text: str) -> str:
    """Generators differ in the spaces, quotes and dashes that they write."""
    return "".join(filter(str.isalnum, text))
