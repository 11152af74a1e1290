"""Every edit of a stored result is refused, or leaves a claim that is true."""

import csv
import itertools
import json
import math
import shutil
import sys
from copy import deepcopy
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest
from conftest import ROOT, seeds
from reference import Case, Linear, discrete_rows, shares, stationary

import pr_models as pr
from pr_models.io.certificate_reader import read_certificate
from pr_models.io.record import Record
from pr_models.io.result_writer import write_refusal
from pr_models.problems.problem import model_of, sense_of
from pr_models.results.certificate import KINDS
from pr_models.results.solution import strategy_of
from pr_models.solvers.certificates.bound import prove
from pr_models.solvers.discrete.candidates import Incumbent
from pr_models.solvers.discrete.trees.diversion_lp import diversion_leaf
from pr_models.solvers.run import Run

RELEASED = ROOT / "tests" / "released"
OTHER_VALUES = {
    "kind": list(KINDS),
    "status": ["optimal", "feasible", "infeasible"],
    "bound_source": ["certificate", "search", "solver"],
    "method": ["milp"],
    "exact": ["0", "1/3"],
}
MISSING = object()


def replacements(key, value):
    """Missing, null, NaN, empty, negated, flipped, of another kind, and huge."""
    yield from (MISSING, None, math.nan, type(value)(), *OTHER_VALUES.get(key, ()))
    if isinstance(value, bool):
        yield not value
    elif isinstance(value, int | float):
        yield from (-value, 1 - value, -1e308)
    elif isinstance(value, list):
        yield value[::-1]
        if all(isinstance(item, int | float) for item in value):
            yield [-item for item in value]
    if len(seeds(1)) > 1:
        yield from rarer_replacements(value)


def rarer_replacements(value):
    yield from ([], {}, "", True, 1)
    if isinstance(value, int | float):
        yield from (value + 1, value / 2, str(value), 10**400)
        yield from (math.inf, -math.inf, 1e59, -1e59, 1e149, 1e308, 1e-320)
    elif isinstance(value, list):
        yield from (value[:-1], value[1:], value + value[-1:], [value], [0], [None])
        if all(isinstance(item, int | float) for item in value):
            yield from ([factor * item for item in value] for factor in (0, 1e55, -1e140))


def paths_in(node, path=()):
    """Of a list, only the first item of each kind; of a table by page, only the first page."""
    if isinstance(node, dict):
        is_by_page = len(path) == 3 and path[0] == "constraints"
        children = list(node.items())[: 1 if is_by_page else None]
    elif isinstance(node, list):
        kinds = [item.get("kind") if isinstance(item, dict) else None for item in node]
        children = [(kinds.index(kind), node[kinds.index(kind)]) for kind in dict.fromkeys(kinds)]
    else:
        children = []
    for key, child in children:
        yield (*path, key), child
        yield from paths_in(child, (*path, key))


def edits_of(document, within=lambda path: True):
    for path, value in paths_in(document):
        for new in replacements(path[-1], value) if within(path) else ():
            edited = parent = deepcopy(document)
            for key in path[:-1]:
                parent = parent[key]
            if new is MISSING:
                del parent[path[-1]]
            else:
                parent[path[-1]] = new
            if json.dumps(edited) != json.dumps(document):
                yield f"{path} = {str(new)[:60]}", edited


