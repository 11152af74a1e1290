"""New links with weights, under every control and method, held against enumeration."""

import csv
import itertools
import logging
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from conftest import close, links, seeds
from reference import Case, named, random_linear, shares, subset

import pr_models as pr
from pr_models.io.fingerprint import fingerprint
from pr_models.problems.problem import model_of
from pr_models.solvers.certificates.old_formats.movement import movement_bound
from pr_models.solvers.certificates.trees.binary_links import BinaryLinks
from pr_models.solvers.certificates.trees.new_links import NewLinks
from pr_models.solvers.certificates.trees.nodes import Node
from pr_models.solvers.certificates.trees.propagation import propagated
from pr_models.solvers.discrete.trees import hull_tree

WEIGHTS = [0.05, 0.3, 1.0, 2.5, 40.0]
FORMS = ["pool", "mapping", "triples", "menu", "choices", "undirected"]


class WeightedCase(Case):
    """`rows` holds the weights of every admissible graph."""

    def strategies(self):
        return shares(self.rows)

    def changes(self):
        return ((self.rows > 0) != (self.weights > 0)).sum(axis=(1, 2))

    def check(self, solution):
        """The solution's graph is one of those, and has the value that is claimed."""
        after = solution.graph.to_scipy().toarray()
        assert np.isclose(self.rows, after, 1e-12, 0).all(axis=(1, 2)).any()
        assert solution.value == close(self.value(self.objective, shares(after)))


def offer(random, form, weights):
    """A control, and its decisions. Each maps links to their new weights."""
    n, weight = len(weights), float(random.choice(WEIGHTS))
    pages, targets = random.permutation(n)[:2].tolist(), subset(random, n)
    absent = [(i, j) for i in pages for j in range(n) if i != j and not weights[i, j]]
    own = {link: float(random.choice(WEIGHTS)) for link in absent if random.random() < 0.8}
    gone = [(i, j) for i in pages for j in range(n) if weights[i, j] and random.random() < 0.5]
    removals = [{link: 0} for link in gone]
    if form == "pool":
        control = pr.Links(pages, add=named(targets), remove=gone, weight=weight)
        return control, [{link: weight} for link in absent if targets[link[1]]] + removals
    if form == "mapping":
        return pr.Links(pages, add=own, remove=gone), [{k: w} for k, w in own.items()] + removals
    if form == "menu":
        by_target = {j: float(random.choice(WEIGHTS)) for j in np.flatnonzero(targets).tolist()}
        control = pr.Menu(pages, add=by_target)
        if random.random() < 0.5:
            by_target = dict.fromkeys(by_target, weight)
            control = pr.Menu(pages, add=named(targets), weight=weight)
        entries = [{link: w for link in absent if link[1] == j} for j, w in by_target.items()]
        return control, list(filter(None, entries))
    if form == "undirected":
        absent = list({frozenset(link): link for link in absent}.values())
    listed = [(*link, own[link]) if link in own else link for link in absent]
    weight = 1 if own.keys() >= set(absent) else weight
    new = [{link: own.get(link, weight)} for link in absent]
    if form == "triples":
        return pr.Links(pages, add=listed, remove=gone, weight=weight), new + removals
    if form == "undirected":
        edges = [{(i, j): w, (j, i): w} for link in new for (i, j), w in link.items()]
        return pr.Links(pages, add=listed, undirected=True, weight=weight), edges
    if len(new) < 2:
        return None, []
    deals = {"a": {"add": listed[::2], "remove": gone}, "b": {"add": listed[1::2]}}
    parts = new[::2] + removals, new[1::2]
    decisions = [{link: w for one in part for link, w in one.items()} for part in parts]
    return pr.Choices(deals, weight=weight), decisions


def weighted_case(seed, form):
    random = np.random.default_rng([seed, FORMS.index(form), 34])
    n, decisions = 5, []
    while len(decisions) < 2:
        weights = (random.random((n, n)) < 0.4) * random.choice(WEIGHTS, (n, n))
        weights *= random.random((n, 1)) < 0.8
        if form == "undirected":
            weights = np.triu(weights) + np.triu(weights, 1).T
        control, decisions = offer(random, form, weights)
    graphs = np.tile(weights, (2 ** len(decisions), 1, 1))
    for graph, made in zip(graphs, itertools.product([0, 1], repeat=len(decisions)), strict=True):
        for decision in itertools.compress(decisions, made):
            for link, weight in decision.items():
                graph[link] = weight
    if form in FORMS[:3]:
        has, had = graphs > 0, weights > 0
        counts = {"max_added": has & ~had, "max_changed": has != had}
        for name, flags in counts.items():
            if random.random() < 0.3:
                limit = int(random.integers(1, 3))
                control = replace(control, **{name: limit})
                graphs[flags.sum(axis=2).max(axis=1) > limit] = weights
    z = shares(1.0 * random.integers(1, 9, n))
    objective, sense = random_linear(random, n), int(random.choice([1, -1]))
    return WeightedCase(weights, 0.85, z, z, [control], graphs, objective, sense), random


