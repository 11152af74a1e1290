"""The places where running text names a target, and whether it means that page."""

import re
from collections.abc import Iterator
from functools import cache, lru_cache
from itertools import pairwise
from statistics import fmean
from typing import NamedTuple

from pr_models.language.controls import Reason
from pr_models.site.crawls.record import CLOSE, MARKS, TAG_MARK, unmarked
from pr_models.site.mentions import phrases
from pr_models.site.mentions.segmenting import Span, folded
from pr_models.site.mentions.site_text import SiteText
from pr_models.site.mentions.target_names import KEYWORD, Name
from pr_models.site.mentions.tfidf import TfIdf, cosine

#: What may stand between the words of a name, if that is not just what the name has there.
_SPACING = re.compile(r"[\s-]*")
_MARK = re.compile(f"[{MARKS}]")


class _Tuning(NamedTuple):
    #: With fewer words beside the name, the text is a label or a cell of a table.
    sentence_words: int = 2
    #: A longer "sentence", in characters, is a list or code that lacks its markup.
    sentence_length: int = 1000
    #: The cosine that an ambiguous name's context needs with the target. Below it, the two share
    #: little more than stop words.
    context_similarity: float = 0.025
    #: Segmenting is slow, so the vectors of this many pages are kept.
    cached_vectors: int = 2000


_TUNING = _Tuning()


class Mention(NamedTuple):
    """`span` is the anchor's place in the paragraph of that `row`, without its marks."""

    name: Name
    row: int
    span: Span
    similarity: float
    reason: Reason


class Mentions:
    def __init__(self, text: SiteText, tfidf: TfIdf, checks_sense: bool) -> None:
        self._text = text
        self._tfidf = tfidf
        self._segmenter = tfidf.segmenter
        self._checks_sense = checks_sense
        self._running = cache(text.running)
        kept = lru_cache(_TUNING.cached_vectors)
        self.page_vector = kept(lambda page: tfidf.vector(text.whole(page)))

    def find(self, name: Name, source: int, row: int) -> Iterator[Mention | str]:
        """Each use of the name in this paragraph, or why that is no mention."""
        marked = self._text.paragraph(row)
        plain = unmarked(marked)
        words = self._segmenter.word_spans(plain)
        stems = tuple(self._segmenter.stem(plain[start:end]) for start, end in words)
        size = len(name.stems)
        for first in (k for k in range(len(words)) if stems[k : k + size] == name.stems):
            span = self._span(name, plain, Span(words[first].start, words[first + size - 1].end))
            if span is None:
                continue
            is_in_name = name.is_ambiguous and phrases.is_in_longer_name(plain, *span)
            if is_in_name or not phrases.stands_alone(plain, *span):
                yield "where it is part of a longer word or name"
            elif not _is_open(marked, span):
                yield "where a link would cross a tag"
            else:
                yield self._mention(name, source, row, plain, span)

    def _span(self, name: Name, plain: str, words: Span) -> Span | None:
        """With the name's signs, as in "C++". None if words with its stems are not the name."""
        own = self._segmenter.word_spans(name.text)
        before, after = name.text[: own[0].start], name.text[own[-1].end :]
        phrase = plain[words.start : words.end]
        gaps = zip(self._gaps(phrase), self._gaps(name.text), strict=False)
        pairs = zip(*map(self._segmenter.words, (phrase, name.text)), strict=False)
        fits = (
            plain.endswith(before, 0, words.start)
            and plain.startswith(after, words.end)
            and all(ours == its or _SPACING.fullmatch(ours + its) for ours, its in gaps)
            and all(phrases.is_inflection(a, b, self._segmenter.language) for a, b in pairs)
        )
        span = Span(words.start - len(before), words.end + len(after))
        return span if fits and self._has_its_case(name, plain[span.start : span.end]) else None

    def _has_its_case(self, name: Name, phrase: str) -> bool:
        """A word in lower case is not the command "SELECT", or the proper name "Go"."""
        if name.kind == KEYWORD:
            return True
        if name.text.islower() and "-" in name.text and " " not in name.text:  # a command
            return phrase.replace(" ", "-") == name.text
        if phrase.isupper() or (name.text.isupper() and len(name.stems) == 1):
            return phrase.startswith(name.text)
        if name.text.isupper():  # capitals may be only the style of the title
            return name.text not in self._running(name.target)
        is_lower_word = len(name.stems) == 1 and phrase.islower()
        return not (is_lower_word and phrases.is_proper_name(name.text, self._running(name.target)))

    def _gaps(self, phrase: str) -> list[str]:
        spans = self._segmenter.word_spans(phrase)
        return [folded(phrase[left.end : right.start]) for left, right in pairwise(spans)]

    def _mention(self, name: Name, source: int, row: int, plain: str, span: Span) -> Mention | str:
        sentences = self._segmenter.sentence_spans(plain)
        start = max(own.start for own in sentences if own.start <= span.start)
        end = min(own.end for own in sentences if own.end >= span.end)
        sentence = plain[start:end].strip()
        is_label = len(self._segmenter.words(sentence)) < len(name.stems) + _TUNING.sentence_words
        if name.kind != KEYWORD and (is_label or len(sentence) > _TUNING.sentence_length):
            return "where it is in no sentence"
        similarity = self._similarity(name, source, plain)
        if self._checks_sense and name.is_ambiguous and similarity < _TUNING.context_similarity:
            return "on another subject, where it may mean something else"
        at = span.start - plain.index(sentence, start)
        reason = Reason(f"the words are {name.kind}", plain[span.start : span.end], sentence, at)
        return Mention(name, row, span, similarity, reason)

    def _similarity(self, name: Name, source: int, paragraph: str) -> float:
        """The mean cosine of the paragraph and of its page with the target, apart from the name."""
        contexts = self._tfidf.vector(paragraph), self.page_vector(source)
        return fmean(cosine(own, self.page_vector(name.target), name.stems) for own in contexts)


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
