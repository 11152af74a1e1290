"""The main text of an HTML page, without its menus.

The parser writes the main element out again, well formed. Patterns on that are many times faster
than a walk over its nodes, and Polars applies them to many pages at once.
"""

import html
import re
from typing import Any

import polars as pl

from pr_models.site.crawls.record import CLOSE, MARKS, REOPEN, TAG_MARK, unmarked
from pr_models.site.html.page import CUSTOM_LINKS

_NOT_CONTENT = (
    "script, style, noscript, template, svg, iframe, nav, aside, footer, body > header, "
    "[role]:is([role~=navigation], [role~=banner], [role~=contentinfo], [role~=complementary], "
    "[role~=search])"
)
#: Text that is not shown, or only where a browser lacks a feature. Style sheets are not read, so
#: classes count by their usual meaning, unless another one shows the element on a wide screen.
_HIDDEN = (
    "video, audio, object, canvas, noembed, noframes, datalist, dialog:not([open]), [hidden], "
    "[inert], [popover], [aria-hidden=true i], .sr-only, .visually-hidden, .screen-reader-text, "
    ".hidden:not([class*=':']), .d-none:not([class*=-block], [class*=-flex], [class*=-inline])"
)
_HIDING_STYLE = re.compile(r"(?i)(^|;)\s*(display\s*:\s*none|visibility\s*:\s*hidden)")
#: What takes a click as a link does. The pattern for links would end too soon in `a:has(a)`.
_CLICKED = f"{CUSTOM_LINKS}, [role~=button i], [role~=link i], [role~=tab i], a:has(a)"
#: Older sites mark their menus only by the names of classes.
_MENU_WORDS = "nav navbar navheader navfooter navigation menu sidebar breadcrumb breadcrumbs footer"
_MENU_CLASSES = ", ".join(f".{word}" for word in _MENU_WORDS.split())
_MENU_IDS = ", ".join(f"#{word}" for word in _MENU_WORDS.split())
_NAMED_MENUS = f"div:is({_MENU_CLASSES}, {_MENU_IDS}), ul:is({_MENU_CLASSES})"
#: Formulas, and labels of what is on a screen or a keyboard.
_NO_PROSE = "math, mjx-container, .math, .katex, .MathJax, .arithmatex, kbd, samp, var"
#: Stands for a formula or a label, whose words say nothing on the subject.
OMITTED = "…"

_LINK = r'<a [^>]*?\bhref="[^>]*>.*?</a>'
_A_ELEMENT = "<a(?: [^>]*)?>.*?</a>"
_HEADINGS = [f"<h{level}(?: [^>]*)?>.*?</h{level}>" for level in (1, 2, 3)]
_CLOSED_TAGS = "pre h1 h2 h3 h4 h5 h6 dt th caption summary label button select textarea xmp title"
_CLOSED_BLOCK = "|".join(f"<{tag}(?: [^>]*)?>.*?</{tag}>" for tag in _CLOSED_TAGS.split())
_BLOCK_TAGS = "p|li|ul|ol|dd|dl|td|tr|div|br|hr|blockquote|figcaption|section|article|header"
_BLOCK_TAG = f"</?(?:{_BLOCK_TAGS})(?: [^>]*)?>"
_TAG = "<[^>]*>"
_COMMENT = re.compile("<!--.*?-->")
#: A formula in TeX, between two tags.
_TEX = re.compile(
    r"(?:\\\([^<>]*?\\\)|\\\[[^<>]*?\\\]|\$\$[^<>$]+\$\$|\$[^\s$\d<>][^<>$]*(?<! )\$(?!\w))"
    r"(?=[^<>]*<)"
)
#: The parser writes no other escapes.
_ESCAPES = {"&lt;": "<", "&gt;": ">", "&nbsp;": "\xa0", "&amp;": "&"}
#: It never writes this character, which flags a piece that is to be closed.
_FLAG = "\0"


def main_markup(tree: Any) -> str:
    """On one line, and without menus, hidden text, formulas and comments. The tree is used up."""
    main = tree.css_first("main, [role~=main]") or tree.body
    if main is None:
        return ""
    for node in main.css("[style]"):
        if _HIDING_STYLE.search(node.attributes["style"] or ""):
            node.attrs["hidden"] = ""
    for node in _inner_first(main, f"{_NOT_CONTENT}, {_HIDDEN}, {_NAMED_MENUS}"):
        node.remove()
    for node in _inner_first(main, _NO_PROSE):
        node.replace_with(OMITTED)
    for node in _inner_first(main, _CLICKED):
        node.inner_html = f'<a href="">{html.escape(node.text())}</a>'
    markup: str = main.html
    for character in f"\n{MARKS}":
        markup = markup.replace(character, " ")
    markup = _COMMENT.sub(TAG_MARK, markup)  # the parser escapes every other "<" and ">"
    return _TEX.sub(lambda formula: f"{CLOSE}{unmarked(formula[0])}{REOPEN}", markup)


def page_texts(markups: list[str]) -> pl.LazyFrame:
    """With the columns of `TextsOf`."""
    markup, marked = pl.col("markup"), pl.col("marked")
    text = _closed(_closed(markup, _A_ELEMENT, gap=""), _CLOSED_BLOCK, gap="\n")
    text = text.str.replace_all(_BLOCK_TAG, "\n").str.replace_all(_TAG, TAG_MARK)
    heading = pl.coalesce(markup.str.extract(pattern, 0) for pattern in _HEADINGS).fill_null("")
    links = markup.str.extract_all(_LINK)
    linked = _plain(links.list.join("")).str.len_chars() + len(CLOSE + REOPEN) * links.list.len()
    filler = marked.str.count_matches(f"[\n{TAG_MARK}]|  ")
    pages = pl.LazyFrame({"markup": markups}, {"markup": pl.String})
    return pages.with_columns(marked=text.str.replace_many(_ESCAPES)).select(
        marked,
        heading=_plain(heading).str.replace_many(_ESCAPES).str.strip_chars(),
        link_share=linked / (marked.str.len_chars() - filler).clip(1),
    )


def _inner_first(main: Any, selector: str) -> list[Any]:
    """Each node once, in an order in which none is touched after its parent has gone."""
    found = {node.mem_id: node for node in main.css(selector) if node.mem_id != main.mem_id}
    return list(reversed(found.values()))


def _closed(markup: pl.Expr, element: str, gap: str) -> pl.Expr:
    """Put each such element between marks, without its tags, and with the gap on both sides."""
    pieces = markup.str.replace_all(element, f"\n{_FLAG}$0\n").str.split("\n")
    piece = pl.element()
    closed = CLOSE + _plain(piece.str.extract(f"^{_FLAG}.*", 0).str.slice(1)) + REOPEN
    return pieces.list.eval(closed.fill_null(piece)).list.join(gap)


def _plain(markup: pl.Expr) -> pl.Expr:
    return markup.str.replace_all(f"{_TAG}|[{MARKS}]", "")