def with_budget(case, most):
    counted = pr.added("all", "all") + pr.removed("all", "all")
    case.constrain("budget", counted, "<=", most, case.changes())
    return case


@pytest.mark.parametrize("form", FORMS[:3])
@pytest.mark.parametrize("seed", seeds(3))
def test_every_method_for_uncoupled_links(seed, form):
    case, _ = weighted_case(seed, form)
    problem, best = case.problem(), case.optimum()
    for method in ("policy-iteration", "value-iteration", "lp"):
        solution = pr.solve(problem, method)
        assert (solution.status, solution.value) == ("optimal", close(best))
        case.check(solution)
    assert pr.verify(problem, solution).status == "optimal"
    gains = sum(change.gain for change in solution.changes)
    assert gains == close(case.sense * (solution.value - solution.baseline))
    assert float(pr.solve(problem, exact=True).exact) == close(best)


@pytest.mark.parametrize("form", FORMS[:3])
@pytest.mark.parametrize("seed", seeds(2))
def test_the_relaxation_is_the_hull_of_the_weighted_rows(seed, form):
    case, random = weighted_case(seed, form)
    problem, best = case.couple(random, 1).problem(), case.relaxed_optimum()
    for method in ("lp", "lagrangian"):
        solution = pr.solve(problem, method, relax=True)
        assert (pr.verify(problem, solution).status, solution.value) == ("optimal", close(best))
    for native, layout in itertools.product((pr.to_cvxpy, pr.to_pyomo), ("sparse", "dense")):
        assert native(problem, form=layout).solve().value == close(best, 1e-6)


# Triples compile as a mapping does. They offer more links, which is slow without enumeration.
@pytest.mark.parametrize("form", [form for form in FORMS if form != "triples"])
@pytest.mark.parametrize("seed", seeds(2))
def test_discrete_links_under_constraints(seed, form, monkeypatch):
    """Odd seeds go the way of large problems, whose strategies cannot be listed."""
    if seed % 2:
        monkeypatch.setattr(hull_tree, "ENUMERATED", 1)
        monkeypatch.setattr(hull_tree, "FEW_DECISIONS", 0)
    case, random = weighted_case(seed, form)
    side = random_linear(random, case.n)
    values = case.value(side, case.strategies())
    case.constrain("cap", side.expression, "<=", values[0] + 1e-3, values)
    problem = with_budget(case, 2 + seed % 3).problem()
    for method in ("auto", "milp", "greedy"):
        solution = pr.solve(problem, method)
        case.check(solution)
        assert pr.verify(problem, solution).status == solution.status
        assert case.sense * (solution.checked_bound - case.optimum()) >= -1e-12
        if method != "greedy":
            assert (solution.status, solution.value) == ("optimal", close(case.optimum()))
    assert pr.to_cvxpy(problem, whole=True).solve().value == close(case.optimum(), 1e-6)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("seed", seeds(3))
def test_the_ranges_of_ranks_and_the_movement_bound_hold(seed, form):
    """A low damping leaves little feedback, so both are nearly attained."""
    case, _ = weighted_case(seed, form)
    case.damping = 0.05
    problem = with_budget(case, 2).problem()
    graphs = case.strategies()[case.changes() <= 2]
    system = np.eye(case.n) - case.transitions(graphs).transpose(0, 2, 1) + 1
    ranks = np.linalg.solve(system, np.ones((len(graphs), case.n, 1)))[..., 0]
    node = propagated(Node.root(BinaryLinks(model_of(problem))))
    assert (node.low <= ranks.min(axis=0)).all()
    assert (ranks.max(axis=0) <= node.high).all()
    for page in range(case.n):
        model = model_of(problem.replace(maximize=pr.rank(page)))
        assert ranks[:, page].max() <= movement_bound(model)


