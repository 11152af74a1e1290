"""Candidate links from the pages on a target's subject, each with its reason."""

import re
from collections import Counter, defaultdict
from typing import Any, NamedTuple

import numpy as np

from pr_models.display.formatting import short
from pr_models.errors import InputError, notices, plural
from pr_models.language.controls import Candidates, Reason
from pr_models.numerics.arrays import Array, by_falling
from pr_models.site.eligibility import faults
from pr_models.site.mentions.given import Keywords, Similarity, given_similarity
from pr_models.site.mentions.occurrences import Mention, Mentions
from pr_models.site.mentions.page_kinds import kinds, languages, path_of
from pr_models.site.mentions.segmenting import Segmenter, Span
from pr_models.site.mentions.site_text import SiteText
from pr_models.site.mentions.target_names import KEYWORD, Name, Names
from pr_models.site.mentions.tfidf import TfIdf, sample_places, similar_pages
from pr_models.site.mentions.titles import own_parts
from pr_models.site.pages import crawled, fact, own_pages
from pr_models.site.patterns import Exclusions
from pr_models.web.graph import Graph, matrices_of, record_of

MAX_TARGETS = 1_000
#: A notice explains this many targets that get no candidate, and counts the rest.
_EXPLAINED = 5


class _Tuning(NamedTuple):
    #: For each target. An owner reviews no more, and the problem stays small.
    candidates: int = 30
    #: Segmenting is slow, so only the pages that name a target most often are read.
    pages_read: int = 60
    #: For the same reason, only this many uses of its names are tried on a page.
    uses_read: int = 4
    #: A page with a larger share of its text in links is a table of contents.
    link_share: float = 0.5
    #: Titles are short, so a cosine below this rests on one chance word.
    title_similarity: float = 0.4
    #: Similarities have no common scale. That of a target's nearest pages sets one, …
    nearest_pages: int = 3
    #: … and a page must reach this share of their mean.
    share_of_nearest: float = 0.6


_TUNING = _Tuning()


def related_links(
    graph: Graph,
    sources: Array,
    targets: Array,
    excluded: Exclusions,
    measure: Any,
    keywords: Keywords,
) -> Candidates:
    """`measure` is true for the pages' words, or a table of embeddings or similarities."""
    if np.count_nonzero(targets) > MAX_TARGETS:
        raise InputError(f"related takes up to {MAX_TARGETS:,} targets: name fewer.")
    given = None if measure is True else given_similarity(graph, measure)
    search = _CandidateFinder(graph, sources, excluded, keywords)
    language = languages(graph)
    # Pages that may not be edited still show what is usual on the site.
    on_site = own_pages(graph, graph.names[targets]) & crawled(graph) & ~search.is_unfit
    for code in dict.fromkeys(language[targets]):
        is_read = targets | ((on_site | sources) & (search.kind == ""))
        pages = np.flatnonzero((language == code) & is_read)
        search.add(pages, np.flatnonzero(targets[pages]).tolist(), Segmenter(code), given)
    if search.wordless and search.wordless == np.count_nonzero(targets):
        raise InputError(
            "related: the pages have no text, titles or words in their names. Give a table of "
            "embeddings or similarities, or read the folder of the built site."
        )
    search.give_notice(np.isin(language, language[targets]))
    return Candidates.of(search.reasons, search.lacks)


