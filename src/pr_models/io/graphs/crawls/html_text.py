"""The main text of an HTML page, without its menus.

The parser writes the main element out again, well formed. Patterns on that are many times faster
than a walk over its nodes.
"""

from __future__ import annotations

import re
from typing import Any

from pr_models.web.crawl_record import CLOSE, MARKS, REOPEN, SEAM, PageText, unmarked

_NOT_CONTENT = (
    "script, style, noscript, template, svg, iframe, nav, aside, footer, body > header, [hidden], "
    "[role]:is([role~=navigation], [role~=banner], [role~=contentinfo], [role~=complementary], "
    "[role~=search])"
)
#: Older sites mark their menus only by the names of classes.
_MENU_WORDS = "nav navbar navheader navfooter navigation menu sidebar breadcrumb breadcrumbs footer"
_MENU_CLASSES = ", ".join(f".{word}" for word in _MENU_WORDS.split())
_MENU_IDS = ", ".join(f"#{word}" for word in _MENU_WORDS.split())
_NAMED_MENUS = f"div:is({_MENU_CLASSES}, {_MENU_IDS}), ul:is({_MENU_CLASSES})"
#: Formulas, and labels of what is on a screen or a keyboard.
_NO_PROSE = "math, mjx-container, .math, .katex, .MathJax, .arithmatex, kbd, samp, var"
#: Stands for a formula or a label, whose words say nothing on the subject.
_OMITTED = "…"

_LINK = re.compile(r'<a [^>]*?\bhref="[^>]*>(.*?)</a>')
_HEADING = re.compile(r"<h([1-3])\b[^>]*>(.*?)</h\1>")
_CLOSED_TAGS = "pre|h[1-6]|dt|th|caption|summary|label|button|select|textarea|xmp|title"
_CLOSED_BLOCK = re.compile(rf"<({_CLOSED_TAGS})(?=[ >])[^>]*>(.*?)</\1>")
_BLOCK_TAGS = "p|li|ul|ol|dd|dl|td|tr|div|br|hr|blockquote|figcaption|section|article|header"
_BLOCK_TAG = re.compile(rf"</?(?:{_BLOCK_TAGS})(?=[ >])[^>]*>")
_TAG = re.compile("<[^>]*>")
_COMMENT = re.compile("<!--.*?-->")
#: A formula in TeX, between two tags.
_TEX = re.compile(
    r"(?:\\\([^<>]*?\\\)|\\\[[^<>]*?\\\]|\$\$[^<>$]+\$\$|\$[^\s$\d<>][^<>$]*(?<! )\$(?!\w))"
    r"(?=[^<>]*<)"
)
_ESCAPES = {"&lt;": "<", "&gt;": ">", "&nbsp;": "\xa0", "&amp;": "&"}


def page_text(tree: Any) -> PageText:
    """The tree is used up."""
    main = tree.css_first("main, [role~=main]") or tree.body
    if main is None:
        return PageText("")
    # Inner nodes go first, so that none is touched after its parent has gone.
    for node in reversed(main.css(f"{_NOT_CONTENT}, {_NAMED_MENUS}")):
        if node.mem_id != main.mem_id:
            node.remove()
    markup = _markup_without_formulas(main)
    text = (
        _TEX.sub(lambda found: _closed([found[0]])[0], markup) if _may_have_tex(markup) else markup
    )
    pieces = _LINK.split(text)
    pieces[1::2] = linked = _closed(pieces[1::2])
    pieces = _CLOSED_BLOCK.split("".join(pieces))
    del pieces[1::3]  # the names of the tags
    pieces[1::2] = _closed(pieces[1::2])
    text = "\n".join(pieces)
    text = _unescaped(_TAG.sub(SEAM, _BLOCK_TAG.sub("\n", text)))
    first = min(_HEADING.findall(markup), key=lambda found: found[0], default=("", ""))
    heading = _unescaped(_TAG.sub("", first[1])).strip()
    filler = text.count("\n") + text.count(SEAM) + text.count("  ")
    return PageText(text, heading, sum(map(len, linked)) / max(len(text) - filler, 1))


def _markup_without_formulas(main: Any) -> str:
    """On one line, and without comments. The parser escapes every other "<" and ">"."""
    for node in reversed(main.css(_NO_PROSE)):
        if node.mem_id != main.mem_id:
            node.replace_with(_OMITTED)
    markup: str = main.html
    for character in f"\n{MARKS}":
        markup = markup.replace(character, " ")
    return _COMMENT.sub(SEAM, markup)


def _may_have_tex(markup: str) -> bool:
    has_brackets = "\\" in markup and ("\\(" in markup or "\\[" in markup)
    return has_brackets or markup.find("$") != markup.rfind("$")


def _closed(contents: list[str]) -> list[str]:
    """Each without its tags, and between marks. One pass over all is much quicker than many."""
    if not contents:
        return []
    plain = unmarked(_TAG.sub("", "\n".join(contents)))
    return [f"{CLOSE}{content}{REOPEN}" for content in plain.split("\n")]


def _unescaped(text: str) -> str:
    """The parser writes no other escapes."""
    if "&" in text:
        for escape, character in _ESCAPES.items():
            text = text.replace(escape, character)
    return text
