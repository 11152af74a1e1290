"""Pages that are on no subject, such as legal and search pages, and the language of each page."""

import re
from urllib.parse import unquote

import numpy as np
import polars as pl

from pr_models.numerics.arrays import Array
from pr_models.site.addresses import is_web_address
from pr_models.site.pages import fact
from pr_models.web.graph import Graph

#: The whole of a page's last name in its address, or of the first part of its title.
_NAMES = {
    "legal": (
        r"legal( (notices?|info\w*))?|legalnotice|copyright( notice)?"
        r"|(history and )?licen[cs](es?|ing)"
        r"|privacy( \w+)?|cookies? (policy|notice|settings)|terms( (of|and) \w+| conditions)?|tos"
        r"|disclaimer|trademarks?( policy)?|imprint|impressum|datenschutz\w*|agb"
        r"|mentions l[ée]gales|aviso legal|accessibility statement"
    ),
    "search": r"(site )?search( (results?|page))?|suche|recherche|buscar",
    "index": (
        r"(gen|mod|py mod|book|keyword |permuted )index( \S+)?|site ?map|(table of )?contents|toc"
        r"|archives?|tags|categories|a z|all (pages|posts)"
    ),
    "service": (
        r"about( us)?|contact( us)?|bugs|bug reporting|log ?in|sign ?(in|up)|register|(my )?account"
        r"|cart|basket|checkout|thank you|feedback"
    ),
}
#: Anywhere in a page's path and query.
_ADDRESSES = {
    "legal": r"(^|/)legal/",
    "changelog": r"(^|/)(whats-?new|change-?log|release-?notes|release-\d[\d-]*)(/|\.html?$|$)",
    "source code": r"(^|/)_(modules|sources)/",  # Sphinx lists each module under its own name
    "search": r"[?&](s|q|query|search)=",
    "index": r"(^|/)(tags?|authors?)/|(^|/)(19|20)\d\d(/\d\d)?/?(index\.html?)?$",
    "pagination": r"(^|/)page[/_-]?\d+(/|\.html?$|$)|[?&](page|paged|start|offset)=\d",
}
_TITLES = {
    "changelog": r".*\d release notes$",
    "index": r"index( [–—-] \S+)?$",
    "pagination": r".*\bpage \d+( of \d+)?\b",
}
_LANGUAGES = (
    "ar bg ca cs da de el en es et fa fi fr he hi hr hu id it ja ko lt lv nb nl no pl pt ro ru sk "
    "sl sr sv th tr uk vi zh"
)
_CODE = rf"({_LANGUAGES.replace(' ', '|')})(?:[-_][a-z]{{2,4}})?"
_MARKER = re.compile(
    rf"^(?:https?://[^/]+/|/)?{_CODE}/"  # the first folder
    rf"|^https?://{_CODE}\."  # the subdomain
    rf"|[?&](?:lang|hl)={_CODE}\b"
    rf"|\.{_CODE}\.html?$"
)
#: Countries whose domain is the code of their language. Those such as "uk" and "ca" are not.
_COUNTRIES = "bg de es fi fr hr hu id it lt lv nl no pl pt ro ru sk th tr"
_COUNTRY = re.compile(rf"^https?://[^/]+\.({_COUNTRIES.replace(' ', '|')})(?:[:/]|$)")


def kinds(graph: Graph) -> Array:
    """For each page the name of its kind, such as "legal" or "search"; "" for any other page."""
    titles = [str(title or "").lower() for title in fact(graph, "title")]
    pages = pl.DataFrame({"path": list(map(path_of, graph.names)), "title": titles})
    path = pl.col("path")
    heading = pl.col("title").str.replace(r"(?s) [|—] .*", "").str.strip_chars()
    last = path.str.replace(r"(/index)?(\.\w{2,5})?/?(\?.*)?$", "").str.replace(r"(?s).*/", "")
    names = {"last": last, "first": heading.str.replace(r"(?s) [–-] .*", "")}
    words = pl.col(*names).str.replace_all(r"[\W_]+", " ").str.strip_chars()
    tests = [
        *((kind, key, f"^(?:{pattern})$") for kind, pattern in _NAMES.items() for key in names),
        *((kind, "path", pattern) for kind, pattern in _ADDRESSES.items()),
        *((kind, "heading", f"^(?:{pattern})") for kind, pattern in _TITLES.items()),
    ]
    matches = (
        pl.when(pl.col(column).str.contains(pattern)).then(pl.lit(kind))
        for kind, column, pattern in tests
    )
    pages = pages.with_columns(**names, heading=heading).with_columns(words)
    return pages.select(pl.coalesce(*matches, pl.lit(""))).to_series().to_numpy(writable=True)


def path_of(name: str) -> str:
    """A page's path and query, readable and in lower case."""
    return unquote("".join(name.split("/", 3)[3:]) if is_web_address(name) else name).lower()


def languages(graph: Graph) -> Array:
    """A code such as "fr", or "" for the site's usual language where that is not declared.

    A marker in the address counts, unless the site takes care to declare each page's language.
    A country's domain counts only where nothing else tells.
    """
    declared = [str(code or "").lower()[:2] for code in fact(graph, "language")]
    marked = [_code_in(name, _MARKER) for name in graph.names]
    is_careful = len(set(declared) - {""}) > 1
    if is_careful:
        codes = [own or mark for own, mark in zip(declared, marked, strict=True)]
    else:
        usual = max(declared)  # the only one that is declared, if any is
        codes = [mark or usual for mark in marked]
    pairs = zip(codes, graph.names, strict=True)
    return np.array([code or _code_in(name, _COUNTRY) for code, name in pairs], object)


def _code_in(name: str, pattern: re.Pattern[str]) -> str:
    found = pattern.search(name.lower())
    return next(filter(None, found.groups())) if found else ""
