"""What a crawl means: which of its rows are links, and between which pages."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import polars as pl

from pr_models.errors import InputError, did_you_mean, plural
from pr_models.files.headers import words
from pr_models.files.tables import column_key
from pr_models.io.graphs.assembly import CRAWL_OPTIONS, Found, ReadOptions, ReadReport, by_name
from pr_models.site.addresses import normal_form, resolved
from pr_models.site.crawls.page_facts import attributes, read_page_table
from pr_models.site.crawls.record import HYPERLINK, REDIRECT, CrawlRecord
from pr_models.web.sets import host_of

_FRAGMENT = r"(?s)#.*"
#: Where pages are not named by web addresses, a colon alone does not show a scheme.
_NO_PAGE = r"(?i)^(mailto|tel|sms|javascript|data|about|blob|ftp):"
#: Addresses of this form are normal already, which saves parsing most of them.
_NORMAL = r"^https?://[a-z][a-z0-9.-]*/[A-Za-z0-9/_.~%=&,+?#-]*$"
_DOT_SEGMENT = r"(?i)/(\.|%2e){1,2}([/?#]|$)"
_WEB_ADDRESS = r"(?i)^https?://"
_SCHEME = r"^[A-Za-z][A-Za-z0-9+.-]*:"
#: The positions of links in French, German, Spanish, Italian, Portuguese and Dutch, as keys.
_TRANSLATIONS = {
    "content": words("contenu inhalt contenido contenuto conteúdo inhoud"),
    "navigation": words("navegación navigazione navegação navigatie"),
    "header": words("entête kopfzeile cabecera encabezado intestazione cabeçalho koptekst"),
    "footer": words("pieddepage fusszeile piedepágina pièdipagina rodapé voettekst"),
    "aside": words("barrelatérale seitenleiste barralateral barralaterale zijbalk"),
    "sidebar": (),
    "head": (),
}
_ENGLISH = {word: name for name, others in _TRANSLATIONS.items() for word in (name, *others)}


def interpret(
    rows: pl.DataFrame,
    visited: Sequence[str] | pl.Series,
    facts: pl.DataFrame,
    options: ReadOptions,
    report: ReadReport,
    **kept: Any,
) -> Found:
    """The links of a crawl. Pages get the attribute `crawled`: whether their links are known.

    `rows` are in the form of `SCHEMA`, and `facts` in that of `FACTS`. The `visited` pages have all
    their links among the rows. `kept` are the fields of the `CrawlRecord` that the reader knows.
    """
    report.applies(*CRAWL_OPTIONS)
    folder, pages = kept.get("folder"), pl.Series(values=visited, dtype=pl.String)
    if options.pages is not None:
        names = pl.concat([pages, rows["source"].unique(), rows["target"].unique()])
        listed = read_page_table(options.pages, names.drop_nulls().unique(), folder, report)
        facts = pl.concat([listed, facts])
    rows = rows.with_columns(_position_names(rows["position"]))
    state = _Interpretation(rows if folder else _resolved(rows), pages, facts, options, report)
    redirects = state.keep_pages_only(state.settle_names(), is_folder=folder is not None)
    state.follow_moves(redirects)
    hyperlinks = state.links.filter(pl.col("kind") == HYPERLINK).drop("kind", "weight")
    state.apply_filters()
    links = state.weighted()
    if links.is_empty() and not len(visited):
        raise InputError(
            f"no link is left.{report.caveats()} Export hyperlinks, or change the options."
        )
    found = by_name(links["source"], links["target"], state.visited)
    names = pl.Series(values=found.names, dtype=pl.String)
    known = {"crawled": names.is_in(state.visited.implode()).to_numpy()}
    return replace(
        found,
        weights=links["weight"].to_numpy() if links["weight"].count() else None,
        attributes=known | attributes(state.facts, names),
        record=CrawlRecord(hyperlinks, encoding=options.encoding, merged=state.merged, **kept),
    )


@dataclass(eq=False)
class _Interpretation:
    """The rows, the visited pages and their facts, as each option is applied to them."""

    links: pl.DataFrame
    visited: pl.Series
    facts: pl.DataFrame
    options: ReadOptions
    report: ReadReport
    moved: dict[str, str] = field(default_factory=dict)
    merged: dict[str, str] = field(default_factory=dict)

    def settle_names(self) -> pl.Series:
        """Give each page one name, and return all the names."""
        sources, targets = self.links["source"].unique(), self.links["target"].unique()
        sources = pl.concat([sources, self.visited])
        names = pl.concat([sources, targets, self.facts["page"], self.facts["canonical_page"]])
        names = names.drop_nulls().unique()
        if self.options.choice("fragments") == "strip" and names.str.contains("#").any():
            self._rename(lambda names: names.str.replace(_FRAGMENT, ""))
            sources, names = (each.str.replace(_FRAGMENT, "").unique() for each in (sources, names))
        spellings = _preferred_spellings(names, sources)
        if spellings:
            self._rename(lambda names: names.replace(spellings))
            merged = plural(len(spellings), "other spelling")
            self.report.remarks.append(f"Merged {merged} of an address.")
        return names

    def keep_pages_only(self, names: pl.Series, is_folder: bool) -> pl.DataFrame:
        """Keep the links between pages, and return the redirects between them."""
        redirects = self.links.filter(pl.col("kind") == REDIRECT)
        self.links = self.links.filter(pl.col("kind") != REDIRECT)
        if self.options.choice("link_types") == "hyperlinks":
            self._keep(pl.col("kind") == HYPERLINK, "image, script or other non-hyperlink row")
        self.visited = pl.concat([self.visited, self.links["source"].unique()]).unique()
        is_web = is_folder or self.visited.str.contains(_WEB_ADDRESS).all()
        has_other_scheme = names.str.contains(_SCHEME if is_web else _NO_PAGE)
        has_other_scheme &= ~names.str.contains(_WEB_ADDRESS) & ~names.is_in(self.visited.implode())
        is_page = ~pl.col("target").is_in(names.filter(has_other_scheme | (names == "")).implode())
        self._keep(is_page, "non-page link")
        return redirects.filter(is_page)

    def follow_moves(self, redirects: pl.DataFrame) -> None:
        """Lead links to the ends of redirects, and merge pages with their canonical ones."""
        if self.options.choice("redirects") == "follow":
            self.moved = _destinations(redirects, "redirect", self.report)
        else:
            self.report.drop(len(redirects), "redirect")
        self.links = self.links.with_columns(pl.col("target").replace(self.moved))
        self.facts = self.facts.with_columns(pl.col("canonical_page").replace(self.moved))
        if self.options.choice("canonicals") == "follow":
            self._merge_duplicates()

    def apply_filters(self) -> None:
        if self.options.choice("nofollow") == "drop":
            self._keep(pl.col("follow"), "nofollow link")
        if self.options.positions is not None:
            wanted = list(map(_position_name, self.options.positions))
            _check_asked(wanted, self.links["position"], "are left out", self.report)
            self._keep(pl.col("position").is_in(wanted).fill_null(False), "other-position link")
        self._keep(~pl.col("source").is_in(list(self.moved)), "redirecting-page link")
        self.visited = self.visited.filter(~self.visited.is_in(list(self.moved)))
        if self.options.choice("external") == "drop":
            hosts = set(map(host_of, self.visited))
            inside = [page for page in self.links["target"].unique() if host_of(page) in hosts]
            self._keep(pl.col("target").is_in(inside), "external link")

    def weighted(self) -> pl.DataFrame:
        """If repeats are merged, a link weighs what its best position does."""
        given = self.options.position_weights
        if given is None:
            return self.links
        by_position = {_position_name(name): weight for name, weight in given.items()}
        has_weights = self.links["weight"].count() > 0
        positions = self.links["position"]
        _check_asked(list(by_position), positions, "keep their weight", self.report)
        factors = positions.replace_strict(by_position, default=1.0, return_dtype=pl.Float64)
        links = self.links.with_columns(pl.col("weight").fill_null(1.0) * factors.fill_null(1.0))
        if has_weights or self.options.choice("repeats") == "count":
            return links
        merged = links.group_by("source", "target").agg(pl.col("weight").max())
        self.report.drop(len(links) - len(merged), "repeated link")
        return merged

    def _merge_duplicates(self) -> None:
        """Links to and from a duplicate become its canonical page's."""
        tags = self.facts.select(source="page", target="canonical_page").drop_nulls()
        if tags.is_empty():
            self.report.remarks.append("This crawl records no canonical tags to follow.")
        originals = self.merged = _destinations(tags, "canonical tag", self.report)
        source, target = pl.col("source").replace(originals), pl.col("target").replace(originals)
        self._keep((source != target) | (pl.col("source") == pl.col("target")), "duplicates' link")
        self.links = self.links.with_columns(source, target)
        self.visited = self.visited.filter(~self.visited.is_in(list(originals)))

    def _rename(self, change: Callable[[pl.Expr], pl.Expr]) -> None:
        self.links = self.links.with_columns(change(pl.col("source", "target")))
        self.facts = self.facts.with_columns(change(pl.col("page", "canonical_page")))
        self.visited = pl.select(change(pl.lit(self.visited))).to_series()

    def _keep(self, wanted: pl.Expr | pl.Series, noun: str) -> None:
        before = len(self.links)
        self.links = self.links.filter(wanted)
        self.report.drop(before - len(self.links), noun)


