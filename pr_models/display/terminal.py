"""Text for a terminal that cannot show every character, such as one in cp1252."""

import codecs
import sys

#: The name of the error handler that spells such characters out.
SPELL_OUT = "pr-models"
_SPELLINGS = {
    "→": "->", "≤": "<=", "≥": ">=", "−": "-", "…": "...", "·": "*", "×": "x", "²": "^2",
    "α": "alpha", "γ": "gamma", "λ": "lambda", "μ": "mu", "π": "pi", "ρ": "rho", "Σ": "sum",
    "∞": "inf", "∈": "in", "ᵀ": "^T",
}  # fmt: skip


def for_terminal(text: str) -> str:
    """The text in a form that `print` can write to the standard output."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, SPELL_OUT).decode(encoding)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Any other character, as in a page's name, is given by its code, so that names stay apart."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    missing = error.object[error.start : error.end]
    spelt = (_SPELLINGS.get(sign) or ascii(sign)[1:-1] for sign in missing)
    return "".join(spelt), error.end


codecs.register_error(SPELL_OUT, _spell_out)
