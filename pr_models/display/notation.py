"""One document of prose and formulas, set as plain text, Markdown or LaTeX."""

import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field

from pr_models.display.formatting import printable
from pr_models.display.graph_picture import graph_picture

_SIGNS = {
    "π": r"\pi ", "ρ": r"\rho ", "α": r"\alpha ", "λ": r"\lambda ", "Σ": r"\sum ", "≤": r"\le ",
    "≥": r"\ge ", "·": r"\,", "→": r"\to ", "−": "-", "∈": r"\in ", "⟨": r"\{", "⟩": r"\}",
    "ᵀ": r"^{\top}", "\t": r"\quad ",
}  # fmt: skip
#: In plain text. `⟨…⟩` stands for the braces of a set, since those of `X_{…}` are taken.
_PLAIN = {"⟨": "{", "⟩": "}", "\t": "   "}
_ACCENTED = "àáâãäåæçèéêëìíîïñòóôõöøùúûüýÿßÀÁÂÄÅÇÈÉÊÑÖØÜ"
_LATEX_HEAD = r"""\documentclass{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath}
\usepackage{tikz}
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\setlength{\parskip}{3pt}
\setlength{\jot}{1pt}
"""
#: A smaller coefficient is taken for rounding error, and its term is not printed.
_NEGLIGIBLE = 1e-14


@dataclass(eq=False)
class Document:
    """In prose, formulas stand between dollars. In both, `X_{…}` is a subscript, `«…»` holds words,
    and a tab is a gap."""

    format: str
    terms_a_line: int = 9
    parts: list[str] = field(default_factory=list)

    def heading(self, text: str) -> None:
        styles = {
            "text": f"{text}\n{'-' * len(text)}",
            "markdown": f"## {text}",
            "latex": rf"\subsection*{{{text}}}",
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

    def picture(self, labels: list[str], links: list[tuple[int, int]], marked: list[bool]) -> None:
        """A graph. The labels must be plain letters and digits."""
        self.parts.append(graph_picture(self.format, labels, links, marked))

    def name(self, text: str) -> str:
        """The user's words, safe inside a formula. They are held as code points until the end."""
        return "\0" + "\1".join(str(ord(c)) for c in printable(text)) + "\0"

    def sum(self, terms: Iterable[tuple[float, str]]) -> str:
        """Terms with the same coefficient share it. A term with no symbol is a number."""
        groups: dict[tuple[str, bool, bool], list[str]] = {}
        for weight, symbol in terms:
            if abs(weight) > _NEGLIGIBLE:
                groups.setdefault((f"{abs(weight):.4g}", weight < 0, not symbol), []).append(symbol)
        pieces = []
        for (factor, is_negative, is_number), symbols in groups.items():
            sign = "−" if is_negative else "+"
            if is_number or factor == "1":
                pieces += [f"{sign} {symbol or factor}" for symbol in symbols]
            elif len(symbols) == 1:
                pieces.append(f"{sign} {factor}·{symbols[0]}")
            else:
                pieces += [f"{sign} {factor}·({symbols[0]}", *(f"+ {s}" for s in symbols[1:])]
                pieces[-1] += ")"
        lines = (
            pieces[k : k + self.terms_a_line] for k in range(0, len(pieces), self.terms_a_line)
        )
        return "\n".join(map(" ".join, lines)).removeprefix("+ ") or "0"

    def render(self) -> str:
        parts = [re.sub("\0(.*?)\0", self._words, part) for part in self.parts]
        if self.format == "text":
            parts = [p if "\n" in p or p.startswith(" ") else textwrap.fill(p, 100) for p in parts]
        body = "\n\n".join(parts)
        if self.format != "latex":
            return body + "\n"
        return f"{_LATEX_HEAD}\\begin{{document}}\n\n{body}\n\n\\end{{document}}\n"

    def _math(self, text: str) -> str:
        if self.format == "text":
            text = re.sub(r"_\{(.*?)\}", r"[\1]", text).replace("\n", "\n        ")
            return re.sub("«(.*?)»", r"\1", text).translate(str.maketrans(_PLAIN))
        text = re.sub("«(.*?)»", r"\\text{\1}", text)
        return re.sub(r"\b(max|min)(?![a-z])", r"\\\1 ", text.translate(str.maketrans(_SIGNS)))

    def _words(self, found: re.Match[str]) -> str:
        text = "".join(chr(int(code)) for code in found[1].split("\1") if code)
        if self.format == "text":
            return text
        return rf"\texttt{{{re.sub(r'[^A-Za-z0-9 ./:,=?()+-]', self._character, text)}}}"

    def _character(self, found: re.Match[str]) -> str:
        """What TeX or Markdown could act on, or pdfLaTeX lacks, is given by its number."""
        if found[0].isascii():
            return rf'\char"{ord(found[0]):X}{{}}'
        is_known = found[0].isalpha() and (self.format != "latex" or found[0] in _ACCENTED)
        return found[0] if is_known else f"(U+{ord(found[0]):04X})"
