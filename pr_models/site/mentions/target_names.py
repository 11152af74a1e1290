"""The phrases that name a target.

They come from its heading and title, and from the anchors that the site's text uses for it. A
phrase counts if it is rare on the site and the target is its *home*: no other title holds it, and
the target is among the pages that use it most. A title that fails this, but is plainly its page's
subject, counts as a *doubtful* name.

Some single words count only as *keywords*, where the author has set just that word apart, as code
or in bold: a rare title that fails, and a widespread word that the site never links with.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

import numpy as np
import polars as pl

from pr_models.site.mentions.phrases import (
    CONJUNCTIONS,
    is_code_name,
    is_cut_word,
    is_everyday_word,
    is_inflection,
    is_one_word,
    is_proper_name,
    stands_alone,
)
from pr_models.site.mentions.segmenting import search_keys, searchable
from pr_models.site.mentions.site_text import SiteText
from pr_models.site.mentions.tfidf import TfIdf
from pr_models.site.mentions.titles import own_parts, without_numbering

TITLE, PART, ANCHOR = "its title", "a part of its title", "what the site's own links call it"
#: A name has at most so many words, and a part of a title so many.
_MOST_WORDS, _MOST_WORDS_OF_PART = 10, 4
#: A phrase is rare if it is on no more than so many pages, or this share of them.
_FEW_PAGES, _RARE_SHARE = 15, 0.08
#: A word is widespread if it is on more than so many pages, and this share of them.
_WIDE_PAGES, _WIDE_SHARE = 10, 0.05
#: Sentences have hardly any links if there are fewer than so many for each page.
_FEW_LINKS = 0.2
#: A little word has at most so many letters, and is on this share of the pages.
_LITTLE_WORD, _COMMON_SHARE = 4, 0.5
#: A smaller share will do for a word in lower case that is this short.
_SHORT_WORD, _COMMON_SHARE_IF_SHORT = 3, 0.1
#: The home of a phrase uses it so often, and fewer than so many other pages use it more.
_HOME, _HOME_OF_A_WORD = (3, 3), (4, 1)
#: Its clear home uses it so often, and so many times more than any other page. Then it may be in
#: so many other titles.
_CLEAR_USES, _CLEAR_LEAD, _FEW_TITLES = 10, 2, 2
#: An anchor stands for a page if this part of its links lead there.
_AGREEMENT = 0.8
#: It is then a name if so many pages link with it, and this share of those that have the phrase.
_LINKED, _LINKED_TITLE = (2, 0.25), (1, 0.1)
#: A page's running text uses its subject so often, and no other page does so more densely. For the
#: density, each page counts as so many characters longer, since short ones are dense by chance.
_SUBJECT_USES, _PADDING = 5, 2000
_CLAUSE_END = re.compile(r"[:;,?!] |[()（）：、，？「」“”\"]")
_QUALIFIER = re.compile(r"[(（](?![A-Z\d]+[)）])[^()（）]*[)）]?")
_CHAPTER = re.compile(r"^\d+ ")
_VERSION = re.compile(r" \d+(\.\d+)*$")
_GRAMMAR = re.compile(f"[\u3040-\u309f]+|[{CONJUNCTIONS}]")


class Name(NamedTuple):
    """`keys` are its forms as they are searched for. `kind` says where it comes from."""

    target: int
    text: str
    stems: tuple[str, ...]
    kind: str
    keys: tuple[str, ...] = ()
    is_doubtful: bool = False
    is_keyword: bool = False


class Names:
    """Pages are given by their places in the site's text.

    Attributes:
        accepted: the names that count.
        refused: for each target, its titles and their parts that do not, each with the cause.
        uses: the `page` and the `row` of each use of a name, by the name's place in `accepted`.
    """

    def __init__(
        self,
        text: SiteText,
        tfidf: TfIdf,
        titles: Sequence[str | None],
        slugs: Sequence[str],
        anchors: pl.DataFrame,
        targets: Sequence[int],
    ) -> None:
        """A slug is the last part of a page's address, as words. `anchors` has the `target` and
        the `anchor` of each link, once for each page with it."""
        self._text = text
        self._slugs = slugs
        self._tfidf = tfidf
        self._segmenter = tfidf.segmenter
        pairs = zip(own_parts(text.headings), own_parts(titles), strict=True)
        self.titles = [self._joined(heading, title) for heading, title in pairs]
        self._linking: dict[int, Counter[tuple[str, ...]]] = defaultdict(Counter)
        self._usual_target: dict[str, int] = {}
        self._anchors: dict[int, list[str]] = defaultdict(list)
        self._has_links = len(anchors) >= _FEW_LINKS * len(titles)
        self._count_anchors(anchors, set(targets))
        proposed = self._with_keys([name for page in targets for name in self._proposed(page)])
        keys = pl.DataFrame(
            [(place, key) for place, name in enumerate(proposed) for key in name.keys],
            {"name": pl.Int64, "key": pl.String},
            orient="row",
        )
        distinct = keys["key"].unique(maintain_order=True).to_list()
        uses = text.find(distinct).join(keys, "key").drop("key")
        counts = _grouped(uses.group_by("name", "page").len(), "page", "len")
        holders = _grouped(self._in_titles(distinct).join(keys, "key"), "page", "key")
        self.accepted: dict[int, Name] = {}
        self.refused: dict[int, list[str]] = defaultdict(list)
        own_texts = dict(zip(targets, _searchable(list(map(text.whole, targets))), strict=True))
        for place, name in enumerate(proposed):
            own_uses = sum(own_texts[name.target].count(key) for key in name.keys)
            evidence = name, own_uses, counts[place], set(holders[place]) - {name.target}
            fault = self._fault(*evidence)
            is_keyword = self._is_widespread(name)
            if fault is None:
                self.accepted[place] = name._replace(is_keyword=is_keyword)
            elif self._is_subject(*evidence):
                self.accepted[place] = name._replace(is_doubtful=True, is_keyword=is_keyword)
            elif self._is_rare_title(name, *evidence[2:]):
                self.accepted[place] = name._replace(is_doubtful=True, is_keyword=True)
            elif name.kind != ANCHOR:
                self.refused[name.target].append(f'"{name.text}" {fault}')
        self.uses = uses.filter(pl.col("name").is_in(list(self.accepted)))

    def _joined(self, heading: list[str], title: list[str]) -> list[str]:
        """The first heading may be that of a section. It is the page's if the title agrees."""
        if [_CHAPTER.sub("", part) for part in heading] == title:
            return title
        if heading and title:
            stems, known = (set(self._segmenter.stems(" ".join(own))) for own in (heading, title))
            if 2 * len(stems & known) < min(len(stems), len(known) + 1):
                return title
        return list(dict.fromkeys([*heading, *title]))

    def _proposed(self, page: int) -> Iterator[Name]:
        """A phrase that comes up twice keeps its first kind."""
        titles = self.titles[page]
        # What stands in brackets only qualifies a title, unless it is its abbreviation.
        unqualified = [_QUALIFIER.sub("", title) for title in titles]
        clauses = [part.strip() for title in unqualified for part in _CLAUSE_END.split(title)]
        parts = [part for clause in clauses for part in (clause, *self._parts(clause))]
        parts = [part for part in parts if part and self._is_telling(page, part)]
        anchors = [anchor for anchor in self._anchors[page] if self._may_name(page, anchor)]
        seen = set()
        for kind, phrases in (TITLE, titles), (ANCHOR, anchors), (PART, parts):
            for phrase in phrases:
                stems = tuple(self._segmenter.stems(phrase))
                has_letters = sum(map(str.isalpha, phrase)) >= 2
                if has_letters and len(stems) <= _MOST_WORDS and stems not in seen:
                    seen.add(stems)
                    yield Name(page, phrase, stems, kind)

    def _may_name(self, page: int, anchor: str) -> bool:
        """Everyday words that are not in the title, such as "connect", name a detail at most."""
        is_code = is_code_name(anchor) and " " not in anchor
        return is_code or not self._content(page).isdisjoint(self._segmenter.stems(anchor))

    def _parts(self, clause: str) -> Iterator[str]:
        """The runs of words between the little words of grammar, and the later parts of each.

        What a phrase is about tends to come last: "log file maintenance" is no page on log files.
        """
        spans = self._segmenter.word_spans(clause)
        for is_little, group in groupby(spans, lambda span: self._is_little(clause[slice(*span)])):
            run = [] if is_little else list(group)[-_MOST_WORDS_OF_PART:]
            for first in run:
                is_whole = not is_cut_word(clause, spans, first)
                if is_whole and stands_alone(clause, first.start, run[-1].end):
                    yield clause[first.start : run[-1].end]

    def _is_little(self, word: str) -> bool:
        is_short = word.isalpha() and len(word) <= _SHORT_WORD and word.islower()
        common = _COMMON_SHARE_IF_SHORT if is_short else _COMMON_SHARE
        is_common = self._tfidf.share(self._segmenter.stem(word)) > common
        return (is_common and len(word) <= _LITTLE_WORD and word.lower() != word.upper()) or bool(
            _GRAMMAR.fullmatch(word)
        )

    def _is_telling(self, page: int, part: str) -> bool:
        """A part must be much of the title, and hold its rarest word: "table format" is not what
        "Cuckoo hashing table format" is about. One word must be a proper name, or the address too.
        """
        stems = self._segmenter.stems(part)
        if not stems or _VERSION.search(part):
            return False
        content = self._content(page)
        is_slug = stems == self._segmenter.stems(self._slugs[page])
        is_much = 2 * len(stems) >= len(content)
        rarest, rarest_of_title = (
            min(map(self._tfidf.share, own), default=1) for own in (stems, content)
        )
        has_rarest = rarest <= rarest_of_title
        if not is_one_word(part, len(stems)):
            return is_slug or (has_rarest and (is_much or self._is_proper(page, part)))
        if is_much and is_slug:
            return True
        # An abbreviation in a long title, such as "HTTP", is seldom what the page is about.
        is_product = is_code_name(part) and not (part.isalpha() and part.isupper())
        may_be_subject = is_product or (has_rarest and len(content) <= _MOST_WORDS_OF_PART)
        return len(part) > 2 and may_be_subject and self._is_proper(page, part)

    def _is_proper(self, page: int, part: str) -> bool:
        return is_proper_name(part, self._text.running(page))

    def _content(self, page: int) -> set[str]:
        """The stems of its title, without the little words."""
        words = self._segmenter.words(" ".join(self.titles[page]))
        return {self._segmenter.stem(word) for word in words if not self._is_little(word)}

    def _count_anchors(self, anchors: pl.DataFrame, targets: set[int]) -> None:
        """Find the page to which each anchor mostly leads, and how many pages use it for that."""
        lower = pl.col("anchor").str.to_lowercase()
        to_target = pl.col("len").sum().over("target", lower)
        counted = anchors.group_by("target", "anchor").len()
        agreed = counted.filter(to_target >= _AGREEMENT * pl.col("len").sum().over(lower))
        for target, anchor, pages in agreed.sort("len", "anchor", descending=True).iter_rows():
            phrase = without_numbering(anchor).removesuffix("()")
            if target in targets:
                self._linking[target][tuple(self._segmenter.stems(phrase))] += pages
                self._anchors[target].append(phrase)
            if pages > 1 and target >= 0:
                self._usual_target.setdefault(phrase.lower(), target)

    def _with_keys(self, names: list[Name]) -> list[Name]:
        """The last word may have any form that the site has for its stem."""
        forms = []
        for name in names:
            start, end = self._segmenter.word_spans(name.text)[-1]
            endings = self._tfidf.forms.get(name.stems[-1], set())
            inflected = [word for word in endings if is_inflection(word, name.text[start:end])]
            forms.append([name.text, *(name.text[:start] + word for word in inflected)])
        keys = iter(search_keys([form for own in forms for form in own]))
        return [
            name._replace(keys=tuple(sorted({next(keys) for _ in own})))
            for name, own in zip(names, forms, strict=True)
        ]

    def _in_titles(self, keys: list[str]) -> pl.DataFrame:
        titles = pl.Series("key", _searchable(["\n".join(parts) for parts in self.titles]))
        found = titles.str.extract_many(keys, overlapping=True).to_frame()
        return found.with_row_index("page").explode("key")

    def _fault(
        self, name: Name, own_uses: int, counts: Mapping[int, int], holders: set[int]
    ) -> str | None:
        """Why it is no name. `counts` are its uses in each page's running text, `own_uses` those
        anywhere on the target, and `holders` the other pages that have it in a title."""
        others = [count for page, count in counts.items() if page != name.target]
        if len(others) > max(_FEW_PAGES, _RARE_SHARE * len(self.titles)):
            return f"is on {len(others):,} pages, too many to mean this one"
        if self._is_called_elsewhere(name):
            return "is what the site's links call another page"
        links = self._linking[name.target][name.stems]
        is_word = is_one_word(name.text, len(name.stems))
        is_plain_title = name.kind == TITLE and (is_code_name(name.text) or not is_word)
        least_links, least_share = _LINKED_TITLE if is_plain_title else _LINKED
        if own_uses and links >= max(least_links, least_share * (links + len(others))):
            return None
        is_clear_home = own_uses >= _CLEAR_USES and own_uses >= _CLEAR_LEAD * max(others, default=0)
        if is_clear_home and len(holders) <= _FEW_TITLES:
            return None
        rivals = max((counts.get(page, 0) for page in holders), default=0)
        leads = name.kind == TITLE and own_uses > rivals and self._is_only_title(name, holders)
        if holders and not leads:
            return "is in the title of another page too"
        if name.kind == TITLE and _is_distinct(name, counts.get(name.target, 0)):
            return None
        least_uses, top_pages = _HOME_OF_A_WORD if is_word else _HOME
        if sum(count > own_uses for count in others) >= top_pages:
            return "is used more on other pages"
        if name.kind == ANCHOR or own_uses < least_uses:
            return "is hardly used on the page itself"
        return None

    def _is_subject(
        self, name: Name, own_uses: int, counts: Mapping[int, int], holders: set[int]
    ) -> bool:
        """Whether a title, or a phrase of it, may still mean its page: it is a rare title that no
        other one holds, or the page is more about it than any other."""
        telling = [word for word in self._segmenter.words(name.text) if not self._is_little(word)]
        is_phrase = len(telling) > 1 and not is_one_word(name.text, len(name.stems))
        is_title = name.kind == TITLE
        if not (is_title or (is_phrase and name.kind == PART)) or self._is_called_elsewhere(name):
            return False
        if is_title and is_phrase and not holders and len(counts) <= _FEW_PAGES:
            return True
        if counts.get(name.target, 0) < _SUBJECT_USES or not self._is_only_title(name, holders):
            return False
        lengths = self._text.lengths
        densities = np.array(list(counts.values())) / (lengths[list(counts)] + _PADDING)
        own_density = own_uses / (lengths[name.target] + _PADDING)
        return bool(own_density >= densities.max())

    def _is_widespread(self, name: Name) -> bool:
        """Whether it is an everyday word that many pages use, and none as a link to the target.

        That says nothing on a site whose sentences have hardly any links.
        """
        if not self._has_links:
            return False
        share = min(map(self._tfidf.share, name.stems))
        is_common = share > max(_WIDE_SHARE, _WIDE_PAGES / len(self.titles))
        is_linked = self._linking[name.target][name.stems] > 0
        return is_common and not is_linked and is_everyday_word(name.text, len(name.stems))

    def _is_rare_title(self, name: Name, counts: Mapping[int, int], holders: set[int]) -> bool:
        """Whether it is one word, on few pages, that only its target has as a title."""
        is_rare_word = len(name.stems) == 1 and len(counts) <= _FEW_PAGES
        is_its_own = self._is_only_title(name, holders) and not self._is_called_elsewhere(name)
        return name.kind == TITLE and is_rare_word and is_its_own

    def _is_called_elsewhere(self, name: Name) -> bool:
        return self._usual_target.get(name.text.lower(), name.target) != name.target

    def _is_only_title(self, name: Name, holders: set[int]) -> bool:
        """Whether the other titles that hold it say more than it does."""
        titles = (title for page in holders for title in self.titles[page])
        return name.stems not in {tuple(self._segmenter.stems(title)) for title in titles}


def _is_distinct(title: Name, running_uses: int) -> bool:
    """A title may be a mere label, such as "Getting started". Its page then never says it."""
    if title.text.isalpha() and title.text.isupper():  # an abbreviation may be used anywhere
        return False
    if is_code_name(title.text) or (len(title.stems) > 2 and title.text.isascii()):
        return True
    return running_uses > 0 and not is_one_word(title.text, len(title.stems))


def _searchable(texts: list[str]) -> list[str]:
    frame = pl.DataFrame({"text": texts}, {"text": pl.String})
    return frame.select(searchable(pl.col("text"))).to_series().to_list()


def _grouped(frame: pl.DataFrame, key: str, value: str) -> Mapping[int, dict[int, int]]:
    """For each name, a mapping between two columns."""
    groups: dict[int, dict[int, int]] = defaultdict(dict)
    for name, keys, values in frame.group_by("name").agg(key, value).iter_rows():
        groups[name] = dict(zip(keys, values, strict=True))
    return groups
