"""The occupation-measure LP of a small MDP and its dual, read off the programme that is solved."""

from typing import Any

import numpy as np

from pr_models.display.notation import Document
from pr_models.errors import Error, InputError
from pr_models.formulations.programme import Programme
from pr_models.mdp.problem import MDP, compiled_of
from pr_models.mdp.task import Task
from pr_models.numerics.arrays import Array
from pr_models.solvers.backends.routes import solve_with_fallbacks
from pr_models.solvers.mdp.solve import solve_mdp
from pr_models.solvers.native.mdp import MDPProgramme
from pr_models.solvers.run import Run
from pr_models.solvers.studies.symbols import Formula, Symbol, check_size, dual_lines, written

#: For each block of constraints, the letter of its multipliers and what it says.
_BLOCKS = {
    "balance": ("v", "A state is left as often as it is entered, or started in."),
    "settling": ("g", "The transient steps lead from the start to the long-run frequencies."),
}
_TOTALS = {"x": "mass", "y": "transient_mass"}
_VISITS = (
    "$x_{s,a}$ is the expected number of times that action $a$ is taken in state $s$, with any "
    "discount. The multiplier $v_{s}$ is the value of state $s$, if that is visited."
)
_AVERAGE = (
    "$x_{s,a}$ is the long-run frequency of action $a$ in state $s$, and $y_{s,a}$ counts the "
    "transient steps. The multiplier $g_{s}$ is the gain, and $v_{s}$ the bias."
)
_GOAL = (
    " Where the process ends, $x_{s}$ is the chance of arriving, and $z_{s}$ is that of staying "
    "for ever in an end component. What the start cannot reach is left out."
)
_HORIZON = " Each state has a copy for each step, whose number comes first."


def explain_mdp(given: MDP, write: Document, criterion: dict[str, Any]) -> None:
    asked = Task.of(compiled_of(given), **criterion)
    check_size(len(asked.reward) * (asked.horizon or 1))
    if asked.mdp.implicit or asked.temperature is not None:
        raise InputError("explain takes listed actions and no temperature: use to_cvxpy.")
    solution = solve_mdp(given, **criterion)
    programme = MDPProgramme(given, False, **criterion).programme
    states, pairs = _labels(asked, write)
    size = len(states)  # the programme's variables are this many times the frequencies
    variables, columns = _variables(programme, states, pairs)

    write.heading("1. The occupation-measure LP")
    about = _AVERAGE if asked.discount is None else _VISITS
    about += (_HORIZON if asked.horizon else "") + (_GOAL if asked.goal else "")
    opposite = " To minimise is to maximise the opposite." if asked.sense < 0 else ""
    write.prose(f"The objective is the {asked.criterion}.{opposite} {about}")
    write.prose("No variable is negative. Before each constraint stands its multiplier.")
    costs = {symbol: size * programme.costs[place] for place, symbol in variables.items()}
    write.formulas([f"max {write.sum((cost, symbol.text()) for symbol, cost in costs.items())}"])
    answer = solve_with_fallbacks(programme, Run())
    if answer.point is None:
        raise Error("HiGHS cannot solve this programme, though solve_mdp can: use export.")
    numbers = {symbol: answer.point[place] / size for place, symbol in variables.items()}
    blocks = [(name, *_BLOCKS[name], states) for name in _BLOCKS if name in programme.rows]
    for k, constraint in enumerate(asked.constraints, 1):
        blocks.append((f"limit{k}", "λ", "Your constraint:", [write.name(constraint.name)]))
    rows = []
    for name, letter, meaning, labels in blocks:
        equations = programme.rows[name]
        formulas = []
        for k, weights in enumerate(programme.fit(equations.matrix) @ columns):
            terms = [
                (weights[place], symbol) for place, symbol in variables.items() if weights[place]
            ]
            if terms or equations.bound[k]:
                dual = Symbol(letter, (labels[k],))
                numbers[dual] = size * answer.duals[name][k] + 0.0
                relation = "=" if equations.equality else "≤"
                formulas.append(Formula(terms, relation, equations.bound[k] / size, dual))
        write.prose(meaning)
        write.formulas(written(write, formulas))
        rows += formulas

    write.heading("2. The dual: the Bellman inequalities")
    write.prose(
        "Each variable gives a constraint. The multiplier of an inequality is not negative."
    )
    write.formulas(dual_lines(write, rows, costs))
    write.heading("3. The solution, and the way back to a policy")
    write.prose(
        f"The optimum is ${asked.sense * solution.value + 0.0:.8g}$. A state that is visited takes "
        "each action with the probability $x_{s,a} / Σ_{b} x_{s,b}$. HiGHS finds these variables "
        "and multipliers, and the others are 0."
    )
    write.formulas(f"{symbol.text()} = {x:.6g}" for symbol, x in numbers.items() if x)


def _variables(
    programme: Programme, states: list[str], pairs: list[str]
) -> tuple[dict[int, Symbol], Array]:
    """The symbol of each column that is shown; and a matrix that puts the sum over its actions in
    place of each state's total frequency."""
    columns = np.eye(programme.width)
    symbols = {}
    for name, block in programme.variables.items():
        if name in _TOTALS:
            columns[:, block.places] += programme[_TOTALS[name]][block.keys[0]].toarray().T
            for k in np.flatnonzero(block.upper).tolist():
                symbols[block.start + k] = Symbol(name, (pairs[k],))
        elif name == "stay":
            for place, state in enumerate(block.keys[0], block.start):
                symbols[place] = Symbol("z", (states[state],))
    return symbols, columns


def _labels(task: Task, write: Document) -> tuple[list[str], list[str]]:
    """Of the programme's states, and of its pairs of a state and an action."""
    mdp = task.mdp
    states = [mdp.states.text(state) for state in range(len(mdp))]
    ends = mdp.is_terminal if task.goal is None else task.goal.terminal
    pairs = [
        states[state] if ends[state] else f"{states[state]}, {mdp.actions.text(action)}"
        for state, action in zip(mdp.state, mdp.action, strict=True)
    ]
    if task.horizon is not None:
        states = [*(f"{step}: {text}" for step in range(task.horizon) for text in states), "end"]
        pairs = [*(f"{step}: {text}" for step in range(task.horizon) for text in pairs), "end"]
    return list(map(write.name, states)), list(map(write.name, pairs))
