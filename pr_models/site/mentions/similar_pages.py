"""The pages that are most like a target, on which its owner could write a sentence for a link.

As in Lucene's MoreLikeThis, the target's heaviest terms are searched for, so few pages are read.
"""

import heapq
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import polars as pl

from pr_models.numerics.arrays import Array
from pr_models.site.mentions.segmenting import search_keys
from pr_models.site.mentions.site_text import SiteText
from pr_models.site.mentions.tfidf import TfIdf, Vector, cosine


class _Tuning(NamedTuple):
    #: An owner writes no more sentences for one target.
    shown: int = 3
    #: Lighter terms match many pages, and seldom change the order.
    terms: int = 10
    #: Segmenting is slow, so only the best matches are compared in full.
    compared: int = 8
    #: A smaller cosine rests on a few chance words.
    similarity: float = 0.05


_TUNING = _Tuning()


def similar_pages(
    text: SiteText, tfidf: TfIdf, vector_of: Callable[[int], Vector], is_open: dict[int, Array]
) -> dict[int, list[int]]:
    """For each target, the most similar of the pages that are open to it."""
    queries = {target: _query(tfidf, vector_of(target)) for target in is_open}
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
        best = np.argsort(-scores, kind="stable")[: _TUNING.compared]
        matches = best[scores[best] > 0].tolist()
        cosines = {page: cosine(vector_of(page), vector_of(target)) for page in matches}
        nearest = heapq.nlargest(_TUNING.shown, cosines, cosines.__getitem__)
        similar[target] = [page for page in nearest if cosines[page] >= _TUNING.similarity]
    return similar


def _query(tfidf: TfIdf, vector: Vector) -> dict[str, float]:
    """The key of each form of the heaviest terms that other pages have too, with its weight."""
    terms = heapq.nlargest(_TUNING.terms, filter(tfidf.is_shared, vector), vector.__getitem__)
    forms = {form: vector[stem] for stem in terms for form in sorted(tfidf.forms[stem])}
    return dict(zip(search_keys(list(forms)), forms.values(), strict=True))
