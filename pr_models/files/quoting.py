"""The lines of a table, and which way they use quotation marks."""

import re

import numpy as np
import polars as pl

from pr_models.errors import notices

_QUOTE = ord('"')
_CHUNK_BYTES = 2**24
_TAB_CELL = r"""( *"([^"]|"")*"| *([^" \t][^\t]*)?)"""
_WELL_QUOTED_LINE = rf"^{_TAB_CELL}(\t{_TAB_CELL})*\r?$"


def lines_of(text: bytes) -> pl.Series:
    return pl.Series([text.decode()]).str.split("\n").explode()


def is_standard(data: bytes, separator: str, start: int = 0) -> bool:
    """Whether the text from `start` on follows RFC 4180, on which all readers of CSV agree.

    There, a quote opens only at the start of a cell and closes only at its end.
    """
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        return False
    if b'"' not in data:
        return True
    text = np.frombuffer(data, np.uint8)[start:]
    is_border = np.isin(np.arange(256), list(f'{separator}"\r\n'.encode()))
    seen = 0
    for at in range(0, len(text), _CHUNK_BYTES):
        quotes = at + np.flatnonzero(text[at : at + _CHUNK_BYTES] == _QUOTE)
        opening = quotes[seen % 2 :: 2]
        closing = quotes[(seen + 1) % 2 :: 2]
        # At either end of the text, a quote stands for its own neighbour.
        neighbours = text.take(np.append(opening - 1, closing + 1), mode="clip")
        if not is_border[neighbours].all():
            return False
        seen += len(quotes)
    return seen % 2 == 0


def with_plain_quotes_escaped(data: bytes) -> bytes:
    """Many tab-separated files quote nothing, so that a name may start with a quotation mark.

    That shows when all lines have as many tabs, and the quotes of one do not pair up.
    """
    if b"\t" not in data or not (data.startswith(b'"') or re.search(rb'[\t\n]"', data)):
        return data
    lines = lines_of(data)
    rows = lines.filter(lines.str.contains(r'[\t"]') & ~lines.str.contains(r"^[#%]"))
    tabs = rows.str.count_matches("\t", literal=True)
    if tabs.n_unique() != 1 or not tabs[0] or rows.str.contains(_WELL_QUOTED_LINE).all():
        return data
    notices.info("The quotation marks do not pair up, so they are taken as parts of the names.")
    doubled = lines.str.replace_all('"', '""', literal=True)
    quoted = doubled.str.replace_all(r'[^\t\r]*"[^\t\r]*', '"$0"')
    return str(quoted.str.join("\n").item()).encode()
