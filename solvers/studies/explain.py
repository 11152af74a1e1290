"""The reformulation of a small problem, step by step, read off the programme that is solved."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from pr_models.display.notation import Document
from pr_models.display.terminal import for_terminal
from pr_models.errors import InputError, one_of
from pr_models.formulations.coupling import formulate, linear
from pr_models.mdp.problem import MDP, is_mdp
from pr_models.numerics.arrays import Array, Sparse
from pr_models.problems.problem import Problem, as_problem, model_of, sense_of
from pr_models.results.solution import Solution, chain_of, strategy_of
from pr_models.solvers.solve import solve
from pr_models.solvers.studies.mdp.explain import explain_mdp
from pr_models.solvers.studies.symbols import (
    JUMP,
    Formula,
    Mathematics,
    Symbol,
    as_set,
    check_size,
    dual_lines,
    mass_letter,
    page_labels,
    written,
)
from pr_models.web.graph import matrices_of

_NUMBERS_PER_LINE = 5
_NAMED_TERMS_PER_LINE = 3
_VARIABLES = {"dangling": "d", "flow": "f", "unit": "u"}
#: For each block of constraints, the letter of its multipliers and what it says.
_CONSTRAINTS = {
    "balance": ("w", "A page's rank is what arrives by link, by jump and by teleportation."),
    "jumps": ("J", "All jumps add up to $d$."),
    "outflow": ("m", "A transition row adds up to 1, so a page's flows add up to its rank."),
    "uniform": (
        "y",
        "A link that may come or go carries at most $u_{i}$. This is the convex hull of the page's "
        "discrete choices, the polytope of uniform transitions (Theorem 1).",
    ),
    "min_links": ("g", "A page has enough links."),
    "max_links": ("h", "A page does not have too many links."),
    "max_added": ("k", "A page does not get too many new links."),
    "max_removed": ("l", "A page keeps enough of its links."),
    "max_changed": ("c", "A page does not change too many links."),
    "skeleton": ("p", "Each link keeps its least share."),
    "max_share": ("q", "Each link stays below its greatest share."),
    "row": ("t", "Each page's own inequalities hold."),
    "row_eq": ("v", "Each page's own equations hold."),
}
_WALKS = (
    "Your walks end, so each page has its own damping $α_{i}$, which is 0 at a goal. Let $x_{i}$ "
    "be the expected visits to page $i$ in one walk that starts by $z$. The programme and its dual "
    "then hold with $x$ in place of $π$, $α_{i}$ in place of $α$, and $z$ in place of $(1 − α)·z$. "
    "So the balance of page $j$ is $x_{j} = z_{j} + Σ_{i} α_{i}·f_{ij}$, and the dual minimises "
    "$z·w$. Below, a page's rank means $x_{i}$, and teleportation the start of a walk."
)
_RELATIONS = {"<=": "≤", ">=": "≥", "==": "="}


def explain(problem: Problem | MDP, format: str = "text", **criterion: Any) -> str:
    """From the non-convex problem to the linear programme, its dual, and back to links.

    The general form comes first, and then the problem's own pages and numbers. For an `MDP`, it
    is the occupation-measure LP, its dual and their solution.

    Args:
        format: "text", "markdown" or "latex". The last is a whole document, which needs TikZ.
        criterion: for an `MDP`, the keywords of `solve_mdp` that state the task.

    Example:
        >>> text = pr.explain(pr.instances.load("two-pages"), "markdown")
        >>> text.splitlines()[0]
        '## 1. The problem, in general'
    """
    one_of("format", format, ["text", "markdown", "latex"])
    if is_mdp(problem, criterion):
        document = Document(format, terms_a_line=_NAMED_TERMS_PER_LINE)
        explain_mdp(problem, document, criterion)
    else:
        document = Document(format)
        _explain_problem(as_problem(problem), document)
    text = document.render()
    return for_terminal(text) if format == "text" else text


def _explain_problem(problem: Problem, document: Document) -> None:
    model = model_of(problem)
    if model.nonlinear or model.needs_binaries:
        raise InputError(
            "explain takes linear problems: leave out concave terms, counts and choices."
        )
    model.refuse_beyond_the_paper("explain")
    check_size(model.surfer.size + model.action_sets.candidates)
    _write_general_form(document)
    if not model.surfer.has_one_damping:
        document.prose(_WALKS)
    example = _Example(problem, document)
    example.statement()
    example.primal()
    example.dual()
    example.solution(solve(problem, "lp", relax=bool(model.couplings)))


def _write_general_form(write: Document) -> None:
    """The reformulation in matrices, the same for any problem (Propositions 1, 2 and 11)."""
    write.heading("1. The problem, in general")
    write.prose(
        "Row $S_{i}$ of the matrix $S$ says how the surfers on page $i$ divide over its links. A "
        "page with no link has the row $Z$, the dangling vector: its surfers jump. A surfer "
        "follows $S$ with probability $α$, the damping, and otherwise teleports by the row vector "
        "$z$. With $e$ a column of ones, surfers move by the matrix $P$ below, and the row vector "
        "$π$ of their long-run shares is the PageRank. A step from page $i$ earns $r_{i}$, and "
        "$r_{ij}$ more if it follows $S$ to page $j$. Each row is chosen from a polytope that is "
        "given by a matrix $A_{i}$ and a vector $b_{i}$; on a page that may not change, this is a "
        "single point."
    )
    write.formulas(
        [
            "max Σ_{i} π_{i}·(r_{i} + α·Σ_{j} S_{ij}·r_{ij})\t«over »π« and »S«, subject to»",
            "π = π·P,\tπ·e = 1,\tP = α·S + (1 − α)·e·z,\tS·e = e,\tA_{i}·S_{i}ᵀ ≤ b_{i}.",
        ]
    )
    write.prose("The unknowns $π$ and $S$ are multiplied, so this problem is not convex.")
    write.heading("2. The change of variables")
    write.prose(
        "The occupation measure $ρ_{ij} = π_{i}·P_{ij}$ says how often surfers move from $i$ to "
        "$j$. It equals $α·f_{ij} + (1 − α)·π_{i}·z_{j}$, where $f_{ij} = π_{i}·S_{ij}$ is called "
        "the flow. Take $π$ and the matrix $f$ as the unknowns, and multiply each page's "
        "constraints by its rank. The result is a linear programme, and $S_{ij} = f_{ij} / π_{i}$ "
        "leads back."
    )
    write.formulas(
        [
            "max Σ_{i} r_{i}·π_{i} + α·Σ_{ij} r_{ij}·f_{ij}\t"
            "«over »π ≥ 0« and »f ≥ 0«, subject to»",
            "π = α·eᵀ·f + (1 − α)·z,\tf·e = πᵀ,\tA_{i}·f_{i}ᵀ ≤ b_{i}·π_{i}.",
        ]
    )
    write.prose(
        "The first equation is the balance of each page. Further linear constraints on $π$ and "
        "$f$, which couple the pages, can simply be added."
    )
    write.heading("3. The dual is the Bellman equation")
    write.prose(
        "Give the balance of page $i$ the multiplier $w_{i}$, and let $s$ run over that page's "
        "admissible rows. The dual minimises $(1 − α)·z·w$, and its solution satisfies"
    )
    write.formulas(["w_{i} = r_{i} + α·max_{s} Σ_{j} s_{j}·(r_{ij} + w_{j})."])
    write.prose(
        "So $w$ is the value function: the expected total reward from each page before "
        "teleportation. A coupling constraint's cost, times its multiplier, is taken off the "
        "reward."
    )


class _Example:
    """The programme's variables are `n` times the probabilities; they are shown unscaled."""

    def __init__(self, problem: Problem, write: Document) -> None:
        self.problem = problem
        self.model = model_of(problem)
        self.write = write
        self.n = len(problem.graph)
        self.labels = [*page_labels(problem.graph.names.tolist()), JUMP]
        self.formulation = formulate(self.model)
        self.programme = replace(self.formulation.programme, names=self.labels)
        letters = {"mass": mass_letter(self.model), **_VARIABLES}
        self.variables = [
            symbol
            for name, block in self.programme.variables.items()
            for symbol in self._symbols(letters[name], block.keys)
        ]
        self.costs = dict(zip(self.variables, self.n * self.programme.costs, strict=True))
        self.blocks = {n: list(self._rows(n)) for n in _CONSTRAINTS if n in self.programme.rows}
        self.couplings = list(self._couplings())

    def statement(self) -> None:
        write = self.write
        problem = self.problem
        surfer = self.model.surfer
        write.heading("4. Your problem")
        pages = self.labels[:-1]
        controlled = self.model.action_sets.controlled[:-1]
        marked = "pages in brackets" if write.format == "text" else "shaded pages"
        write.prose(f"These are today's links. The {marked} may change.")
        weights = matrices_of(problem.graph).weights
        links = zip(*(ends.tolist() for ends in weights.nonzero()), strict=True)
        write.picture(pages, list(links), controlled.tolist())
        if pages != list(problem.graph.names):
            write.prose("The pages are numbered:")
            write.formulas(
                f"{k}:\t{write.name(n)}" for k, n in zip(pages, problem.graph.names, strict=True)
            )
        damping = ", ".join(f"{alpha:g}" for alpha in surfer.dampings)
        damping = f"{surfer.damping:g}" if surfer.has_one_damping else f"({damping})"
        given = [f"α = {damping}", self._vector("z", surfer.teleport)]
        is_usual = np.array_equal(surfer.dangling, surfer.teleport)
        given.append("Z = z" if is_usual else self._vector("Z", surfer.dangling))
        maths = Mathematics(problem, write, pages)
        lines = [f"{'max' if sense_of(problem) > 0 else 'min'} {maths.of(problem.objective)}"]
        for name, rule in problem.constraints.items():
            sides = f"{maths.of(rule.left)} {_RELATIONS[rule.sense]} {maths.of(rule.right)}"
            lines.append(f"{write.name(name)}:\t{sides}")
        write.prose(f"From here on, the target ${JUMP}$ stands for the jump. The problem is:")
        write.formulas([",\t".join(given), *maths.definitions(), *lines])

    def primal(self) -> None:
        write = self.write
        write.heading("5. Your linear programme")
        unit = (
            " Discrete links share a page's surfers in proportion to their weights, so $u_{i}$ is "
            "the flow on a link of weight 1 that page $i$ must keep, or would have."
        )
        write.prose(
            "The flows of a fixed page are multiples of its rank, and need no variables. The "
            "others are written $f_{i→j}$, and $d$ is the flow of all jumps."
            f"{unit if self.model.discrete else ''} No variable is negative."
            f"{' To minimise is to maximise the opposite.' if sense_of(self.problem) < 0 else ''}"
        )
        terms = [(cost, symbol.text()) for symbol, cost in self.costs.items()]
        terms.append((self.programme.offset, ""))
        write.formulas([f"max {write.sum(terms)}"])
        write.prose("Before each constraint stands the name of its multiplier in the dual.")
        for name, formulas in self.blocks.items():
            write.prose(_CONSTRAINTS[name][1])
            write.formulas(written(write, formulas))
        if self.couplings:
            write.prose("Your constraints couple the pages. In their order:")
            write.formulas(written(write, self.couplings))

    def dual(self) -> None:
        write = self.write
        write.heading("6. Your dual")
        write.prose(
            "The multiplier of an inequality is not negative. Each variable of the programme, "
            "which stands before it, gives one constraint."
        )
        rows = [*(row for block in self.blocks.values() for row in block), *self.couplings]
        every = zip(self.costs.items(), self.programme.upper, strict=True)
        costs = {variable: cost for (variable, cost), upper in every if upper}
        write.formulas(dual_lines(write, rows, costs, self.programme.offset))

    def solution(self, solution: Solution) -> None:
        write = self.write
        sense = sense_of(self.problem)
        write.heading("7. The solution, and the way back to links")
        write.prose(
            f"HiGHS finds the value ${sense * solution.value:.8g}$. The dual solution proves that "
            f"no choice gets more than ${sense * solution.bound:.8g}$."
        )
        duals = [f"λ_{{{k}}} = {dual:.4g}" for k, dual in enumerate(solution.certificate.prices, 1)]
        ranks = self._values(mass_letter(self.model), chain_of(solution).rank)
        bias = self._values("w", solution.certificate.bias)
        write.formulas([*_lines(ranks), *_lines(bias), *_lines(duals)])
        write.prose("Dividing each flow by its page's rank gives the new transition rows:")
        strategy = strategy_of(solution)
        rows = (self._shares(page, strategy[[page]]) for page in self.model.action_sets.rules.page)
        write.formulas(line for row in rows for line in _lines(row))
        mixed = " Under coupling constraints a page may mix sets of links; solve rounds them."
        write.prose(f"The result: {solution.changes}.{mixed if solution.relaxed else ''}")

    def _rows(self, name: str) -> Iterator[Formula]:
        block = self.programme.rows[name]
        keys = block.keys
        if name in ("row", "row_eq"):
            keys = (np.array([f"{self.labels[i]},{k}" for i, k in zip(*keys, strict=True)]),)
        for k, dual in enumerate(self._symbols(_CONSTRAINTS[name][0], keys)):
            terms = self._terms(block.matrix[[k]])
            yield Formula(terms, "=" if block.equality else "≤", block.bound[k] / self.n, dual)

    def _couplings(self) -> Iterator[Formula]:
        """In the user's own units; the programme scales them."""
        for k, coupling in enumerate(self.model.couplings, 1):
            row, constant = linear(self.formulation, coupling.excess.reward)  # type: ignore[union-attr]
            relation = "=" if coupling.equality else "≤"
            yield Formula(self._terms(self.n * row), relation, -constant, Symbol("λ", (str(k),)))

    def _terms(self, row: Sparse) -> list[tuple[float, Symbol]]:
        return [(w, self.variables[j]) for w, j in zip(row.data, row.indices, strict=True)]

    def _symbols(self, letter: str, keys: tuple[Array, ...]) -> list[Symbol]:
        return [Symbol(letter, pages) for pages in self.programme.labels(keys)]

    def _vector(self, letter: str, values: Array) -> str:
        if np.ptp(values) == 0:
            return f"{letter}_{{j}} = 1 / {self.n}"
        return f"{letter} = ({', '.join(f'{value:.3g}' for value in values)})"

    def _values(self, letter: str, values: Array) -> list[str]:
        return [f"{letter}_{{{k}}} = {v:.4g}" for k, v in zip(self.labels, values, strict=False)]

    def _shares(self, page: int, row: Sparse) -> list[str]:
        targets: dict[str, list[str]] = {}
        for share, target in zip(row.data, row.indices, strict=True):
            targets.setdefault(f"{share:.4g}", []).append(self.labels[target])
        source = self.labels[page]
        return [
            f"S_{{{source}→j}} = {share}« for »j ∈ {as_set(ends)}"
            if len(ends) > 1
            else f"S_{{{source}→{ends[0]}}} = {share}"
            for share, ends in targets.items()
        ]


def _lines(listed: list[str]) -> list[str]:
    starts = range(0, len(listed), _NUMBERS_PER_LINE)
    return [",\t".join(listed[k : k + _NUMBERS_PER_LINE]) for k in starts]
