"""What a page is called, without its site's name and its numbering."""

import re
from collections import Counter
from collections.abc import Sequence

#: A part of a title that is in more titles than this, and in this share of them or in `_MANY`,
#: names the site or a section of it.
_REPEATS, _REPEATED_SHARE, _MANY = 2, 0.15, 10
_AFFIXES = re.compile(r"^[^:]+: "), re.compile(r" ?\(.*\)$")
_SEPARATOR = re.compile(r"\s+(?:[|·•»–—-]|::|--)\s+|｜")
_NUMBERING = re.compile(
    r"^(?:(?:[^\W\d]+\s)?(?:\d+|[A-Z]|[IVX]+)(?:\.\d+)*[.:]\s+"
    r"|\d+(?:\.\d+)+\s+|第\s*\d+\s*[章節节部]分?\s*)"
)
#: Brackets and a subtitle only qualify a title.
_BRACKETS = re.compile(r" ?(?:[(（][^()（）]*[)）]|\[[^\[\]]*\])")
_SUBTITLE = re.compile(r"(?:: |：|[?!] ).*")
_ARTICLES = {
    "de": "der |die |das ",
    "en": "the |an? ",
    "es": "el |las? |los ",
    "fr": "l['’]|les? |la ",
    "it": "l['’]|il |l[aeo] |gli ",
}
_PERMALINK = "¶#§🔗\u200b "


def own_parts(titles: Sequence[str | None]) -> list[list[str]]:
    """The parts of each title that are the page's own."""
    texts = [title or "" for title in titles]
    most = max(_REPEATS, min(_REPEATED_SHARE * sum(map(bool, texts)), _MANY))
    for affix in _AFFIXES:
        found = [affix.search(text) for text in texts]
        counts = Counter(match[0] for match in found if match)
        is_sites = [match is not None and counts[match[0]] > most for match in found]
        texts = [affix.sub("", t, 1) if cut else t for t, cut in zip(texts, is_sites, strict=True)]
    parted = [list(filter(None, map(without_numbering, _SEPARATOR.split(text)))) for text in texts]
    counts = Counter(part for parts in parted for part in set(parts))
    return [[part for part in parts if counts[part] <= most] for parts in parted]


def short_forms(title: str, language: str) -> list[str]:
    """As a sentence would cite it: without its article and brackets, then without its subtitle."""
    plain = _BRACKETS.sub("", title).strip()
    plain = re.sub(f"(?i)^(?:{_ARTICLES.get(language, '')})", "", plain)
    return [form.strip(" .,:?!¿¡\"'“”«»") for form in (plain, _SUBTITLE.sub("", plain))]


def without_numbering(text: str) -> str:
    return _NUMBERING.sub("", " ".join(text.split()).strip(_PERMALINK), count=1)
