"""Convex problems of any size, on which `auto` must close each gap that a named method closes.

`python -m crossed.convex FIRST COUNT PAGES` tries many.
"""

import logging
import re
import sys
import time

import numpy as np

import pr_models as pr

CONTROLS = ("weights", "bounded", "teleport", "both", "new links", "where", "ball", "links")
OBJECTIVES = ("squares", "kl", "logs", "entropy", "few logs", "mixed", "own", "linear", "l2")
CONSTRAINTS = ("equation", "none", "floors", "two", "every rank", "budget", "clicks")
NAMED = [("newton", "highspy"), ("lagrangian", "highspy"), ("lp", "cvxpy"), ("lp", "highspy")]
ROOT = pr.Concave("root", np.sqrt, lambda x: [0.5 / np.sqrt(x)], positive=True)


def convex_problem(seed, pages):
    """None if its words do not go together."""
    random = np.random.default_rng([seed, pages])
    web = pr.instances.web_graph(pages, 4, seed)
    surfer = {"damping": float(random.choice([0.5, 0.85, 0.85, 0.95]))}
    if random.random() < 0.3:
        surfer["teleport"] = random.random(pages) + 0.05
    if random.random() < 0.2:
        surfer["dangling"] = random.random(pages)
    rank, half = pr.pagerank(web, **surfer), web.names[random.random(pages) < 0.5]
    few = random.choice(web.names, 4, replace=False)
    site = "all" if random.random() < 0.6 else web.names[: pages // 2]
    controls_kind = CONTROLS[seed % len(CONTROLS)]
    controls = {
        "weights": pr.Weights(site),
        "bounded": pr.Weights(site, freedom=float(random.uniform(0.1, 0.9))),
        "teleport": pr.Teleport(max_share=5 / pages) if seed % 3 else pr.Teleport(freedom=0.7),
        "both": [pr.Weights(site, freedom=0.5), pr.Teleport(freedom=0.5)],
        "new links": pr.Weights(site, freedom=0.5, add=few),
        "where": pr.Weights(site, add=few, where=[pr.share(few[:1]) <= 0.5 + pr.share(few[1:])]),
        "ball": pr.Weights(site, where=[pr.moved("l2") <= 0.2]),
        "links": pr.Links(site, add=few),
    }[controls_kind]
    squares = pr.sum((pr.ranks("all") - random.choice([0.0, 1.0]) * rank) ** 2)
    objective = {
        "squares": -squares,
        "kl": -pr.moved("kl"),
        "logs": pr.sum(pr.log(pr.ranks(half))),
        "entropy": pr.entropy(site, random.choice(["current", "uniform"])),
        "few logs": pr.log(pr.rank(few)) + pr.log(pr.rank(half)),
        "mixed": pr.min(pr.ranks(few)) - squares,
        "own": pr.sum(ROOT(pr.ranks("all"))),
        "linear": pr.rank(half) - 0.3 * pr.moved("kl"),
        "l2": pr.rank(half) - 0.1 * pr.moved("l2"),
    }[OBJECTIVES[seed % len(OBJECTIVES)]]
    raised = (1 + random.choice([0.002, 0.02, 0.1])) * pr.current(pr.rank(half))
    weights = web.to_scipy().copy()
    weights.data = weights.data * random.uniform(0.8, 1.25, weights.nnz)
    constraints = {
        "equation": [pr.rank(half) == raised],
        "none": [],
        "floors": [pr.ranks("all") >= 0.9 * rank, pr.rank(half) >= raised],
        "two": [pr.rank(half) >= raised, pr.rank(few) <= pr.current(pr.rank(few))],
        "every rank": [pr.ranks("all") == pr.pagerank(pr.Graph(weights), **surfer)],
        "budget": [pr.sum((pr.ranks("all") - rank) ** 2) <= 0.01 * (rank**2).sum()],
        "clicks": [pr.clicks(half, few) >= 1.05 * pr.current(pr.clicks(half, few))],
    }[CONSTRAINTS[seed % len(CONSTRAINTS)]]
    try:
        return pr.Problem(web, controls, maximize=objective, constraints=constraints, **surfer)
    except pr.InputError as error:
        if not re.search("counts teleports|measures links|is infinite once", str(error)):
            raise
        return convex_problem(seed + 1, pages)


def ending(problem, method="auto", via="highspy", seconds=None):
    try:
        solution = pr.solve(problem, method, via, relax=True, time_limit=seconds)
    except pr.InfeasibleError:
        return "infeasible", None
    except pr.NoStrategyError:
        return "none found", None
    except pr.InputError as error:
        if method == "auto" or not re.search("cannot (take|hold)|no cvxpy form", str(error)):
            raise
        return "refused", None
    assert pr.verify(problem, solution).status == solution.status
    return solution.status, solution


def judge_auto(problem, named=NAMED, seconds=None):
    """How `auto` ends. It must agree with the named methods, and do as well as each."""
    status, solution = ending(problem)
    for way in named:
        other_status, other = ending(problem, *way, seconds)
        assert other_status not in ("optimal", "infeasible") or status == other_status, way
        if other and solution:
            doubt = 1e-8 * abs(solution.value) + 1e-12
            assert other.value <= solution.bound + doubt, way
            assert solution.value <= other.bound + doubt, way
    return status


if __name__ == "__main__":
    logging.getLogger("pr_models").setLevel(logging.ERROR)
    first, count, pages = map(int, sys.argv[1:])
    for seed in range(first, first + count):
        problem = convex_problem(seed, pages)
        start = time.perf_counter()
        status, solution = ending(problem)
        how = solution and (solution.method, *solution.notes)
        print(seed, status, f"{time.perf_counter() - start:.1f} s", how, flush=True)
        if status not in ("optimal", "infeasible"):
            judge_auto(problem, seconds=30)
