"""The checkers of the lessons' exercises. They give the answers away, so they are kept apart.

Each takes what a student entered, and says what is wrong with it. No answer is run as code.
"""

import re
from typing import Any, NamedTuple

import numpy as np

import pr_models as pr

#: Students type their numbers, so three decimals must do.
TYPED = 5e-4


class Verdict(NamedTuple):
    correct: bool
    text: str


def _right(comment: str) -> Verdict:
    return Verdict(True, f"✓ **Right.** {comment}")


def _wrong(hint: str) -> Verdict:
    return Verdict(False, f"✗ **Not yet.** {hint}")


def _number(word: str) -> float:
    numerator, is_fraction, denominator = word.partition("/")
    return float(numerator) / float(denominator) if is_fraction else float(numerator)


def _numbers(answer: Any, count: int) -> Any:
    """So many finite decimals or fractions, read from a text; or None."""
    words = re.findall(r"[^\s,;()\[\]]+", str(answer).replace("−", "-"))
    try:
        numbers = np.array([_number(word) for word in words])
    except (ValueError, ZeroDivisionError):
        return None
    return numbers if len(numbers) == count and np.isfinite(numbers).all() else None


def _near(numbers: Any, wanted: Any) -> bool:
    return bool(np.abs(numbers - wanted).max() <= TYPED)


def halfway_row(answer: Any, first: Any, second: Any) -> Verdict:
    row = _numbers(answer, 3)
    if row is None:
        return _wrong("Give three numbers, such as 0.2, 0.5, 0.3.")
    measure = (pr.to_occupation(first) + pr.to_occupation(second)) / 2
    if _near(row, pr.to_transitions(measure)[0]):
        return _right("Each matrix is weighted by how often it visits page 0, so $A$ counts more.")
    if _near(row, measure[0]):
        return _wrong("That is row 0 of $\\rho$. One more step leads from it to $P$.")
    if abs(row.sum() - 1) > 3 * TYPED or row.min() < 0:
        return _wrong("A row of $P$ is nonnegative, and sums to 1.")
    if _near(row, (first[0] + second[0]) / 2):
        return _wrong("That is the midpoint in $P$. Which of the two curves above is straight?")
    return _wrong(
        "The PageRank is not halfway. Start from $\\rho_{0j} = \\pi_0 P_{0j}$ for $A$ and $B$."
    )


def mixture_of_vertices(answer: Any, vertices: Any, wanted: Any) -> Verdict:
    weights = _numbers(answer, len(vertices))
    if weights is None:
        return _wrong("Give eight numbers, one for each row of the table.")
    if weights.min() < 0 or abs(weights.sum() - 1) > 3 * TYPED:
        return _wrong("The weights of a convex combination are nonnegative, and sum to 1.")
    if not _near(weights @ vertices, wanted):
        found = ", ".join(f"{entry:.3f}" for entry in weights @ vertices)
        return _wrong(f"These give ({found}). Since $x_1 = x_0$, use only vertices with link 1.")
    return _right("Every point of the polytope is such a randomised choice of a set of links.")


def second_page(answer: Any, problem: pr.Problem) -> Verdict:
    page = str(answer).strip(" \"'")
    if page not in problem.graph.names:
        return _wrong("Give the number of a page, from 1 to 9.")
    order = pr.why(pr.solve(problem.replace(maximize=pr.rank("3")))).order
    if page == order[0]:
        return _wrong("That page has the highest value: it is the master page.")
    if page != order[1]:
        return _wrong("Links that must stay take clicks away from page 3. Which page has none?")
    return _right("It has no link to keep, so it can send all its clicks to page 3.")


def estimate_from_dual(answer: Any, problem: pr.Problem, bound: float) -> Verdict:
    estimate = _numbers(answer, 1)
    if estimate is None:
        return _wrong("Give one number, with a decimal point.")
    now, then = (row["value"] for row in pr.sweep(problem, "leave", [0, bound], relax=True).rows)
    if _near(estimate, then):
        return _right("The estimate is exact here, since the curve has no breakpoint on the way.")
    if _near(estimate, then - now):
        return _wrong("That is the change in the optimum. Add it to the optimum at $b = 0$.")
    if estimate[0] < now - TYPED:
        return _wrong("Lowering $b$ enlarges the feasible set, so the optimum cannot fall.")
    return _wrong("The optimum rises by the dual value times the amount by which $b$ falls.")


def least_change(answer: Any, problem: pr.Problem, objectives: dict[str, Any]) -> Verdict:
    """`answer` has a sense, the name of an objective, and a relation and a bound for page 1."""
    fields = "sense", "objective", "relation", "bound"
    if not isinstance(answer, dict) or not all(map(answer.get, fields)):
        return _wrong("Fill in all four fields.")
    bound = _numbers(answer["bound"], 1)
    if bound is None or not 0 <= bound[0] <= 1:
        return _wrong("Give the right-hand side as one number from 0 to 1.")
    rank = pr.rank("1")
    constraint = rank >= bound[0] if answer["relation"] == "≥" else rank <= bound[0]
    sense = {"maximise": "maximize", "minimise": "minimize"}[answer["sense"]]
    try:
        stated = problem.replace(
            constraints=[constraint], **{sense: objectives[answer["objective"]]}
        )
    except pr.InputError:
        return _wrong("That problem is not convex: $H$ is concave, and $D$ is convex.")
    try:
        found = pr.solve(stated)
    except pr.InfeasibleError:
        return _wrong("That problem is infeasible. Check the constraint.")
    divergence = -pr.entropy("all", "current")
    best = pr.solve(problem.replace(minimize=divergence, constraints=[rank >= 0.15]))
    reached, distance = found.evaluate(rank), max(found.evaluate(divergence), 0)
    result = f"Your optimum has $\\pi_1 = {reached:.3f}$ and $D = {distance:.5f}$."
    if reached < 0.15 - TYPED:
        return _wrong(f"{result} Page 1 needs at least 0.15.")
    if not _near(found.rank, best.rank):
        return _wrong(f"{result} A smaller change is enough for 0.15.")
    return _right(f"{result} The constraint is active: more PageRank would need a larger change.")