class _CandidateFinder:
    """Within a language, a page is given by its place in `pages`."""

    def __init__(
        self, graph: Graph, sources: Array, excluded: Exclusions, keywords: Keywords
    ) -> None:
        self.graph = graph
        self.sources = sources
        self.excluded = excluded
        self.keywords = keywords
        self.kind = kinds(graph)
        self.is_unfit = np.logical_or.reduce(list(faults(graph).values()))
        self.reasons: dict[tuple[str, str], Reason] = {}
        self.lacks: dict[str, str] = {}  # why a target has no candidate
        self.wordless = 0  # how many targets have no page with words in their language
        self._inlinks = matrices_of(graph).weights.tocsc()

    def add(
        self, pages: Array, targets: list[int], segmenter: Segmenter, given: Similarity | None
    ) -> None:
        record = record_of(self.graph)
        names = self.graph.names[pages]
        text = SiteText(names.tolist(), record.texts_of) if record and record.texts_of else None
        if record is None or text is None or not text.has_text:
            if self.keywords.keys() & set(pages[targets]):
                raise InputError("keywords need the pages' text: read the site's folder.")
            if given is None:
                self._by_titles(pages, targets, segmenter)
            else:
                self._by_similarity(pages, targets, given, {})
            return
        self.kind[pages[text.link_share > _TUNING.link_share]] = "index"
        tfidf = TfIdf(segmenter, list(map(text.whole, sample_places(len(pages)))))
        titles = fact(self.graph, "title")[pages].tolist()
        keywords = {target: self.keywords.get(pages[target], []) for target in targets}
        copies = set(np.flatnonzero(self.is_unfit[pages]).tolist())
        slugs = [_words_of_path(name, only_last=True) for name in names]
        anchors = text.anchors(record.hyperlinks, names.tolist())
        named = Names(text, tfidf, titles, slugs, anchors, keywords, copies)
        mentions = Mentions(text, tfidf, checks_sense=given is None)
        is_open = {target: self._open_sources(pages[target])[pages] for target in targets}
        found, causes = _mentions(is_open, named, mentions)
        for (source, target), mention in found.items():
            if given is None or mention.name.kind == KEYWORD:
                self.reasons[names[source], names[target]] = mention.reason
        if given is not None:
            self._by_similarity(pages, targets, given, found)
            for _, target_name in self.reasons:  # a keyword needs no similar page
                self.lacks.pop(target_name, None)
            return
        served = {target for _, target in found}
        unserved = {target: is_open[target] for target in targets if target not in served}
        for target, similar in similar_pages(text, tfidf, mentions.page_vector, unserved).items():
            cause = self._cause(pages, target, named, causes[target])
            if similar:
                cause += f" You could write a sentence for it on {' or '.join(names[similar])}."
            self.lacks[names[target]] = cause

    def _cause(self, pages: Array, target: int, names: Names, causes: dict[int, str]) -> str:
        """Why it has no candidate. `causes` has those of the pages that could have linked to it."""
        own, refused = names.accepted[target], names.refused[target]
        remedy = "".join(f"{fault}. " for fault in refused) + "Keywords can give it more names."
        if not own:
            return f"It has no {'name of its own' if refused else 'title'}. {remedy}"
        naming = {page for name in own for page in names.uses[name]} - {target}
        said = [name for name in own if naming.intersection(names.uses[name])] or own
        called = " or ".join(f'"{short(name.text, 60)}"' for name in said[:3])
        if not naming:
            return f"No other page's running text says {called}. {remedy}"
        linking = set(self._linking_to(pages[target]).tolist())

        def cause(page: int) -> str:
            if pages[page] in linking:
                return "with the link already"
            if self.kind[pages[page]]:
                return f"among the {self.kind[pages[page]]} pages, which are left out"
            return causes.get(page, "excluded, or not to be edited")

        counts = Counter(map(cause, sorted(naming)))
        shown = "; ".join(f"{count:,} {words}" for words, count in counts.most_common())
        return f"It is named, as {called}, on {plural(len(naming), 'page')}: {shown}. {remedy}"

    def _by_titles(self, pages: Array, targets: list[int], segmenter: Segmenter) -> None:
        """For pages with no text. A page with no title has the words of its address."""
        target_names = self.graph.names[pages[targets]]
        titles = own_parts(fact(self.graph, "title")[pages].tolist())
        paths = (_words_of_path(name) for name in self.graph.names[pages])
        texts = [" ".join(title) or path for title, path in zip(titles, paths, strict=True)]
        if not any(character.isalpha() for text in texts for character in text):
            cause = "No page in its language has text, a title or words in its name."
            self.lacks.update(dict.fromkeys(target_names, cause))
            self.wordless += len(targets)
            return
        notices.warning(
            f'The crawl has no text in the language of "{short(target_names[0], 100)}", so related '
            "pages are judged by their titles and addresses. That is weaker, and gives no anchors: "
            "for better links, read the site's folder."
        )
        rows = TfIdf(segmenter, texts).matrix(texts)

        def similarity(target: int) -> Array:
            scores = np.zeros(len(self.graph))
            scores[pages] = rows @ rows[np.flatnonzero(pages == target)].toarray()[0]
            return np.where(scores >= _TUNING.title_similarity, scores, 0)

        self._by_similarity(pages, targets, similarity, {})

    def _by_similarity(
        self,
        pages: Array,
        targets: list[int],
        similarity: Similarity,
        mentions: dict[tuple[int, int], Mention],
    ) -> None:
        names = self.graph.names[pages]
        for target in targets:
            page = pages[target]
            is_other = (self.kind[pages] == "") & (pages != page)
            scores = np.where(is_other, similarity(page)[pages], 0)
            order = by_falling(scores, scores > 0)
            usual = scores[order[: _TUNING.nearest_pages]].mean() if len(order) else 0
            related = order[scores[order] >= _TUNING.share_of_nearest * usual]
            lacking = related[self._open_sources(page)[pages[related]]]
            for source in lacking[: _TUNING.candidates].tolist():
                mention = mentions.get((source, target))
                reason = mention.reason if mention else Reason("")
                why = f"similarity {scores[source]:.2f}"
                link = names[source], names[target]
                self.reasons.setdefault(link, reason._replace(why=why))
            if not len(related):
                self.lacks[names[target]] = "No page is like it."
            elif not len(lacking):
                cause = "with the link already or not to be edited"
                self.lacks[names[target]] = f"It is like {plural(len(related), 'page')}, {cause}."

    def _linking_to(self, target: int) -> Array:
        return self._inlinks.indices[slice(*self._inlinks.indptr[target : target + 2])]

    def _open_sources(self, target: int) -> Array:
        """The pages that could get a link to the target."""
        is_open = self.sources & (self.kind == "")
        is_open[self._linking_to(target)] = False
        is_open[[source for source, end in self.excluded.links if end == target]] = False
        return is_open

    def give_notice(self, in_language: Array) -> None:
        counts = Counter(self.kind[self.sources & (self.kind != "")])
        left_out = [plural(count, f"{name} page") for name, count in sorted(counts.items())]
        foreign = int(np.count_nonzero(self.sources & ~in_language & (self.kind == "")))
        if foreign:
            left_out.append(f"{plural(foreign, 'page')} in another language")
        text = f"Found {plural(len(self.reasons), 'candidate link')} from related pages."
        notices.info(text + (f" Left out: {', '.join(left_out)}." if left_out else ""))
        for page, cause in list(self.lacks.items())[:_EXPLAINED]:
            notices.warning(f'No candidate for "{short(page, 100)}". {cause}')
        if len(self.lacks) > _EXPLAINED:
            notices.warning(f"Nor is there one for {len(self.lacks) - _EXPLAINED:,} more targets.")