def best_by_enumeration(problem, decisions, most, objective):
    """The best of all sets of up to so many decisions, each of which flips some links."""
    weights = problem.graph.to_scipy().toarray()
    index = {name: place for place, name in enumerate(problem.graph.names)}
    flips = np.zeros((len(decisions) + 1, *weights.shape), bool)
    for flip, links in zip(flips, decisions, strict=False):
        for source, target in links:
            flip[index[source], index[target]] = True
    choices = [
        (*chosen, *[-1] * (most - size))
        for size in range(most + 1)
        for chosen in itertools.combinations(range(len(decisions)), size)
    ]
    best = -np.inf
    for batch in np.array_split(choices, len(choices) // 5000 + 1):
        S = shares(np.where(flips[batch].any(axis=1), weights == 0, weights))
        P = 0.85 * S + (1 - 0.85 * S.sum(-1, keepdims=True)) / len(weights)
        best = max(best, objective(dict(zip(index, stationary(P).T, strict=True))).max())
    return best


def new_links(graph, targets):
    old = {edge[:2] for edge in graph.to_edges()}
    links = itertools.product(graph.names, targets)
    return [[link] for link in links if link not in old and link[0] != link[1]]


def rewirings(graph):
    new = new_links(graph, graph.names)
    return [[old[:2], link] for old in graph.to_edges() for (link,) in new if link[0] == old[0]]


def menu_choices(graph):
    pages = ("p1", "p2", "p3", "p4")
    entries = (new_links(graph, [target]) for target in ("p0", "p7", "p9"))
    menu = [[link for (link,) in entry if link[0] in pages] for entry in entries]
    deal = [link for link in [("p11", "p0"), ("p12", "p7")] if [link] in new_links(graph, link[1:])]
    return [*menu, deal]


def total(*pages):
    return lambda ranks: sum(ranks[page] for page in pages)


def least(*pages):
    return lambda ranks: np.min([ranks[page] for page in pages], axis=0)


POOR = ("p4", "p11", "p18", "p6")
LISTED = [[("p3", "p0")], [("p12", "p7")], [("p15", "p0")]]
#: The decisions, the budget and the objective of the released problems that have a budget.
BUDGETS = {
    "1/budget": (lambda g: new_links(g, ["p0"]), 2, total("p0")),
    "2/priced": (lambda g: new_links(g, ["p0", "p7", "p9"]), 2, least("p0", "p7", "p9")),
    "2/tree": (lambda g: new_links(g, ["p0", "p7"]), 2, total("p0", "p7")),
    "3/counts": (lambda g: new_links(g, POOR), 3, least(*POOR)),
    "3/few_links": (lambda g: LISTED, 2, total("p0", "p7")),
    "3/menu": (menu_choices, 2, total("p0", "p7")),
    "3/movement": (rewirings, 1, total("p0", "p1", *(f"p{k}" for k in range(10, 18)))),
}
#: These are convex, so nothing can be enumerated. No bound may lie below their stored strategy.
CONVEX = ("1/entropy", "1/moved", "1/weights", "2/floors", "2/teleport")


@dataclass
class Stored:
    """`optimum` is that of the maximisation, over binary links and over their relaxation."""

    problem: pr.Problem
    optimum: dict[bool, float]


def released(name, folder):
    shutil.copytree(RELEASED / name, folder)
    problem = pr.read_problem(RELEASED / f"{name}.toml")
    if name in BUDGETS:
        decisions, most, objective = BUDGETS[name]
        optimum = best_by_enumeration(problem, decisions(problem.graph), most, objective)
        return Stored(problem, {False: optimum})
    attained = sense_of(problem) * json.loads((folder / "result.json").read_text())["value"]
    return Stored(problem, {False: attained, True: attained})


def on_five_pages(name, folder):
    """Two pages may add links. The occupation measures of all strategies span the relaxation."""
    weights = np.roll(np.eye(5), 1, axis=1)
    weights[3, 0] = 2
    every, none, uniform = np.ones(5, bool), np.zeros(5, bool), np.full(5, 0.2)
    rows = [discrete_rows(weights, page, every, none, False, {}) for page in (0, 1)]
    rows += [[row] for row in shares(weights)[2:]]

    def rank(page):
        return Linear(pr.rank([str(page)]), np.eye(5)[page], *np.zeros((2, 5, 5)))

    case = Case(weights, 0.85, uniform, uniform, [pr.Links([0, 1], add="all")], rows, rank(4), 1)
    strategies = case.strategies()
    floor = 0.5 if name == "infeasible" else 0.2
    case.constrain("floor", pr.rank(["1"]), ">=", floor, case.value(rank(1), strategies))
    problem = case.problem()
    if name == "infeasible":
        assert case.relaxed_optimum() is None
        with pytest.raises(pr.InfeasibleError) as refusal:
            pr.solve(problem)
        write_refusal(problem, refusal.value, folder)
        return Stored(problem, {False: -np.inf, True: -np.inf})
    if name == "ratio":
        ratios = case.value(rank(4), strategies) / case.value(rank(2), strategies)
        problem = problem.replace(maximize=pr.rank(["4"]) / pr.rank(["2"]), constraints={})
        pr.solve(problem).write(folder)
        return Stored(problem, {False: ratios.max(), True: ratios.max()})
    pr.solve(problem, relax=name == "relaxed", exact=name == "relaxed").write(folder)
    assert case.relaxed_optimum() > case.optimum() + 1e-3
    return Stored(problem, {False: case.optimum(), True: case.relaxed_optimum()})


def with_other_steps(name, folder):
    """A tree with steps that no other result here has: a split on a rank, and relaxed leaves."""
    stored = on_five_pages("binary", folder)
    relaxed = pr.solve(stored.problem, relax=True)
    relaxed.write(folder.with_name("relaxed"))
    inner = json.loads((folder.with_name("relaxed") / "certificate.json").read_text())
    bound = relaxed.bound + 1e-9
    leaf = {"kind": "relaxed", "bound": bound, "certificate": inner}
    update(
        folder / "certificate.json",
        steps=[{"kind": "split rank", "page": 4, "rank": 0.2}, leaf, leaf],
    )
    gap = 1 - stored.optimum[False] / bound
    update(folder / "result.json", status="feasible", bound=bound, checked_bound=bound, gap=gap)
    return stored


def with_a_diversion(name, folder):
    """The released problem of one rewiring, with the bound that is now written for it."""
    stored = released("3/movement", folder.with_name("released"))
    solution = pr.solve(stored.problem, "greedy")
    model, incumbent = model_of(stored.problem), Incumbent(model_of(stored.problem), Run())
    incumbent.offer_strategy(strategy_of(solution), "")
    leaf = diversion_leaf(model, incumbent, np.inf)
    certificate = replace(solution.certificate, steps=(leaf,))
    bound = prove(model, certificate).bound
    claims = {"bound": bound, "checked_bound": bound, "gap": 1 - solution.value / bound}
    replace(solution, certificate=certificate, status="feasible", **claims).write(folder)
    return stored


def with_choices(name, folder):
    """On a path: two undirected edges at one page, or any of some choices on one page each."""
    path = np.eye(7, k=1) + np.eye(7, k=-1)
    decisions = [[("0", far), (far, "0")] for far in "23456"]
    control, most = pr.Links(["0"], add="all", undirected=True), 2
    if name == "page choices":
        decisions = [[(page, "0"), (page, "6")] for page in "234"]
        choices = {k: {"add": links} for k, links in enumerate(decisions)}
        decisions.append([("5", "6"), ("5", "1")])
        choices[3] = {"remove": [("5", "6")], "add": [("5", "1")]}
        control, most = pr.Choices(choices), 4
    stated = {"maximize": pr.rank("0"), "constraints": [pr.chosen() <= most]}
    problem = pr.Problem(pr.Graph(path), control, **stated)
    pr.solve(problem).write(folder)
    return Stored(problem, {False: best_by_enumeration(problem, decisions, most, total("0"))})


def update(file, **fields):
    file.write_text(json.dumps(json.loads(file.read_text()) | fields))


MAKERS = (
    dict.fromkeys([*BUDGETS, *CONVEX], released)
    | dict.fromkeys(["binary", "relaxed", "ratio", "infeasible"], on_five_pages)
    | {"other steps": with_other_steps, "diversion": with_a_diversion}
    | dict.fromkeys(["edges", "page choices"], with_choices)
)


@pytest.fixture(scope="module")
def result_named(tmp_path_factory):
    @cache
    def make(name):
        folder = tmp_path_factory.mktemp("stored") / "result"
        stored = MAKERS[name](name, folder)
        assert is_accepted(stored, folder, "no edit")
        return stored, folder

    return make


def is_accepted(stored, folder, edit):
    """Fails the test if `verify` accepts a false claim, or raises any other error."""
    try:
        verified = pr.verify(stored.problem, folder)
    except pr.VerificationError:
        return False
    if verified.status == "infeasible":
        assert stored.optimum[False] == -np.inf, edit
        return True
    solution, sense = verified.solution, sense_of(stored.problem)
    optimum = stored.optimum[solution.relaxed]
    assert sense * solution.bound >= optimum - 1e-11, edit
    assert sense * solution.value <= optimum + 1e-9, edit
    if verified.status == "optimal":
        allowed = solution.requested_gap * abs(solution.bound) + 1e-11
        assert sense * solution.value >= optimum - allowed, edit
    return True


def count_refused(stored, file, edits):
    original, refused = file.read_bytes(), 0
    try:
        for edit, text in edits:
            file.write_text(text)
            refused += not is_accepted(stored, file.parent, edit)
    finally:
        file.write_bytes(original)
    return refused


RESULTS = ["2/floors", "3/menu", "binary", "relaxed", "infeasible"]


@pytest.mark.parametrize("name", RESULTS)
def test_each_field_of_a_result(result_named, name, monkeypatch):
    stored, folder = result_named(name)
    proofs = {}

    def prove_once(model, certificate, relaxed=False):
        """The certificate is not edited here, and proving it takes most of the time."""
        if relaxed not in proofs:
            proofs[relaxed] = prove(model, certificate, relaxed)
        return proofs[relaxed]

    if name != "infeasible":  # there the model depends on the conflict
        monkeypatch.setattr(sys.modules[pr.verify.__module__], "prove", prove_once)
    file = folder / "result.json"
    edits = [(edit, json.dumps(new)) for edit, new in edits_of(json.loads(file.read_text()))]
    if len(seeds(1)) == 1 and name != "infeasible":  # these have the same fields, and take turns
        edits = edits[RESULTS.index(name) % 2 :: 2]
    assert count_refused(stored, file, edits) > 20


@pytest.mark.parametrize(
    ("name", "table"),
    [("binary", "changes.csv"), ("relaxed", "changes.csv"), ("2/teleport", "teleport.csv")],
)
def test_each_cell_of_a_table(result_named, name, table):
    stored, folder = result_named(name)
    header, first, *rest = csv.reader((folder / table).read_text("utf-8-sig").splitlines())
    words = ["", "nan", "inf", "-inf", "1e999", "0", "1", "4", "add", "remove", "weight", "p3"]
    rows = (
        [*first[:column], word, *first[column + 1 :]]
        for column, cell in enumerate(first)
        for word in (*words, f"-{cell}")
    )
    edits = ((row, "\n".join(map(",".join, [header, row, *rest])) + "\n") for row in rows)
    assert count_refused(stored, folder / table, edits) > 10


def bound_of(stored, document):
    """What an edited certificate proves, for someone who would edit the result to match."""
    try:
        certificate = read_certificate(Record("certificate", json.loads(json.dumps(document))))
        bound = prove(model_of(stored.problem), certificate).bound
    except (pr.InputError, pr.VerificationError):  # `verify` turns the first into the second
        return None
    if certificate.weight == 0:
        return -np.inf if bound < 0 else np.inf
    return bound


# The long tree of 3/counts is slow to check, so the next test takes its steps one by one.
@pytest.mark.parametrize("name", [name for name in MAKERS if name != "3/counts"])
def test_each_field_of_a_certificate(result_named, name):
    stored, folder = result_named(name)
    file = folder / "certificate.json"
    document = json.loads(file.read_text())
    for edit, edited in edits_of(document):
        bound = bound_of(stored, edited)
        assert bound is None or bound >= stored.optimum[False] - 1e-11, edit
    edits = edits_of(document, lambda path: path in (("format",), ("problem",), ("weight",)))
    assert count_refused(stored, file, ((edit, json.dumps(new)) for edit, new in edits)) > 10


@pytest.mark.parametrize("kind", ["narrow", "rule out", "carry", "split count", "lifted", "empty"])
def test_each_field_of_a_false_step(result_named, kind):
    """One step of a true tree, followed by the claim that nothing is left. No edit may help it."""
    stored, folder = result_named("3/counts")
    document = json.loads((folder / "certificate.json").read_text())
    false_bound = 0.9 * stored.optimum[False]
    step = next(step for step in document["steps"] if step["kind"] == kind)
    if "dual" in step:
        step["dual"]["cutoff"] = false_bound
    if "bound" in step:
        step["bound"] = false_bound
    leaves = 0 if "bound" in step else 2 if kind.startswith("split") else 1
    document["steps"] = [step, *[{"kind": "empty", "bound": false_bound}] * leaves]
    assert bound_of(stored, document) is None
    for edit, edited in edits_of(document, lambda path: path[0] == "steps"):
        bound = bound_of(stored, edited)
        assert bound is None or bound >= stored.optimum[False] - 1e-11, edit


def test_the_results_here_have_every_kind_of_certificate_and_step(result_named):
    def kinds(part):
        yield type(part)
        for field in vars(part).values():
            for item in field if isinstance(field, tuple) else [field]:
                if type(item) in KINDS.values():
                    yield from kinds(item)

    files = (result_named(name)[1] / "certificate.json" for name in MAKERS)
    found = {kind for file in files for kind in kinds(read_certificate(Record.read(file)))}
    assert found == set(KINDS.values())
