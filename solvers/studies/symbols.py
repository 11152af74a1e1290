"""The user's pages and expressions as mathematics, and many like formulas as one."""

import re
import string
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from pr_models.compiled.model import Model
from pr_models.display.notation import Document
from pr_models.errors import InputError
from pr_models.language.expressions import Atom, Expression
from pr_models.problems.problem import Problem, model_of
from pr_models.web.sets import Pages, page_mask

#: Every variable and constraint is written out, so the programme must be small.
MAX_COLUMNS = 400
#: Stands for the jump where a page's label would.
JUMP = "*"
#: The letters for sets. The others have a meaning already.
_SET_LETTERS = [letter for letter in string.ascii_uppercase if letter not in "AJOPSZ"]


class Symbol(NamedTuple):
    """A letter with the labels of the pages that it belongs to."""

    letter: str
    pages: tuple[str, ...] = ()

    def text(self, varying: str | None = None) -> str:
        """If the last page is the `varying` one, it is called `j`."""
        pages = self.pages
        if pages and pages[-1] == varying and (len(pages) == 2 or self.letter == "w"):
            pages = (*pages[:-1], "j")
        return f"{self.letter}_{{{'→'.join(pages)}}}" if pages else self.letter


class Formula(NamedTuple):
    """`Σ terms relation constant`, with its `partner` on the other side of duality."""

    terms: Sequence[tuple[float, Symbol]]
    relation: str
    constant: float
    partner: Symbol


def check_size(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"the programme has about {columns:,} variables, and explain writes out at most "
            f"{MAX_COLUMNS}. Try a small example such as nine-pages, or use export."
        )


def page_labels(names: Sequence[str]) -> list[str]:
    """The pages' own names if all are short numbers, and else their numbers from 1."""
    are_short = all(re.fullmatch(r"[0-9]{1,3}", name) for name in names)
    return list(names) if are_short else [str(place + 1) for place in range(len(names))]


def mass_letter(model: Model) -> str:
    """That of the PageRank, or of the visits in a walk."""
    return "π" if model.surfer.has_one_damping else "x"


def as_set(labels: Iterable[str]) -> str:
    return f"⟨{', '.join(labels)}⟩"


def written(write: Document, formulas: Iterable[Formula]) -> list[str]:
    """Formulas that differ only in the target of a link become one, for each `j` in a set."""
    groups: dict[str, list[Formula]] = {}
    for formula in formulas:
        groups.setdefault(_line(write, formula, _target(formula)), []).append(formula)
    return [
        f"{line}\tj ∈ {as_set(_target(formula) or '' for formula in group)}"
        if len(group) > 1
        else _line(write, group[0], None)
        for line, group in groups.items()
    ]


def dual_lines(
    write: Document, rows: Sequence[Formula], costs: dict[Symbol, float], offset: float = 0.0
) -> list[str]:
    """The dual of maximising `costs` under these rows, over variables that are not negative."""
    columns: dict[Symbol, list[tuple[float, Symbol]]] = defaultdict(list)
    for row in rows:
        for weight, variable in row.terms:
            columns[variable].append((weight, row.partner))
    formulas = (Formula(columns[variable], "≥", cost, variable) for variable, cost in costs.items())
    goal = [*((row.constant, row.partner.text()) for row in rows), (offset, "")]
    return [f"min {write.sum(goal)}", *written(write, formulas)]


def _target(formula: Formula) -> str | None:
    return formula.partner.pages[1] if len(formula.partner.pages) == 2 else None


def _line(write: Document, formula: Formula, varying: str | None) -> str:
    """Negative terms go to the right side, so that every coefficient is positive."""
    terms = [(weight, symbol.text(varying)) for weight, symbol in formula.terms]
    left = write.sum((weight, text) for weight, text in terms if weight > 0)
    right = write.sum([*((-w, text) for w, text in terms if w < 0), (formula.constant, "")])
    return f"[{formula.partner.text(varying)}]\t{left} {formula.relation} {right}"


class Mathematics:
    """Writes expressions in `π`, `P` and `S`, and names the sets that they use."""

    def __init__(self, problem: Problem, write: Document, labels: list[str]) -> None:
        self.graph = problem.graph
        self.model = model_of(problem)
        self.write = write
        self.labels = np.array([*labels, JUMP], object)
        self.sets: dict[str, str] = {}

    def of(self, expression: Expression) -> str:
        terms = [
            (weight * w, text) for weight, atom in expression.terms for w, text in self._terms(atom)
        ]
        constant = expression.constant + sum(weight for weight, text in terms if not text)
        return self.write.sum([*(term for term in terms if term[1]), (constant, "")])

    def definitions(self) -> list[str]:
        return [f"{letter} = {members}" for members, letter in self.sets.items()]

    def _terms(self, atom: Atom) -> list[tuple[float, str]]:
        if atom.kind == "rank":
            pages = self.labels[:-1][page_mask(self.graph, atom.arguments[0])]
            return [(1.0, f"π_{{{page}}}") for page in pages]
        if atom.kind == "flow":
            sources, targets = map(self._set, atom.arguments)
            return [(1.0, f"Σ_{{i ∈ {sources}}} Σ_{{j ∈ {targets}}} π_{{i}}·P_{{ij}}")]
        return self._by_its_numbers(atom)

    def _by_its_numbers(self, atom: Atom) -> list[tuple[float, str]]:
        model, labels = self.model, self.labels
        reward = model.compiler.scalar(Expression(((1.0, atom),))).reward
        entries = model.action_sets.expanded().entries
        alpha, mass = model.surfer.dampings, mass_letter(model)
        on_pages = reward.page + alpha * reward.of_rows(model.fixed)
        on_links = alpha[entries.source] * reward.on_links(entries.source, entries.target)
        links = zip(on_links, labels[entries.source], labels[entries.target], strict=True)
        return [
            *((value, f"{mass}_{{{i}}}") for value, i in zip(on_pages, labels, strict=False)),
            *((weight, f"{mass}_{{{i}}}·S_{{{i}→{j}}}") for weight, i, j in links),
            (reward.constant, ""),
        ]

    def _set(self, pages: Pages) -> str:
        members = as_set(self.labels[:-1][page_mask(self.graph, pages)])
        if members not in self.sets and len(self.sets) < len(_SET_LETTERS):
            self.sets[members] = _SET_LETTERS[len(self.sets)]
        return self.sets.get(members, members)