def _mentions(
    is_open: dict[int, Array], names: Names, mentions: Mentions
) -> tuple[dict[tuple[int, int], Mention], dict[int, dict[int, str]]]:
    """The best mention of each target on each page that is open to it; and for each target and
    each such page that names it, why that gives no candidate if it gives none."""
    found: list[tuple[int, Mention]] = []
    causes: dict[int, dict[int, str]] = {}
    for target, may_link in is_open.items():
        uses: dict[int, list[tuple[Name, int]]] = defaultdict(list)
        for name in sorted(names.accepted[target], key=_precedence):
            for page, rows in names.uses[name].items():
                if page != target and may_link[page]:
                    uses[page] += [(name, row) for row in dict.fromkeys(rows)]
        causes[target] = dict.fromkeys(uses, "that name it less often, and were not read")
        sources = sorted(uses, key=lambda page: (_precedence(uses[page][0][0]), -len(uses[page])))
        for source in sources[: _TUNING.pages_read]:
            causes[target][source] = "where the words have another form, or run on into others"
            for name, row in uses[source][: _TUNING.uses_read]:
                for outcome in mentions.find(name, source, row):
                    if isinstance(outcome, Mention):
                        found.append((source, outcome))
                    else:
                        causes[target][source] = outcome
    for source, mention in found:
        causes[mention.name.target][source] = "where the words go to another target"
    return _best_of_each(found), causes


def _precedence(name: Name) -> tuple[bool, int]:
    """Keywords come first, and then longer names."""
    return name.kind != KEYWORD, -len(name.stems)


def _best_of_each(found: list[tuple[int, Mention]]) -> dict[tuple[int, int], Mention]:
    """One mention for each link, and one link for any words."""
    taken: dict[int, list[Span]] = defaultdict(list)
    counts = Counter[int]()
    best: dict[tuple[int, int], Mention] = {}
    found.sort(key=lambda item: (_precedence(item[1].name), -item[1].similarity))
    for source, mention in found:
        (start, end), target = mention.span, mention.name.target
        overlaps = any(start < old.end and old.start < end for old in taken[mention.row])
        if not overlaps and (source, target) not in best and counts[target] < _TUNING.candidates:
            best[source, target] = mention
            taken[mention.row].append(mention.span)
            counts[target] += 1
    return best


def _words_of_path(name: str, only_last: bool = False) -> str:
    path = re.sub(r"(/index)?\.\w{2,5}$|/$", "", path_of(name).partition("?")[0])
    return re.sub(r"[-_./+]", " ", path.rpartition("/")[2] if only_last else path)