def _destinations(moves: pl.DataFrame, noun: str, report: ReadReport) -> dict[str, str]:
    """Where each chain of moves ends. An address whose chain never ends stays a page."""
    moves = moves.filter(pl.col("source") != pl.col("target"))
    if moves.is_empty():
        return {}
    moves = moves.unique("source", keep="first", maintain_order=True)
    found = by_name(moves["source"], moves["target"])
    step = np.arange(found.size)
    step[found.sources] = found.targets
    end = step
    for _ in range(found.size.bit_length()):
        end = end[end]  # each pass doubles the number of moves followed
    terminates = step[end] == end
    followed = terminates & (step != np.arange(found.size))
    report.remarks.append(f"Followed {plural(int(followed.sum()), noun)}.")
    if not terminates.all():
        looping = int((~terminates).sum())
        report.remarks.append(f"{plural(looping, noun)} in a loop stayed as pages.")
    names = np.array(found.names, object)
    return dict(zip(names[followed], names[end[followed]], strict=True))


def _resolved(rows: pl.DataFrame) -> pl.DataFrame:
    """Some exports keep a link as it was written on its page."""
    targets = rows["target"].unique()
    relative = targets.filter(~targets.str.contains(_SCHEME) & (targets != ""))
    if relative.is_empty():
        return rows
    is_on_the_web = pl.col("source").str.contains(_WEB_ADDRESS)
    pairs = rows.filter(pl.col("target").is_in(relative.implode()) & is_on_the_web)
    pairs = pairs.select("source", "target").unique()
    whole = pl.Series("whole", map(_absolute, pairs["source"], pairs["target"]), pl.String)
    rows = rows.join(pairs.with_columns(whole), ["source", "target"], "left", maintain_order="left")
    return rows.with_columns(target=pl.coalesce("whole", "target")).drop("whole")