@pytest.mark.parametrize("weight", [0.1, 20])
@pytest.mark.parametrize("seed", seeds(3))
def test_the_tree_for_few_links(seed, weight):
    web = pr.instances.web_graph(25, 3, seed)
    control, budget = pr.Links("all", add=[3], weight=weight), pr.added("all", "all") <= 2
    problem = pr.Problem(web, control, maximize=pr.rank(3), constraints=[budget])
    assert NewLinks.of(model_of(problem)) is not None
    weights, values = web.to_scipy().toarray(), []
    for sources in itertools.combinations(set(np.flatnonzero(weights[:, 3] == 0)) - {3}, 2):
        after = weights.copy()
        after[list(sources), 3] = weight
        values.append(pr.pagerank(pr.Graph(after))[3])
    solution = pr.solve(problem)
    assert (pr.verify(problem, solution).status, solution.value) == ("optimal", close(max(values)))


def test_a_set_of_targets_with_a_weight_is_never_listed():
    """Links that weigh 50 beside others of 50 are links of 1 beside others of 1."""
    web = pr.instances.web_graph(8000, 4, 1)
    heavy = pr.Graph(50 * web.to_scipy())
    problems = [
        pr.Problem(
            graph, pr.Links("all", add="all", max_added=2, weight=w), maximize=pr.rank([5, 6])
        )
        for graph, w in ((web, 1), (heavy, 50))
    ]
    plain, scaled = map(pr.solve, problems)
    assert (scaled.status, scaled.value) == ("optimal", close(plain.value))
    assert set(scaled.graph.to_scipy().data) == set(heavy.to_scipy().data) | {50}


SHOP = pr.Graph.from_edges([("a", "b", 3), ("b", "a", 2), ("b", "c", 2), ("c", "d", 1)])
#: The best new links for "c" are a → c and d → c, and "d" has no other.
OFFERS = {("a", "c"): 5.0, ("d", "c"): 0.5}


def shop(control):
    return pr.Problem(SHOP, control, maximize=pr.rank("c"))


def test_the_spellings_of_one_problem_share_a_fingerprint_and_no_others_do():
    def digest(**options):
        return fingerprint(shop(pr.Links(["a", "d"], **options)))

    triples = [("d", "c", 0.5), ["a", "c", 5]]
    assert digest(add=OFFERS) == digest(add=triples) == digest(add=pd.Series(OFFERS))
    assert digest(add=dict.fromkeys(OFFERS, 1)) == digest(add=list(OFFERS))
    swapped = dict(zip(OFFERS, reversed(OFFERS.values()), strict=True))
    controls = [pr.Links(["a", "d"], add=add) for add in (OFFERS, swapped, list(OFFERS), "c")]
    controls += [pr.Links(["a", "d"], add="c", weight=5), pr.Menu("a", add="c", weight=5)]
    controls += [pr.Menu("a", add=add) for add in ("c", {"c": 2}, {"c": 3})]
    controls += [pr.Choices({"x": {"add": add}}) for add in (OFFERS, swapped, list(OFFERS))]
    controls.append(pr.Choices({"x": {"add": list(OFFERS)}}, weight=2))
    problems = list(map(shop, controls))
    digests = list(map(fingerprint, problems))
    assert len(set(digests)) == len(digests)
    assert list(map(fingerprint, pickle.loads(pickle.dumps(problems)))) == digests


