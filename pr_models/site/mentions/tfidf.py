"""The cosine similarity of two texts, as TF-IDF vectors of their stems.

There is no list of stop words. A word that is on most of a site's pages gets no weight.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from typing import TypeAlias

import numpy as np

from pr_models.numerics.arrays import Sparse, csr
from pr_models.site.mentions.segmenting import Segmenter

Vector: TypeAlias = dict[str, float]

#: Segmenting is slow, so document frequencies are estimated from a sample of the pages, …
_SAMPLE_PAGES = 500
#: … and from the first characters of each.
_SAMPLE_LENGTH = 20_000


class TfIdf:
    def __init__(self, segmenter: Segmenter, sample: Sequence[str]) -> None:
        self.segmenter = segmenter
        self._pages = len(sample)
        self._pages_with = Counter[str]()
        self.forms: dict[str, set[str]] = defaultdict(set)  # the spellings of each stem
        for text in sample:
            words = set(segmenter.words(text[:_SAMPLE_LENGTH].lower()))
            self._pages_with.update(set(map(segmenter.stem, words)))
            for word in words:
                self.forms[segmenter.stem(word)].add(word)

    def share(self, stem: str) -> float:
        """Its document frequency: the share of the pages that have it."""
        return self._pages_with[stem] / max(self._pages, 1)

    def is_shared(self, stem: str) -> bool:
        return self._pages_with[stem] > 1

    def vector(self, text: str) -> Vector:
        counts = Counter(self.segmenter.stems(text[:_SAMPLE_LENGTH]))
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
    return range(0, count, math.ceil(count / _SAMPLE_PAGES) or 1)


def cosine(one: Vector, other: Vector, without: Collection[str] = ()) -> float:
    """Stems that the two are known to share can be left out, as they are no evidence."""
    shared = sorted((one.keys() & other.keys()).difference(without))
    product = sum(one[stem] * other[stem] for stem in shared)
    return product and product / (math.hypot(*one.values()) * math.hypot(*other.values()))
