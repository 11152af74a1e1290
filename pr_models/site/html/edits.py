"""Wrap a phrase of an HTML file in a link, and change no other byte.

The phrase is sought in the file's own characters. Each place is then tried, and is taken only if
the parser finds the new link in the right sentence, and the page's text as it was.
"""

import bisect
import codecs
import html
import html.entities
import re
from collections.abc import Iterator
from typing import Any

from pr_models.language.controls import Reason
from pr_models.site.crawls.record import CLOSE, REOPEN, unmarked
from pr_models.site.html.page import decoded, decoded_with_codec, parsed
from pr_models.site.html.text import main_markup, page_texts

#: What holds no running text. It is passed over whole.
_MARKUP = (
    r"<!--.*?-->|<(?P<raw>(?i:script|style|title|textarea))\b.*?</(?i:(?P=raw))"
    r"""|<[A-Za-z/!?](?:=\s*"[^"]*"|=\s*'[^']*'|[^>])*>"""
)
#: Marks the place that is being tried. It is a character for private use.
PROBE = "\U0010fffd"
#: In ISO-2022-JP, these switch to ASCII and back to kanji.
_SHIFTS = ((b"", b""), (b"\x1b(B", b"\x1b$B"), (b"\x1b(B", b"\x1b(J"))
_BYTE_ORDER_MARKS = codecs.BOM_UTF8, codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE


class HtmlFile:
    """`data` is the file with the links that have been added so far."""

    def __init__(self, name: str, data: bytes, encoding: str | None) -> None:
        self.name = name
        self.original = data
        self.data = data
        self._encoding = encoding

    def add_link(self, href: str, reason: Reason) -> bool:
        """Was the anchor found, in its sentence?"""
        text = decoded(self.data, self._encoding)
        shown = self._shown(text)
        opening = f'<a href="{html.escape(href)}">'
        for start, end in self._places(text, reason):
            if self._shown(f"{text[:start]}{opening}{text[start:end]}</a>{text[end:]}") != shown:
                continue
            closed = self._inserted(self.data, end, "</a>")
            edited = closed and self._inserted(closed, start, opening)
            if edited:
                self.data = edited
                return True
        return False

    def _places(self, text: str, reason: Reason) -> Iterator[tuple[int, int]]:
        """Where the anchor stands in its sentence, outside any link or heading."""
        anchor = reason.anchor or ""
        before, after = reason.around_anchor()
        pattern = f"{_MARKUP}|(?P<anchor>{''.join(map(spellings, anchor))})"
        spans = [hit.span() for hit in re.finditer(pattern, text, re.DOTALL) if hit["anchor"]]
        wanted = _squeezed(f"{before}{PROBE}{anchor}{after}")
        for start, end in spans:
            tree = parsed(self.name, f"{text[:start]}{PROBE}{text[start:]}", [])
            if wanted in _squeezed(probed_text(tree)):
                yield start, end

    def _inserted(self, data: bytes, at: int, tag: str) -> bytes | None:
        """With the tag before the character `at`. None if the encoding does not allow that."""
        text, codec = decoded_with_codec(data, self._encoding)
        first = next((len(mark) for mark in _BYTE_ORDER_MARKS if data.startswith(mark)), 0)

        def characters(end: int) -> int:
            return len(codec.incrementaldecoder("replace").decode(data[first:end]))

        place = bisect.bisect_left(range(len(data) + 1), at, lo=first, key=characters)
        # A byte that is not valid comes out only with the next one, so that may be one too far.
        for cut in place, place - 1:
            for shift, back in _SHIFTS:
                edited = data[:cut] + shift + codec.encode(tag)[0] + back + data[cut:]
                if decoded(edited, self._encoding) == text[:at] + tag + text[at:]:
                    return edited
        return None

    def _shown(self, text: str) -> str:
        return str(parsed(self.name, text, []).root.text())


def probed_text(tree: Any) -> str:
    """The main text, if the first `PROBE` stands in it where a link may be put; else nothing."""
    marked = page_texts([main_markup(tree)]).select("marked").collect().item()
    ahead, probe, _ = marked.partition(PROBE)
    is_open = probe and ahead.rfind(CLOSE) <= ahead.rfind(REOPEN)
    return unmarked(marked) if is_open else ""


def _squeezed(text: str) -> str:
    return "".join(text.split())


def spellings(character: str) -> str:
    """A pattern for the character, as itself or as a reference."""
    if character.isspace():
        return r"(?:\s|&nbsp;?|&#0*(?:160|32);|&#[xX]0*(?:[aA]0|20);)+"
    code = ord(character)
    names = [name for name, meaning in html.entities.html5.items() if meaning == character]
    names.sort(key=len, reverse=True)
    references = [rf"&#0*{code};?", rf"&#(?i:x0*{code:x});?", *(f"&{name}" for name in names)]
    return f"(?:{'|'.join([*references, re.escape(character)])})"
