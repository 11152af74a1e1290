"""Plain text for a terminal."""

import html
import math
import re
from collections.abc import Callable, Iterable, Sequence
from decimal import ROUND_CEILING, ROUND_HALF_EVEN, Context, Decimal
from fractions import Fraction
from typing import Any

#: A change that needs this many digits to be seen is none.
_MOST_DIGITS = 8


def printable(text: Any) -> str:
    """The text with its control characters spelt out, so that it cannot steer a terminal."""
    return re.sub(
        r"[\x00-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]",
        lambda found: repr(found[0])[1:-1],
        str(text),
    )


def short(text: Any, longest: int) -> str:
    """Printable, and cut in the middle, since the end of an address says most."""
    text = printable(text)
    head = longest // 4
    return text if len(text) <= longest else f"{text[:head]}…{text[head + 1 - longest :]}"


def as_html(text: Any) -> str:
    """For a notebook."""
    return f'<pre style="line-height: 1.35">{html.escape(str(text))}</pre>'


def figure(value: Any, digits: int = 6) -> str:
    if value is None:
        return ""
    return f"{value + 0.0:.{digits}g}" if isinstance(value, float) else printable(value)


def columns(rows: Iterable[Sequence[Any]], indent: str = "  ") -> list[str]:
    """Rows with their cells lined up."""
    cells = [[figure(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return [indent + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]


def percent(part: float, signed: bool = False, up: bool = False, digits: int = 2) -> str:
    """For a reader: two digits, or whole percents from 10 on. A bound is rounded `up`."""
    if not math.isfinite(part):
        return ""
    digits = max(digits, len(f"{abs(100 * part):.0f}"))
    rounding = Context(prec=digits, rounding=ROUND_CEILING if up else ROUND_HALF_EVEN)
    value = rounding.create_decimal(repr(round(100 * float(part), 9) + 0.0)).normalize()
    return f"{value:{'+' if signed and value else ''},f}%"


def told_apart(
    before: float, after: float, show: Callable[[float, int], str], digits: int
) -> tuple[str, str]:
    """Both numbers, with more digits if that is what it takes to see the change."""
    for more in range(digits, _MOST_DIGITS):
        if show(before, more) != show(after, more):
            return show(before, more), show(after, more)
    return show(before, digits), show(after, digits)


def fraction_text(value: Fraction, longest: int | None = None) -> str:
    """`p/q`. Python refuses to print very long integers, which `Decimal` does not."""
    parts = [str(Decimal(part)) for part in (value.numerator, value.denominator)]
    if longest is not None and sum(map(len, parts)) > longest:
        return f"a fraction of {len(parts[0]):,} over {len(parts[1]):,} digits"
    return "/".join(parts).removesuffix("/1")


def marked_status(status: str, bound_source: str | None) -> str:
    """With a warning if it does not rest on a certificate."""
    source = {"search": "HiGHS's search", "solver": "the solver's claim"}.get(bound_source or "")
    return f"{status} ({source}, NOT rechecked)" if source else status
