"""The places where running text names a target, and whether it means that page."""

import math
import re
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import pairwise
from typing import NamedTuple

from pr_models.language.controls import Reason
from pr_models.site.crawls.record import CLOSE, MARKS, TAG_MARK, unmarked
from pr_models.site.mentions.phrases import (
    is_everyday_word,
    is_in_longer_name,
    is_inflection,
    is_one_word,
    stands_alone,
)
from pr_models.site.mentions.segmenting import Span
from pr_models.site.mentions.site_text import SiteText
from pr_models.site.mentions.target_names import PART, Name
from pr_models.site.mentions.tfidf import TfIdf, Vector, cosine

#: A sentence has at least so many words beside the name, and at most so many characters.
_LEAST_WORDS, _LONGEST = 3, 500
#: What may stand between the words of a name, if that is not just what the name has there.
_SPACING = re.compile(r"[\s-]*")
_MARK = re.compile(f"[{MARKS}]")
#: The similarity to the target that the surroundings of a name must have. A part of a title needs
#: more, and so do a doubtful name and a single word, which may have a second sense.
_SUPPORT, _SUPPORT_OF_A_PART, _SUPPORT_OF_A_WORD = 0.035, 0.055, 0.085
#: Short texts are alike by chance. So the paragraph of a single word must also share so many words
#: with the target that are on no more than this part of the pages.
_TELLING_WORDS, _TELLING_SHARE = 2, 0.35
#: So many vectors of pages are kept.
_KEPT_VECTORS = 2000


class Mention(NamedTuple):
    """`span` is the anchor's place in the paragraph of that `row`, without its marks."""

    name: Name
    row: int
    span: Span
    support: float
    reason: Reason


class Mentions:
    def __init__(self, text: SiteText, tfidf: TfIdf) -> None:
        self._text = text
        self._tfidf = tfidf
        self._segmenter = tfidf.segmenter
        self._may_be_lower_case = cache(self._writes_in_lower_case)
        self._page_vector = lru_cache(_KEPT_VECTORS)(self._vector_of)

    def find(self, name: Name, source: int, row: int) -> Iterator[Mention]:
        """Its uses as whole words in a sentence of this paragraph, where a link could be put."""
        marked = self._text.paragraph(row)
        plain = unmarked(marked)
        words = self._segmenter.word_spans(plain)
        stems = tuple(self._segmenter.stem(plain[start:end]) for start, end in words)
        size = len(name.stems)
        for first in range(len(words) - size + 1):
            if stems[first : first + size] != name.stems:
                continue
            span = Span(words[first].start, words[first + size - 1].end)
            if not (self._is_name(name, plain, span) and _is_open(marked, span)):
                continue
            if name.is_keyword and not _is_set_apart(marked, span):
                continue
            reason = self._reason(name, plain, span)
            if reason is not None:
                yield Mention(name, row, span, self._support(name, source, plain), reason)

    def _is_name(self, name: Name, plain: str, span: Span) -> bool:
        phrase = plain[span.start : span.end]
        gaps = zip(self._gaps(phrase), self._gaps(name.text), strict=False)
        fits = all(ours == its or _SPACING.fullmatch(ours + its) for ours, its in gaps)
        words = zip(*map(self._segmenter.words, (phrase, name.text)), strict=False)
        fits = fits and all(is_inflection(ours, its) for ours, its in words)
        if (name.kind == PART or name.is_doubtful) and is_in_longer_name(plain, *span):
            return False
        return fits and self._has_its_case(name, phrase) and stands_alone(plain, *span)

    def _has_its_case(self, name: Name, phrase: str) -> bool:
        """A word in lower case is not the proper name, unless the target mostly writes it so."""
        if name.text.islower() and "-" in name.text and " " not in name.text:  # a command
            return phrase.replace(" ", "-") == name.text
        if name.text.isupper() or phrase.isupper():
            return phrase.startswith(name.text)
        if phrase.islower() and is_one_word(name.text, len(name.stems)) and not name.is_keyword:
            return self._may_be_lower_case(name)
        return True

    def _writes_in_lower_case(self, name: Name) -> bool:
        text = self._text.running(name.target)
        uses = re.findall(rf"(?i)\b{re.escape(name.text.removesuffix('s'))}s?\b", text)
        return 2 * sum(map(str.islower, uses)) >= max(len(uses), 1)

    def _gaps(self, phrase: str) -> list[str]:
        spans = self._segmenter.word_spans(phrase)
        return [phrase[left.end : right.start] for left, right in pairwise(spans)]

    def _reason(self, name: Name, plain: str, span: Span) -> Reason | None:
        """None if the words are in no sentence, as in a cell of a table."""
        sentences = self._segmenter.sentence_spans(plain)
        start = max(own.start for own in sentences if own.start <= span.start)
        end = min(own.end for own in sentences if own.end >= span.end)
        sentence = plain[start:end].strip()
        is_sentence = len(self._segmenter.words(sentence)) >= len(name.stems) + _LEAST_WORDS
        if not is_sentence or len(sentence) > _LONGEST:
            return None
        at = span.start - plain.index(sentence, start)
        return Reason(f"the words are {name.kind}", plain[span.start : span.end], sentence, at)

    def _support(self, name: Name, source: int, paragraph: str) -> float:
        """How like the target the paragraph and its page are, apart from the name itself."""
        target = self._page_vector(name.target)
        around = self._tfidf.vector(paragraph)
        shared = (around.keys() & target.keys()).difference(name.stems)
        telling = sum(self._tfidf.share(stem) <= _TELLING_SHARE for stem in shared)
        if _is_everyday_word(name) and telling < _TELLING_WORDS:
            return 0.0
        near = cosine(around, target, name.stems)
        return math.sqrt(near * cosine(self._page_vector(source), target, name.stems))

    def _vector_of(self, page: int) -> Vector:
        return self._tfidf.vector(self._text.whole(page))


def _is_open(marked: str, span: Span) -> bool:
    """Whether a link could be put round these characters of the text without its marks."""
    is_closed = False
    for passed, mark in enumerate(_MARK.finditer(marked)):
        at = mark.start() - passed
        if at > span.start:
            return at >= span.end and not is_closed
        if mark[0] != TAG_MARK:
            is_closed = mark[0] == CLOSE
    return not is_closed


def _is_set_apart(marked: str, span: Span) -> bool:
    """Whether an inline element holds just these characters of the text without its marks."""
    edges = {mark.start() - passed for passed, mark in enumerate(_MARK.finditer(marked))}
    return edges.issuperset(span)


def _is_everyday_word(name: Name) -> bool:
    return is_everyday_word(name.text, len(name.stems)) and not name.is_keyword


def least_support(name: Name) -> float:
    if name.is_keyword:
        return _SUPPORT_OF_A_PART
    if name.is_doubtful or _is_everyday_word(name):
        return _SUPPORT_OF_A_WORD
    return _SUPPORT_OF_A_PART if name.kind == PART else _SUPPORT
