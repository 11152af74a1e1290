"""Words and sentences in any script, by ICU's rules and dictionaries; and Snowball's stems."""

import re
from functools import cache
from itertools import accumulate, pairwise
from typing import NamedTuple

import polars as pl
import Stemmer
from icu4py.breakers import SentenceBreaker, WordBreaker

#: The scripts that are written without spaces between words.
UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005\u3040-\u30ff\u3400-\u9fff"
_LETTER = re.compile(r"[^\W_]")
#: These write an elided article and its noun as one word, as in "l'arrosage". ICU keeps it whole.
_ELIDING = "ca", "fr", "it"
#: Snowball knows both forms of Norwegian by one code.
_STEMMER_CODES = {"nb": "no", "nn": "no"}


class Span(NamedTuple):
    start: int
    end: int


class Segmenter:
    """For a language's code, such as "fr". With none, the stems are English."""

    def __init__(self, language: str) -> None:
        is_code = language.isascii() and language.isalpha()
        self.language = language if is_code else "en"
        try:
            stem_of = Stemmer.Stemmer(_STEMMER_CODES.get(self.language, self.language)).stemWord
        except KeyError:  # Snowball has none for it
            stem_of = str
        self.stem = cache(lambda word: stem_of(folded(word)))
        self._is_word = cache(_LETTER.search)

    def _pieces(self, text: str) -> list[str]:
        if self.language in _ELIDING:
            text = text.replace("'", " ").replace("’", " ")
        return list(WordBreaker(text, self.language))

    def words(self, text: str) -> list[str]:
        return list(filter(self._is_word, self._pieces(text)))

    def stems(self, text: str) -> tuple[str, ...]:
        return tuple(map(self.stem, self.words(text)))

    def word_spans(self, text: str) -> list[Span]:
        spans = _spans(self._pieces(text))
        return [span for span in spans if self._is_word(text[span.start : span.end])]

    def sentence_spans(self, text: str) -> list[Span]:
        return _spans(list(SentenceBreaker(text, f"{self.language}@ss=standard")))


def folded(text: str) -> str:
    """In lower case, with straight apostrophes."""
    return text.lower().replace("’", "'")


def searchable(text: pl.Expr) -> pl.Expr:
    """In lower case, with a space in place of punctuation and round each run of unspaced script.

    A phrase in this form, with a space at each end that needs one, is found as whole words.
    """
    lower = text.str.to_lowercase().str.replace_all(r"[^\w\n ]+ ?", " ")
    spaced = lower.str.replace_all(rf" ?([{UNSPACED}]+) ?", " $1 ")
    return " " + spaced.str.replace_all("\n", " \n ", literal=True) + " "


def search_keys(phrases: list[str]) -> list[str]:
    """The form in which each phrase stands in `searchable` text."""
    keys = pl.DataFrame({"key": phrases}, {"key": pl.String}).select(key=searchable(pl.col("key")))
    padded = " " + pl.col("key").str.replace_all(" +", " ").str.strip_chars() + " "
    open_ended = padded.str.replace(rf"^ ([{UNSPACED}])", "$1")
    return keys.select(open_ended.str.replace(rf"([{UNSPACED}]) $", "$1")).to_series().to_list()


def _spans(pieces: list[str]) -> list[Span]:
    """ICU's own places count in UTF-16, so they are found from the pieces' lengths."""
    return [Span(*ends) for ends in pairwise(accumulate(map(len, pieces), initial=0))]
