"""The search for whole links, beside plain exact greedy; and its value as a budget grows."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import pr_models as pr
from benchmarks.time_scale import timed

#: The pages and the seed of each generated graph.
GRAPHS = (300, 1), (1_200, 2)
KINDS = "budget", "changes", "floors", "max-min"
BUDGETS = 1, 2, 3, 5, 8, 12, 20, 30, 49, 50, 51, 75, 100, 101, 150, 200
DAMPING = 0.85


def plain_greedy(
    web: pr.Graph, links: np.ndarray, budget: int, score: Callable[[np.ndarray], np.ndarray]
) -> float:
    """Switch the link with the best score, on a dense inverse. Scores are compared row by row."""
    weights, n = web.to_scipy().toarray(), len(web)
    degree = weights.sum(axis=1)
    shares = np.where(degree[:, None] > 0, weights / np.maximum(degree, 1)[:, None], 1 / n)
    inverse = np.linalg.inv(np.eye(n) - DAMPING * shares)
    rank = (1 - DAMPING) * inverse.mean(axis=0)
    for _ in range(min(budget, len(links))):
        source, target = links.T
        sign, places = 1 - 2 * weights[source, target], np.arange(len(links))
        empties = degree[source] + sign == 0
        ahead = np.where(empties[:, None], inverse.mean(axis=0), inverse[target])
        steps = DAMPING * ahead - inverse[source]
        steps[places, source] += 1
        steps *= np.where(empties, 1, sign / np.maximum(degree[source] + sign, 1))[:, None]
        steps /= 1 - steps[places, source][:, None]
        trials = np.vstack([rank + rank[source, None] * steps, rank])
        best = np.lexsort(score(trials).T[::-1])[-1]
        if best == len(links):
            break
        rank = trials[best]
        inverse += np.outer(inverse[:, source[best]], steps[best])
        degree[source[best]] += sign[best]
        links = np.delete(links, best, axis=0)
    return float(score(rank[None])[0, 0])


def generated(kind: str, size: int, seed: int) -> tuple[pr.Problem, float]:
    """A problem, and what plain greedy reaches on it."""
    web, random = pr.instances.web_graph(size, 5, seed), np.random.default_rng(seed)
    weights, before = web.to_scipy().toarray(), pr.pagerank(web)
    order = np.argsort(-before)
    sources, top = order[:100], order[: size // 5]
    few = random.choice(order[size // 4 :], 15 if kind == "max-min" else 5, replace=False)
    may_switch = np.zeros((size, size), bool)
    may_switch[np.ix_(sources, few)] = weights[np.ix_(sources, few)] == 0
    may_switch[sources] |= (weights[sources] > 0) & (kind == "changes")
    np.fill_diagonal(may_switch, np.diag(may_switch) & (np.diag(weights) > 0))
    budget = {"budget": 100, "floors": 500}.get(kind, 20)
    rules: list[Any] = [pr.added("all", "all") + pr.removed("all", "all") <= budget]
    boosted, floored = few.tolist(), pr.ranks(top.tolist())
    if kind == "floors":
        rules = [floored >= 0.95 * pr.current(floored)]

    def score(ranks: np.ndarray) -> np.ndarray:
        if kind == "max-min":
            return np.sort(ranks[:, few], axis=1)
        is_allowed = (ranks[:, top] >= 0.95 * before[top]).all(axis=1) | (kind != "floors")
        return (ranks[:, few].sum(axis=1) * is_allowed)[:, None]

    control = pr.Links(sources.tolist(), add=boosted, remove="all" if kind == "changes" else ())
    objective = pr.min(pr.ranks(boosted)) if kind == "max-min" else pr.rank(boosted)
    problem = pr.Problem(web, control, maximize=objective, constraints=rules)
    return problem, plain_greedy(web, np.argwhere(may_switch), budget, score)


def against(label: str, problem: pr.Problem, greedy: float) -> None:
    seconds, solution = timed(partial(pr.solve, problem))
    pr.verify(problem, solution)
    figures = f"{seconds:.1f} | {solution.value / greedy:.4f} | {solution.gap:.2g}"
    print(f"| {label} | {figures} |", flush=True)


def shared_cases(shared: Path) -> None:
    folder = shared / "cases" / "custom"
    for name, known in json.loads((folder / "expected.json").read_text()).items():
        if "to_beat" in known:
            against(name, pr.read_problem(folder / f"{name}.toml"), known["to_beat"])


def generated_cases() -> None:
    for size, seed in GRAPHS:
        for kind in KINDS:
            against(f"{kind}, {size} generated pages", *generated(kind, size, seed))


def growing_budget(shared: Path, budgets: Any = BUDGETS) -> None:
    problem = pr.read_problem(shared / "cases" / "custom" / "hollins-budget-100.toml")
    rules = ([pr.added("all", "all") <= budget] for budget in budgets)
    values = np.array([pr.solve(problem.replace(constraints=rule)).value for rule in rules])
    falls = 1 - values / np.maximum.accumulate(values)
    print(f"\nOver {len(values)} budgets, the value falls by at most {falls.max():.2%}.")


def main(shared: Path) -> None:
    print("| case | seconds | times plain greedy | proved gap |\n" + "| --- " * 4 + "|")
    shared_cases(shared)
    generated_cases()
    growing_budget(shared)
