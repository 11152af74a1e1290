"""The phrases that name a target, by where they come from.

- The owner's keywords always do.
- So does its title, also without brackets or subtitle, unless another page has the same.
- An anchor text does if the site mostly uses it for this page, and often makes it a link.
- A phrase within its title does if no other title has it, and no page uses it more.

A part of a title, or a single everyday word, is *ambiguous*: it may have another sense. It must be
rare or belong to the target, and `occurrences` also compares the text round it with the target.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from itertools import chain, groupby, product
from typing import NamedTuple

import polars as pl

from pr_models.site.mentions import phrases
from pr_models.site.mentions.given import Keywords
from pr_models.site.mentions.segmenting import search_keys, searchable
from pr_models.site.mentions.site_text import SiteText
from pr_models.site.mentions.tfidf import TfIdf
from pr_models.site.mentions.titles import own_parts, short_forms, without_numbering

KEYWORD, TITLE = "your keyword for it", "its title"
PART, ANCHOR = "a part of its title", "what the site's own links call it"
_CLAUSE_END = re.compile(r"[:;,?!] |[()（）：、，？「」“”\"]")
_CHAPTER = re.compile(r"^\d+ ")
_PARTICLE = re.compile(f"[\u3040-\u309f]+|[{phrases.CONJUNCTIONS}]")


class _Tuning(NamedTuple):
    #: Commonness: the share of an anchor text's links that lead to one page. Below it, as for
    #: "here", the text stands for no page.
    commonness: float = 0.8
    #: Link probability: the share of the pages with a phrase that make it a link. Below it, the
    #: site's authors do not take it for a name.
    link_probability: float = 0.25
    #: An anchor text that fewer pages use may be one author's turn of phrase.
    linking_pages: int = 2
    #: A phrase with a higher document frequency is the site's general vocabulary, …
    rare_frequency: float = 0.03
    #: … but on a small site that share is a page or two, so this many pages are always few.
    rare_pages: int = 10
    #: A page that uses a phrase less often only touches on it.
    term_frequency: int = 3
    #: There is no list of stop words. They have a higher document frequency than this, …
    stop_frequency: float = 0.4
    #: … and at most this many letters, which tells them from the site's subject.
    stop_length: int = 4
    #: Each combination of the words' forms is searched for, so only the last few words may vary.
    inflected_words: int = 3


_TUNING = _Tuning()


class Name(NamedTuple):
    """`kind` says where it comes from."""

    target: int
    text: str
    stems: tuple[str, ...]
    kind: str

    @property
    def is_ambiguous(self) -> bool:
        is_word = phrases.is_everyday_word(self.text, len(self.stems))
        return self.kind == PART or (is_word and self.kind != KEYWORD)


class Names:
    """Pages are given by their places in the site's text.

    Attributes:
        accepted: for each target, its names.
        refused: for each target, why its titles are no names.
        uses: for each name, the rows of the paragraphs that may have it, by page.
    """

    def __init__(
        self,
        text: SiteText,
        tfidf: TfIdf,
        titles: Sequence[str | None],
        slugs: Sequence[str],
        anchors: pl.DataFrame,
        keywords: Keywords,
        copies: set[int],
    ) -> None:
        """A slug is the last part of a page's address. `anchors` has the `target` and the `anchor`
        of each link, once for each page with it. `keywords` has an entry for each target. The
        titles of `copies` take no name away."""
        self._slugs = slugs
        self._tfidf = tfidf
        self._segmenter = tfidf.segmenter
        self._stems = tfidf.segmenter.stems
        self._titles = list(map(self._titles_of, own_parts(text.headings), own_parts(titles)))
        self._anchors = _usual_anchors(anchors)
        proposed = [name for page, own in keywords.items() for name in self._proposed(page, own)]
        keys = self._keys(proposed)
        distinct = keys["key"].unique(maintain_order=True).to_list()
        self.uses: dict[Name, dict[int, list[int]]] = defaultdict(dict)
        found = text.find(distinct).join(keys, "key").group_by("name", "page").agg("row")
        for place, page, rows in found.sort("page").iter_rows():
            self.uses[proposed[place]][page] = sorted(rows)
        rivals: dict[int, set[tuple[str, ...]]] = defaultdict(set)
        for place, page in self._in_titles(distinct).join(keys, "key")["name", "page"].iter_rows():
            if page != proposed[place].target and page not in copies:
                rivals[place].update(map(self._stems, self._titles[page]))
        self.accepted: dict[int, list[Name]] = defaultdict(list)
        self.refused: dict[int, list[str]] = defaultdict(list)
        for place, name in enumerate(proposed):
            fault = None if name.kind == KEYWORD else self._fault(name, rivals[place])
            if fault is None:
                self.accepted[name.target].append(name)
            elif name.kind == TITLE:
                self.refused[name.target].append(f'"{name.text}" {fault}')

    def _fault(self, name: Name, rivals: set[tuple[str, ...]]) -> str | None:
        """Why it is no name. `rivals` are the titles of the other pages that hold it in one."""
        counts = {page: len(rows) for page, rows in self.uses[name].items()}
        own_count = counts.pop(name.target, 0)
        anchors = self._anchors[name.target]
        links = sum(anchors[text] for text in anchors if self._stems(text) == name.stems)
        if links >= max(_TUNING.linking_pages, _TUNING.link_probability * (links + len(counts))):
            return None
        if name.kind == ANCHOR:
            return "is seldom a link"
        if name.stems in rivals or (rivals and name.kind == PART):
            return "is the title of another page too"
        is_its_subject = own_count >= max([_TUNING.term_frequency, *counts.values()])
        if not name.is_ambiguous or is_its_subject:
            return None
        is_rare = len(counts) <= max(_TUNING.rare_pages, _TUNING.rare_frequency * len(self._titles))
        if name.kind == TITLE and is_rare:
            return None
        return f"is a word that {len(counts):,} other pages use, so it may not mean this one"

    def _titles_of(self, heading: list[str], title: list[str]) -> list[str]:
        """The first heading may be that of a section. It is the page's if the title agrees."""
        if [_CHAPTER.sub("", part) for part in heading] == title:
            heading = []
        if heading and title:
            stems, known = (set(self._stems(" ".join(own))) for own in (heading, title))
            if 2 * len(stems & known) < min(len(stems), len(known) + 1):
                heading = []
        forms = (short_forms(own, self._segmenter.language) for own in heading + title)
        return list(dict.fromkeys(chain.from_iterable(forms)))

    def _proposed(self, page: int, keywords: Sequence[str]) -> Iterator[Name]:
        """A phrase that comes up twice keeps its first kind."""
        titles = self._titles[page]
        words = self._segmenter.words(" ".join(titles))
        content = {self._segmenter.stem(word) for word in words if not self._is_stop_word(word)}
        # An anchor text with no word of the title, such as "connect", names a detail at most.
        usual = self._anchors[page]
        codes = {text for text in usual if phrases.is_code_name(text) and " " not in text}
        anchors = [text for text in usual if text in codes or content & set(self._stems(text))]
        parts = [own for title in titles for own in self._parts(title)]
        parts = [own for own in parts if self._is_main_part(page, own, len(content))]
        names = {own.lower(): Name(page, own, self._stems(own), KEYWORD) for own in keywords}
        yield from names.values()
        seen = {name.stems for name in names.values()}
        for kind, texts in (TITLE, titles), (PART, parts), (ANCHOR, anchors):
            for phrase in texts:
                stems = self._stems(phrase)
                if sum(map(str.isalpha, phrase)) > 1 and stems not in seen:
                    seen.add(stems)
                    yield Name(page, phrase, stems, kind)

    def _is_main_part(self, page: int, part: str, title_words: int) -> bool:
        """It is the slug too; or it is half of the title, and more than one everyday word."""
        stems = self._stems(part)
        is_half = 2 * len(stems) >= title_words and not phrases.is_everyday_word(part, len(stems))
        return is_half or stems == self._stems(self._slugs[page])

    def _parts(self, title: str) -> Iterator[str]:
        """The runs of words between stop words, and the ends of each.

        The head of a phrase tends to come last: "log file maintenance" is no page on log files.
        """
        for clause in _CLAUSE_END.split(title):
            spans = self._segmenter.word_spans(clause)
            stops = {span for span in spans if self._is_stop_word(clause[span.start : span.end])}
            for is_stop, group in groupby(spans, stops.__contains__):
                run = [] if is_stop else list(group)
                for first in run:
                    is_whole = not phrases.is_cut_word(clause, spans, first)
                    if is_whole and phrases.stands_alone(clause, first.start, run[-1].end):
                        yield clause[first.start : run[-1].end]

    def _is_stop_word(self, word: str) -> bool:
        is_common = self._tfidf.share(self._segmenter.stem(word)) > _TUNING.stop_frequency
        is_short = len(word) <= _TUNING.stop_length and word.lower() != word.upper()
        return (is_common and is_short) or bool(_PARTICLE.fullmatch(word))

    def _keys(self, names: list[Name]) -> pl.DataFrame:
        """Each `key` that is searched for, with the place of its `name`."""
        forms = [(place, form) for place, name in enumerate(names) for form in self._forms(name)]
        frame = pl.DataFrame(forms, {"name": pl.Int64, "key": pl.String}, orient="row")
        keys = pl.Series("key", search_keys(frame["key"].to_list()), pl.String)
        return frame.with_columns(keys).unique(maintain_order=True)

    def _forms(self, name: Name) -> Iterator[str]:
        """With the inflections that the site has for its words."""
        pieces, done, language = [], 0, self._segmenter.language
        for start, end in self._segmenter.word_spans(name.text)[-_TUNING.inflected_words :]:
            word = name.text[start:end].lower()
            known = self._tfidf.forms.get(self._segmenter.stem(word), set())
            forms = {form for form in known if phrases.is_inflection(form, word, language)}
            pieces += [[name.text[done:start]], sorted(forms | {word})]
            done = end
        return map("".join, product(*pieces))

    def _in_titles(self, keys: list[str]) -> pl.DataFrame:
        titles = pl.Series(["\n".join(own) for own in self._titles], dtype=pl.String)
        found = searchable(pl.lit(titles)).str.extract_many(keys, overlapping=True)
        return pl.select(key=found).with_row_index("page").explode("key")


def _usual_anchors(anchors: pl.DataFrame) -> dict[int, Counter[str]]:
    """For each page, the anchor texts that mostly lead to it, and how many pages use each."""
    lower = pl.col("anchor").str.to_lowercase()
    commonness = pl.col("len").sum().over("target", lower) / pl.col("len").sum().over(lower)
    usual = anchors.group_by("target", "anchor").len().filter(commonness >= _TUNING.commonness)
    found: dict[int, Counter[str]] = defaultdict(Counter)
    for target, anchor, pages in usual.sort("len", "anchor", descending=True).iter_rows():
        found[target][without_numbering(anchor).removesuffix("()")] += pages
    return found