@pytest.mark.parametrize(
    "control",
    [
        'kind = "links"\npages = "all"\nadd = [["a", "c", 5], ["d", "c", 0.5]]',
        'kind = "links"\npages = "all"\nadd = [["a", "c"], ["d", "c", 0.5]]\nweight = 5',
        'kind = "links"\npages = "all"\nadd = "offers"',
        'kind = "links"\npages = "all"\nadd = { links = "some.csv" }\nweight = 0.5',
        'kind = "choices"\nchoices = "deals.csv"',
        'kind = "choices"\nchoices.x = { add = [["a", "c"], ["d", "c", 0.5]], weight = 5 }',
        'kind = "menu"\npages = ["a"]\nadd = "entries"\n'
        '[[control]]\nkind = "menu"\npages = ["d"]\nadd = ["c"]\nweight = 0.5',
    ],
)
def test_problem_files_and_their_results(control, tmp_path, cli):
    files = {
        "web.csv": "source,target,weight\na,b,3\nb,a,2\nb,c,2\nc,d,1\n",
        "offers.csv": "source,target,weight\na,c,5\nd,c,0.5\n",
        "some.csv": "Source;Target;Weight\na;c;5,0\nd;c;\n",
        "deals.csv": "choice,source,target,weight\nx,a,c,5\nx,d,c,0.5\n",
        "p.toml": 'graph = "web.csv"\n[objective]\nmaximize = \'rank("c")\'\n'
        f'[tables]\noffers = "offers.csv"\nentries = {{ c = 5 }}\n[[control]]\n{control}\n',
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert cli("solve", tmp_path / "p.toml", "--out", tmp_path / "out")[0] == 0
    for name in files:
        (tmp_path / name).unlink()
    after = pr.verify(tmp_path / "out").solution.graph
    assert links(after) == pytest.approx(links(SHOP) | {"a>c": 5, "d>c": 0.5})


def test_the_list_of_changes_has_the_weights(tmp_path, cli):
    problem = shop(pr.Links(["a", "d"], add=OFFERS))
    solution = pr.solve(problem)
    solution.write(tmp_path / "out")
    changes = tmp_path / "out" / "changes.csv"
    text = changes.read_text()
    rows = csv.DictReader(text.splitlines())
    assert {(row["source"], row["target"]): float(row["weight"]) for row in rows} == OFFERS
    (tmp_path / "web.csv").write_text("source,target,weight\na,b,3\nb,a,2\nb,c,2\nc,d,1\n")
    status, printed, _ = cli("what-if", tmp_path / "web.csv", changes, "--boost", "c", "--json")
    assert status == 0
    assert f"{solution.value:.12f}"[:10] in printed
    assert pr.audit(problem, strategy=changes).passed
    for edited in (text.replace(",5.0\n", ",1.0\n"), text.replace(",0.5\n", ",1.0\n")):
        changes.write_text(edited)
        with pytest.raises(pr.VerificationError, match=r"discrete links|another weight"):
            pr.verify(problem, tmp_path / "out")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pr.Links("a", add={("a", "c"): 0}), r"\('a', 'c'\) is 0.0: give a number above 0"),
        (lambda: pr.Links("a", add=[("a", "c", -2)]), "is -2: give a number above 0"),
        (lambda: pr.Links("a", add=[("a", "c", "heavy")]), "is 'heavy': give a finite number"),
        (lambda: pr.Links("a", add={("a", "c"): np.nan}), "is nan"),
        (lambda: pr.Links("a", add=[("a", "c", 2), ("a", "c", 3)]), "two weights"),
        (lambda: pr.Links("a", add=[("a", "c", 2), "d"]), "'d' is no link"),
        (lambda: pr.Links("a", add="c", weight=0), "weight is 0"),
        (lambda: pr.Links("a", add="c", weight={"a": 2}), "one number"),
        (lambda: pr.Links("a", remove="b", weight=2), "leave out weight"),
        (lambda: pr.Links("a", add={("a", "c"): 5}, weight=2), "leave out weight"),
        (lambda: pr.Menu("a", add={("a", "c"): 5}), "entries are pages"),
        (lambda: pr.Choices({"x": {"add": OFFERS, "weight": -1}}), 'choice "x": weight is -1'),
    ],
)
def test_a_weight_that_cannot_be_used_is_refused(make, message):
    with pytest.raises(pr.InputError, match=message):
        make()


def test_an_edge_has_one_weight():
    web = pr.read_graph([("a", "b"), ("b", "c")], directed=False)
    control = pr.Links("all", add={("a", "c"): 2, ("c", "a"): 3}, undirected=True)
    with pytest.raises(pr.InputError, match="has two weights"):
        pr.Problem(web, control, maximize=pr.rank("a"))


@pytest.mark.parametrize(
    "make",
    [
        lambda: pr.Links("a", add={("a", "b"): 5, ("a", "c"): 5}),
        lambda: pr.Choices({"x": {"add": {("a", "b"): 5, ("a", "c"): 5}}}),
        lambda: pr.Links("a", remove=[("a", "b", 3)]),
        lambda: pr.Weights("a", add=[("a", "c", 5)]),
    ],
)
def test_a_weight_that_has_no_effect_is_mentioned(make, caplog):
    with caplog.at_level(logging.WARNING, "pr_models"):
        shop(make())
    assert len(caplog.records) == 1
    assert "not used" in caplog.text
