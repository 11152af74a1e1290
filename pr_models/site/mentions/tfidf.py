"""The cosine similarity of texts, as TF-IDF vectors of their stems, and the pages most like one.

There is no list of stop words. A word that is on most of a site's pages gets no weight.
"""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import polars as pl

from pr_models.numerics.arrays import Array, Sparse, by_falling, csr
from pr_models.site.mentions.segmenting import Segmenter, search_keys
from pr_models.site.mentions.site_text import SiteText

Vector: TypeAlias = dict[str, float]


class _Tuning(NamedTuple):
    #: Segmenting is slow, so document frequencies are estimated from a sample of the pages, …
    sample_pages: int = 500
    #: … and from the first characters of each.
    sample_length: int = 20_000
    #: Of similar pages. An owner writes no more sentences for one target.
    shown: int = 3
    #: Lighter terms match many pages, and seldom change the order.
    terms: int = 10
    #: Only the best matches are compared in full.
    compared: int = 8
    #: A smaller cosine rests on a few chance words.
    similarity: float = 0.05


_TUNING = _Tuning()


class TfIdf:
    def __init__(self, segmenter: Segmenter, sample: Sequence[str]) -> None:
        self.segmenter = segmenter
        self._pages = len(sample)
        self._pages_with = Counter[str]()
        self.forms: dict[str, set[str]] = defaultdict(set)  # the spellings of each stem
        for text in sample:
            words = set(segmenter.words(text[: _TUNING.sample_length].lower()))
            self._pages_with.update(set(map(segmenter.stem, words)))
            for word in words:
                self.forms[segmenter.stem(word)].add(word)

    def share(self, stem: str) -> float:
        """Its document frequency: the share of the pages that have it."""
        return self._pages_with[stem] / max(self._pages, 1)

    def query(self, vector: Vector) -> dict[str, float]:
        """The key and the weight of each form of the heaviest terms that other pages have too."""
        shared = (stem for stem in vector if self._pages_with[stem] > 1)
        terms = heapq.nlargest(_TUNING.terms, shared, vector.__getitem__)
        forms = {form: vector[stem] for stem in terms for form in sorted(self.forms[stem])}
        return dict(zip(search_keys(list(forms)), forms.values(), strict=True))

    def vector(self, text: str) -> Vector:
        counts = Counter(self.segmenter.stems(text[: _TUNING.sample_length]))
        return {
            stem: (1 + math.log(count)) * math.log((1 + self._pages) / (1 + self._pages_with[stem]))
            for stem, count in counts.items()
        }

    def matrix(self, texts: Sequence[str]) -> Sparse:
        """A row of length 1 for each text."""
        vectors = list(map(self.vector, texts))
        stems, columns = np.unique([stem for own in vectors for stem in own], return_inverse=True)
        rows = np.repeat(np.arange(len(texts)), list(map(len, vectors)))
        lengths = np.array([math.hypot(*own.values()) or 1 for own in vectors])
        weights = np.array([weight for own in vectors for weight in own.values()])
        return csr(weights / lengths[rows], rows, columns, (len(texts), len(stems)))


def sample_places(count: int) -> range:
    return range(0, count, math.ceil(count / _TUNING.sample_pages) or 1)


def cosine(one: Vector, other: Vector, without: Collection[str] = ()) -> float:
    """Stems that the two are known to share can be left out, as they are no evidence."""
    shared = sorted((one.keys() & other.keys()).difference(without))
    product = sum(one[stem] * other[stem] for stem in shared)
    return product and product / (math.hypot(*one.values()) * math.hypot(*other.values()))


def similar_pages(
    text: SiteText, tfidf: TfIdf, vector_of: Callable[[int], Vector], is_open: dict[int, Array]
) -> dict[int, list[int]]:
    """For each target, the most similar of the pages that are open to it.

    As in Lucene's MoreLikeThis, its heaviest terms are searched for, so few pages are read.
    """
    queries = {target: tfidf.query(vector_of(target)) for target in is_open}
    keys = sorted({key for query in queries.values() for key in query})
    if not keys:
        return {target: [] for target in is_open}
    postings = dict(text.find(keys).group_by("key").agg(pl.col("page").unique()).iter_rows())
    similar = {}
    for target, query in queries.items():
        scores = np.zeros(len(is_open[target]))
        for key, weight in query.items():
            scores[postings.get(key, [])] += weight
        scores[~is_open[target]] = scores[target] = 0
        matches = by_falling(scores, scores > 0)[: _TUNING.compared].tolist()
        cosines = {page: cosine(vector_of(page), vector_of(target)) for page in matches}
        nearest = heapq.nlargest(_TUNING.shown, cosines, cosines.__getitem__)
        similar[target] = [page for page in nearest if cosines[page] >= _TUNING.similarity]
    return similar
