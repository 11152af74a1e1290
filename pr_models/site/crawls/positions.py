"""Where a link stands on its page, in the words that crawlers use in each language."""

from collections.abc import Iterable

import polars as pl

from pr_models.errors import InputError, did_you_mean
from pr_models.files.headers import words
from pr_models.files.tables import column_key
from pr_models.io.graphs.assembly import ReadReport

#: French, German, Spanish, Italian, Portuguese and Dutch, as `column_key` writes them.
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


def position_name(text: str) -> str:
    """In English if it is known, and in lower case."""
    return _ENGLISH.get(column_key(text), text.lower())


def position_names(cells: pl.Series) -> pl.Series:
    names = {text: position_name(text) for text in cells.drop_nulls().unique()}
    return cells.replace(names)


def are_positions(cells: pl.Series) -> pl.Series:
    return position_names(cells).is_in(list(_TRANSLATIONS))


def check_asked(asked: Iterable[str], positions: pl.Series, fate: str, report: ReadReport) -> None:
    """Say where an option cannot do what was meant. `fate` is that of links in other positions."""
    asked = list(asked)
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
