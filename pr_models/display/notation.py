"""One document of prose and formulas, set as plain text, Markdown or LaTeX."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field

from pr_models.display.formatting import printable

_SIGNS = {
    "π": r"\pi ", "ρ": r"\rho ", "α": r"\alpha ", "λ": r"\lambda ", "Σ": r"\sum ", "≤": r"\le ",
    "≥": r"\ge ", "·": r"\,", "→": r"\to ", "−": "-",
}  # fmt: skip
_TERMS_A_LINE = 5
#: A smaller coefficient is taken for rounding error, and its term is not printed.
_NEGLIGIBLE = 1e-14


@dataclass(eq=False)
class Document:
    """In prose, formulas stand between dollars. In both, `X_{…}` is a subscript."""

    format: str
    parts: list[str] = field(default_factory=list)

    def heading(self, text: str) -> None:
        styles = {
            "text": f"{text}\n{'-' * len(text)}",
            "markdown": f"## {text}",
            "latex": rf"\section*{{{text}}}",
        }
        self.parts.append(styles[self.format])

    def prose(self, text: str) -> None:
        mark = "" if self.format == "text" else "$"
        self.parts.append(
            re.sub(r"\$(.*?)\$", lambda m: mark + self._math(m[1]).strip() + mark, text)
        )

    def formulas(self, lines: Iterable[str]) -> None:
        if self.format == "text":
            self.parts.append("\n".join(f"    {self._math(line)}" for line in lines))
            return
        body = " \\\\\n".join(
            "&" + self._math(line).replace("\n", " \\\\\n&\\quad ") for line in lines
        )
        if self.format == "latex":
            self.parts.append(f"\\begin{{align*}}\n{body}\n\\end{{align*}}")
        else:
            self.parts.append(f"$$\n\\begin{{aligned}}\n{body}\n\\end{{aligned}}\n$$")

    def name(self, text: str) -> str:
        """The user's words, safe inside a formula. They are held as code points until the end."""
        return "\0" + "\1".join(str(ord(c)) for c in printable(text)) + "\0"

    def sum(self, terms: Iterable[tuple[float, str]]) -> str:
        parts = []
        for k, (weight, symbol) in enumerate(term for term in terms if abs(term[0]) > _NEGLIGIBLE):
            factor = f"{abs(weight):.4g}"
            if symbol:
                factor = "" if factor == "1" else f"{factor}·"
            starts_line = k > 0 and k % _TERMS_A_LINE == 0
            wrap = "\n" if starts_line else ""
            parts.append(f"{wrap}{'−' if weight < 0 else '+'} {factor}{symbol}")
        return " ".join(parts).removeprefix("+ ") or "0"

    def render(self) -> str:
        parts = [re.sub("\0(.*?)\0", self._words, part) for part in self.parts]
        if self.format == "text":
            parts = [p if "\n" in p or p.startswith(" ") else textwrap.fill(p, 100) for p in parts]
        body = "\n\n".join(parts)
        if self.format != "latex":
            return body + "\n"
        packages = "\\documentclass{article}\n\\usepackage{amsmath}\n\\allowdisplaybreaks\n"
        return f"{packages}\\begin{{document}}\n\n{body}\n\n\\end{{document}}\n"

    def _math(self, text: str) -> str:
        if self.format == "text":
            return re.sub(r"_\{(.*?)\}", r"[\1]", text).replace("\n", "\n        ")
        return re.sub(r"\b(max|min)\b", r"\\\1 ", text.translate(str.maketrans(_SIGNS)))

    def _words(self, found: re.Match[str]) -> str:
        text = "".join(chr(int(code)) for code in found[1].split("\1") if code)
        if self.format == "text":
            return text
        # Anything that TeX or Markdown could act on is given by its number.
        safe = re.sub(
            r"[^\w ./:,=?()+-]|_",
            lambda m: rf'\char"{ord(m[0]):X}{{}}' if m[0].isascii() else m[0],
            text,
        )
        return rf"\texttt{{{safe}}}"