def _preferred_spellings(names: pl.Series, visited: pl.Series) -> dict[str, str]:
    """For each name that is one of several spellings, the one to keep.

    That is one that was visited, or else the normal form, or else the first in sorted order.
    """
    is_normal = names.str.contains(_NORMAL) & ~names.str.contains(_DOT_SEGMENT)
    odd = names.filter(names.str.contains(_WEB_ADDRESS) & ~is_normal)
    forms = pl.DataFrame({"name": odd, "form": pl.Series(map(normal_form, odd), dtype=pl.String)})
    plain = names.filter(is_normal & names.is_in(forms["form"].implode()))
    spellings = pl.concat([forms, pl.DataFrame({"name": plain, "form": plain})])
    name = pl.col("name")
    ranked = spellings.sort(~name.is_in(visited.implode()), name != pl.col("form"), name)
    changed = ranked.with_columns(kept=name.first().over("form")).filter(name != pl.col("kept"))
    return dict(zip(changed["name"], changed["kept"], strict=True))


def _absolute(source: str, target: str) -> str | None:
    """A target like "example.org/page" has only lost its scheme."""
    host = source.split("/")[2]
    return resolved(source, f"//{target}" if target.split("/")[0] == host else target)


def _position_name(text: str) -> str:
    """In English if it is known, and in lower case."""
    return _ENGLISH.get(column_key(text), text.lower())


def _position_names(cells: pl.Series) -> pl.Series:
    names = {text: _position_name(text) for text in cells.drop_nulls().unique()}
    return cells.replace(names)


def are_positions(cells: pl.Series) -> pl.Series:
    return _position_names(cells).is_in(list(_TRANSLATIONS))


def _check_asked(asked: list[str], positions: pl.Series, fate: str, report: ReadReport) -> None:
    """Say where an option cannot do what was meant. `fate` is that of links in other positions."""
    present = positions.drop_nulls().unique().sort().to_list()
    if not present:
        raise InputError(
            "positions were asked for, but this crawl does not record them. If a column holds "
            'them, name it "Link Position".'
        )
    for name in asked:
        if name not in _TRANSLATIONS and name not in present:
            raise InputError(f'no link has the position "{name}". {did_you_mean(name, present)}')
    unknown = [f'"{name[:40]}"' for name in present if name not in (*_TRANSLATIONS, *asked)]
    if unknown:
        report.remarks.append(
            f"Links whose position is not understood {fate}: {', '.join(unknown[:8])}. The options "
            "positions and position_weights also take these words."
        )
    elif not set(asked) & set(present):
        report.remarks.append(f"No link has a position that was asked for, so all {fate}.")
