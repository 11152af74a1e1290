"""The reformulation of a small problem, step by step, read off the programme that is solved."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from pr_models.display.notation import Document
from pr_models.display.terminal import for_terminal
from pr_models.errors import InputError, one_of
from pr_models.formulations.coupling import formulate
from pr_models.numerics.arrays import Sparse, sample
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.results.solution import Solution, strategy_of
from pr_models.solvers.solve import solve
from pr_models.web.graph import matrices_of

#: Every variable and constraint is written out, so the programme must be small.
MAX_COLUMNS = 400
_SYMBOLS = {"mass": "π", "dangling": "d", "flow": "f", "unit": "u"}
_LIFTED = {
    "outflow": "A row adds up to 1, so a page's flows add up to its rank.",
    "uniform": "A facultative link carries at most the flow $u_{i}$ of an obligatory one. "
    "This is the polytope of uniform transitions.",
    "min_links": "A page has enough links.",
    "max_links": "A page has not too many links.",
    "max_added": "A page gets not too many new links.",
    "max_removed": "A page keeps enough of its links.",
    "skeleton": "Each link keeps its least share.",
    "max_share": "Each link stays below its greatest share.",
    "row": "Each page's own inequalities hold.",
    "row_eq": "Each page's own equations hold.",
}


def explain(problem: Problem, format: str = "text") -> str:
    """From the non-convex problem to the programme, its dual, and back to links.

    `format` is "text", "markdown" or "latex".
    """
    model = model_of(problem)
    if model.nonlinear or model.has_counts:
        raise InputError("explain takes linear problems: leave out concave terms and counts.")
    model.refuse_beyond_the_paper("explain")
    columns = model.surfer.size + model.action_sets.candidates
    if columns > MAX_COLUMNS:
        raise InputError(
            f"the programme has about {columns:,} variables, and explain writes out at most "
            f"{MAX_COLUMNS}. Try a small example such as nine-pages, or use export."
        )
    story = _Story(problem, Document(one_of("format", format, ["text", "markdown", "latex"])))
    solution = solve(problem, "lp", relax=bool(model.couplings))
    story.original()
    story.primal(solution)
    story.dual(solution)
    story.way_back(solution)
    text = story.document.render()
    return for_terminal(text) if format == "text" else text


class _Story:
    """The programme's variables are `n` times the probabilities; they are shown unscaled."""

    def __init__(self, problem: Problem, document: Document) -> None:
        self.problem = problem
        self.document = document
        self.n = len(problem.graph)
        self.formulation = formulate(model_of(problem))
        self.programme = programme = self.formulation.programme
        self.names = [document.name(name) for name in programme.names]
        self.symbols = [
            self._symbol(_SYMBOLS[name], label)
            for name, block in programme.variables.items()
            for label in programme.labels(block.keys)
        ]

    def original(self) -> None:
        write = self.document
        problem = self.problem
        rows = matrices_of(self.problem.graph).shares
        write.heading("1. The problem in ranks and transitions")
        write.prose(
            f"Surfers follow a link with probability $α = {problem.damping:g}$, and otherwise "
            f"teleport by $z$. From a page with no link they jump by $Z$. Today the rows of the "
            f"link-following matrix $S$ are:"
        )
        targets = [f"e_{{{name}}}" for name in self.names[:-1]] + ["Z"]
        write.formulas(
            f"S_{{{self.names[i]}}} = {self._row(rows[[i]], targets)}" for i in range(self.n)
        )
        pages = ", ".join(self.names[page] for page in model_of(problem).action_sets.rules.page)
        write.prose(f"The rows of ${pages}$ may change. The problem is:")
        rules = (write.name(f"{name}: {rule}") for name, rule in problem.constraints.items())
        goal = f"{'max' if sense_of(problem) > 0 else 'min'} {write.name(repr(problem.objective))}"
        write.formulas([goal, "π = π·P", "P = α·S + (1 − α)·e·z", *rules])
        write.prose("Both $π$ and $P$ are unknown, and they are multiplied, so this is not convex.")
        write.heading("2. The change of variables")
        write.prose(
            "The occupation measure $ρ_{ij} = π_{i}·P_{ij}$ says how often surfers move from one "
            "page to another. It determines $π$ as its row sums, and $P$ by division. Only its "
            "part on controlled links is free, so the variables are the ranks, the flows $f_{i→j} "
            "= π_{i}·S_{ij}$ on those links, and the flow $d$ of all jumps:"
        )
        write.formulas(
            ["ρ_{ij} = α·f_{i→j} + α·Z_{j}·f_{i→" + self.names[-1] + "} + (1 − α)·z_{j}·π_{i}"]
        )

    def primal(self, solution: Solution) -> None:
        write, rows = self.document, self.programme.rows
        write.heading("3. The flow polytope")
        write.prose("What leaves a page equals what arrives, by link, jump or teleportation:")
        write.formulas([*self._block("balance"), *self._block("jumps")])
        write.heading("4. Each page's constraints, lifted")
        write.prose(
            "A linear constraint on a row of $S$, multiplied by that page's rank, is linear in the "
            "flows."
        )
        for name in filter(rows.__contains__, _LIFTED):
            write.prose(_LIFTED[name])
            write.formulas(self._block(name))
        write.heading("5. The linear programme")
        count = sum(len(block.bound) for block in rows.values())
        size = f"{self.programme.width} non-negative variables and {count} constraints"
        flipped = " To minimise is to maximise the opposite." if sense_of(self.problem) < 0 else ""
        write.prose(f"With the constraints above, this has {size}.{flipped}")
        objective = [
            *zip(self.n * self.programme.costs, self.symbols, strict=True),
            (self.programme.offset, ""),
        ]
        coupling = (
            line for name in rows if name.startswith("coupling") for line in self._block(name)
        )
        write.formulas([f"max {write.sum(objective)}", *coupling])
        write.prose(f"HiGHS finds the optimum ${sense_of(self.problem) * solution.value:.8g}$, at:")
        write.formulas(
            f"π_{{{name}}} = {rank:.4g}"
            for name, rank in zip(self.names, solution.rank, strict=False)
        )

    def dual(self, solution: Solution) -> None:
        write, programme = self.document, self.programme
        write.heading("6. Its dual is the Bellman equation")
        write.prose(
            "Give each balance equation a price $w$, the jumps a price $J$, and the other "
            "constraints prices $y$, which cannot be negative on an inequality. Each variable then "
            "gives one constraint:"
        )
        prices = self._dual_symbols()
        blocks = [programme.fit(block.matrix) for block in programme.rows.values()]
        columns = sp.vstack(blocks).T.tocsr()
        bounds = np.concatenate([block.bound for block in programme.rows.values()]) / self.n
        lines = [f"min {write.sum([*zip(bounds, prices, strict=True), (programme.offset, '')])}"]
        uppers = np.concatenate([block.upper for block in programme.variables.values()])
        lines += [
            f"{self._row(columns[[k]], prices)} ≥ {self.n * programme.costs[k] + 0.0:.4g}"
            for k in np.flatnonzero(uppers)
        ]
        write.formulas(lines)
        write.prose(
            "Choosing the $y$ of each page's own constraints as well as possible leaves "
            "$w_{i} = max_{s} (r_{i}(s) + α·s·w)$, over that page's admissible rows $s$, with any "
            "coupling constraints priced into the reward $r$. Its solution is the mean reward "
            "before teleportation:"
        )
        write.formulas(
            f"w_{{{name}}} = {value:.6g}"
            for name, value in zip(self.names, solution.certificate.bias, strict=False)
        )
        write.prose(
            f"It proves that no strategy gets more than "
            f"${sense_of(self.problem) * solution.bound:.8g}$ in the programme."
        )

    def way_back(self, solution: Solution) -> None:
        write, entries = self.document, self.formulation.lifted.action_sets.entries
        write.heading("7. The way back to links")
        write.prose("Each share is a flow divided by its page's rank, $S_{ij} = f_{i→j} / π_{i}$:")
        shares = sample(strategy_of(solution), entries.source, entries.target)
        positive = shares > 0
        used = zip(
            entries.source[positive], entries.target[positive], shares[positive], strict=True
        )
        write.formulas(
            f"S_{{{self.names[i]}→{self.names[j]}}} = {solution.rank[i] * s:.4g} / "
            f"{solution.rank[i]:.4g} = {s:.4g}"
            for i, j, s in used
        )
        result = f"The result: {solution.changes}."
        if solution.relaxed:
            result += " Under coupling constraints a page may mix sets of links; solve rounds them."
        write.prose(result)

    def _dual_symbols(self) -> list[str]:
        """The symbol of each row's price: `w` for a balance, `J` for the jumps, or else a `y`."""
        symbols = []
        numbered = 0
        for name, block in self.programme.rows.items():
            for label in self.programme.labels(block.keys):
                if name == "balance":
                    symbols.append(self._symbol("w", label))
                elif name == "jumps":
                    symbols.append("J")
                else:
                    numbered += 1
                    symbols.append(f"y_{{{numbered}}}")
        return symbols

    def _block(self, name: str) -> Iterator[str]:
        block = self.programme.rows[name]
        for k, bound in enumerate(block.bound / self.n):
            row = block.matrix[[k]]
            terms = [
                (weight, self.symbols[j]) for weight, j in zip(row.data, row.indices, strict=True)
            ]
            left = [(weight, symbol) for weight, symbol in terms if weight > 0]
            right = [(-weight, symbol) for weight, symbol in terms if weight < 0]
            sides = map(self.document.sum, (left, [*right, (bound, "")]))
            yield (" = " if block.equality else " ≤ ").join(sides)

    def _row(self, row: Sparse, symbols: list[str]) -> str:
        return self.document.sum(
            (weight, symbols[j]) for weight, j in zip(row.data, row.indices, strict=True)
        )

    def _symbol(self, letter: str, label: tuple[str, ...]) -> str:
        return f"{letter}_{{{'→'.join(map(self.document.name, label))}}}" if label else letter
