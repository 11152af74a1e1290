"""Local search, against exact evaluation and against the loop a user would write."""

import json
from itertools import product

import numpy as np
import pytest
from conftest import close, seeds
from reference import combinatorial_case, shares, stationary

import pr_models as pr
from pr_models.compiled.decisions import Decisions
from pr_models.problems.problem import model_of
from pr_models.solvers.discrete import stages
from pr_models.solvers.discrete.candidates import evaluated
from pr_models.solvers.discrete.search import local_search, screening
from pr_models.solvers.discrete.search.local_search import LocalSearch
from pr_models.solvers.discrete.search.merit import MeritFunction
from pr_models.solvers.discrete.search.move_table import MoveTable
from pr_models.solvers.discrete.shortlist import shortlist
from pr_models.solvers.discrete.trees import diversion_lp
from pr_models.solvers.run import Run
from pr_models.web.fundamental_matrix import FundamentalMatrix


@pytest.fixture(autouse=True)
def short_trees(monkeypatch):
    """These tests are about the search, so the trees get little work."""
    work = dict.fromkeys(["probing_work", "few_links_work", "tree_work", "greedy_work"], 0.2)
    monkeypatch.setattr(stages, "TUNING", stages.TUNING._replace(**work))


@pytest.mark.parametrize("seed", seeds(8))
def test_the_table_follows_any_flips_exactly(seed):
    """With rewards on links, counts, and pages that lose their last link or gain their first."""
    case, random = combinatorial_case(seed), np.random.default_rng(seed)
    problem = case.problem()
    rules = {name: rule for name, rule in problem.constraints.items() if "reach" not in repr(rule)}
    control = pr.Links("all", add="all", remove="all", self_links=True)
    model = model_of(problem.replace(controls=control, constraints=rules))
    merit, every = MeritFunction(model), Decisions.of(model, model.action_sets.expanded())
    point, links = evaluated(model, model.present), np.arange(len(every))
    table = MoveTable(merit, every, links, point, FundamentalMatrix(point.chain), True)
    state, forms = table.first, np.arange(len(merit.rewards))
    for _ in range(40):
        present = np.flatnonzero(every.exists != state.made)
        first = random.choice(present if len(present) and random.random() < 0.4 else links)
        flipped = [first, random.choice(links[links != first])][: random.integers(1, 3)]
        trial = table.trials(state, table.moves(*np.array(flipped)[:, None]), forms)[:, 0]
        state = table.after(state, *flipped)
        chain = model.chain(table.strategy(state.made))
        assert state.values == pytest.approx(merit.values(chain), abs=1e-10)
        assert trial == pytest.approx(state.values, abs=1e-10)
        assert state.rank == pytest.approx(chain.rank[table.pages], abs=1e-10)


def test_a_shortlist_has_the_best_targets_by_each_bias():
    web = pr.instances.web_graph(200, 3, 1)
    model = model_of(pr.Problem(web, pr.Links(range(20), add="all"), maximize=pr.rank([0])))
    rising = np.arange(201.0)
    biases = [rising, -np.abs(rising - 100)]
    listed = shortlist(model.action_sets, model.surfer.present.rank, biases, 400)
    assert len(listed.owner) - len(model.action_sets.owner) <= 420
    for target in (199, 100):
        assert (listed.find(np.arange(20), np.full(20, target)) >= 0).all()


def plain_greedy(weights, links, budget, score):
    """Flip the link that gives the best score, for as long as that gains."""

    def ranks(tried):
        S = shares(tried)
        return stationary(
            0.85 * (S + (1 - S.sum(-1, keepdims=True)) / len(weights)) + 0.15 / len(weights)
        )

    links = list(links)
    for _ in range(min(budget, len(links))):
        trials = np.tile(weights, (len(links), 1, 1))
        for trial, link in zip(trials, links, strict=True):
            trial[link] = not trial[link]
        scores = list(map(score, ranks(trials)))
        best = max(range(len(links)), key=scores.__getitem__)
        if scores[best] <= score(ranks(weights)):
            break
        weights = trials[best]
        del links[best]
    return ranks(weights)


@pytest.mark.parametrize("seed", seeds(5))
def test_no_simple_loop_does_better(seed, no_tree):
    web, random = pr.instances.web_graph(30, 3, seed), np.random.default_rng(seed)
    weights, before = web.to_scipy().toarray(), pr.pagerank(web)
    few, top = random.choice(30, 4, replace=False), np.argsort(-before)[:10]
    links = [(i, j) for i in range(30) for j in few if i != j and not weights[i, j]]
    control, budget = pr.Links("all", add=few.tolist()), 60 if seed % 2 else 5
    rules = [pr.added("all", "all") + pr.removed("all", "all") <= budget]
    objective, score = pr.rank(few.tolist()), lambda rank: [rank[few].sum()]
    kind = ["plain", "removals", "floors", "max-min", "logarithms"][seed % 5]
    if kind == "removals":
        control = pr.Links("all", add=few.tolist(), remove="all")
        links += zip(*weights.nonzero(), strict=True)
    elif kind == "floors":
        rules.append(pr.ranks(top.tolist()) >= 0.9 * pr.current(pr.ranks(top.tolist())))
        score = lambda rank: [rank[few].sum() * (rank[top] >= 0.9 * before[top]).all()]  # noqa: E731
    elif kind == "max-min":
        objective, score = pr.min(pr.ranks(few.tolist())), lambda rank: sorted(rank[few])
    elif kind == "logarithms":
        objective = pr.sum(pr.log(pr.ranks(few.tolist())))
        score = lambda rank: [np.log(rank[few]).sum()]  # noqa: E731
    problem = pr.Problem(web, control, maximize=objective, constraints=rules)
    solution = pr.verify(problem, pr.solve(problem, "greedy")).solution
    reached = score(plain_greedy(weights, links, budget, score))[0]
    assert solution.value >= reached - 1e-11
    assert solution.bound >= reached - 1e-11


@pytest.mark.parametrize("seed", seeds(2))
def test_a_block_of_a_changed_chain_is_that_of_its_inverse(seed):
    web, random = pr.instances.web_graph(20, 3, seed), np.random.default_rng(seed)
    control = pr.Links("all", add="all", remove="all")
    model = model_of(pr.Problem(web, control, maximize=pr.rank([0])))
    every = Decisions.of(model, model.action_sets.expanded())
    made = (random.random(len(every)) < 0.02) | ((every.source == 3) & every.exists)
    chain, rows, pages = model.chain(every.strategy(made)), np.arange(2, 15), np.arange(0, 20, 3)
    S = chain.rows.toarray()[:-1]
    inverse = np.linalg.inv(np.eye(20) - 0.85 * (S[:, :-1] + S[:, -1:] / 20))
    block = FundamentalMatrix(model.surfer.present).block(chain, rows, pages)
    assert block == pytest.approx(inverse[np.ix_(rows, pages)], abs=1e-12)


@pytest.mark.parametrize("is_plain", [False, True])
@pytest.mark.parametrize(("seed", "kind"), [(0, "add"), (1, "remove")])
def test_small_tables_that_are_renewed_keep_up_with_greedy(
    seed, kind, is_plain, monkeypatch, no_tree
):
    """One table of all links does too. In the second case, pages must lose their last link."""
    monkeypatch.setattr(diversion_lp, "TUNING", diversion_lp.TUNING._replace(most_cuts=0))
    if is_plain:
        small = local_search.TUNING._replace(
            plain_links=20, extra_pages=3, screened_pages=3, all_pages=0, brief_pages=0
        )
        for module in (local_search, screening):
            monkeypatch.setattr(module, "TUNING", small)
    web, group = pr.instances.web_graph(30, 3, seed), list(range(0, 30, 2))
    weights = web.to_scipy().toarray()
    is_free = weights > 0 if kind == "remove" else weights + np.eye(30) == 0
    changes = pr.added("all", "all") + pr.removed("all", "all")
    control = pr.Links("all", **{kind: "all"})
    problem = pr.Problem(web, control, minimize=pr.rank(group), constraints=[changes <= 8])
    assert screening.is_plain_budget(model_of(problem)) == is_plain
    links = zip(*is_free.nonzero(), strict=True)
    reached = plain_greedy(weights, links, 8, lambda rank: -rank[group].sum())[group].sum()
    solution = pr.verify(problem, pr.solve(problem, "greedy")).solution
    assert solution.checked_bound <= solution.value <= reached + 1e-11


def under_floors(seed):
    """Twelve links compete for a little room above the floors. With the best value of all."""
    web, random = pr.instances.web_graph(24, 3, seed), np.random.default_rng(seed)
    weights, before = web.to_scipy().toarray(), pr.pagerank(web)
    order = np.argsort(-before)
    few, top = order[-3:].tolist(), order[:12].tolist()
    absent = [(i, j) for i in range(24) for j in few if i not in few and not weights[i, j]]
    links = random.permutation(absent)[:12]
    trials = np.tile(weights, (2**12, 1, 1))
    trials[:, *links.T] = list(product((0, 1), repeat=12))
    S = shares(trials)
    ranks = stationary(0.85 * (S + (1 - S.sum(-1, keepdims=True)) / 24) + 0.15 / 24)
    is_allowed = (ranks[:, top] >= 0.9 * before[top]).all(axis=1)
    control = pr.Links("all", add=list(map(tuple, links.tolist())))
    floors = pr.ranks(top) >= 0.9 * pr.current(pr.ranks(top))
    problem = pr.Problem(web, control, maximize=pr.rank(few), constraints=[floors])
    return model_of(problem), ranks[is_allowed][:, few].sum(axis=1).max()


@pytest.mark.parametrize("seed", [3, 17])
def test_perturbations_lead_from_a_local_optimum_to_the_best_links(seed, monkeypatch):
    monkeypatch.setattr(local_search, "TUNING", local_search.TUNING._replace(stalls=30))
    model, best = under_floors(seed)

    def searched(start, perturbs):
        search = LocalSearch(model, Run(), np.zeros(12), perturbs)
        return search.improve(start, FundamentalMatrix(start.chain))

    stuck = searched(evaluated(model, model.present), perturbs=False)
    assert stuck.values[0] < 0.99 * best
    assert searched(stuck, perturbs=True).values[0] == pytest.approx(best, rel=1e-10)


def test_the_same_problem_gives_the_same_answer():
    web = pr.instances.web_graph(150, 3, 3)
    control = pr.Links(range(40), add=range(100, 106), remove="all")
    changes = pr.added("all", "all") + pr.removed("all", "all")
    problem = pr.Problem(
        web, control, maximize=pr.rank(range(100, 106)), constraints=[changes <= 8]
    )
    first, second = (pr.solve(problem.replace(), "greedy") for _ in range(2))
    assert (list(first.changes), first.bound) == (list(second.changes), second.bound)


def test_the_bound_sees_the_budget():
    web = pr.instances.web_graph(200, 3, 5)
    control, fairness = pr.Links(range(40), add=range(100, 104)), pr.min(pr.ranks(range(100, 104)))
    bounds = []
    for budget in (1, 3, 9):
        rules = [pr.added("all", "all") <= budget]
        problem = pr.Problem(web, control, maximize=fairness, constraints=rules)
        bounds.append(pr.verify(problem, pr.solve(problem, "greedy")).solution.checked_bound)
    assert bounds[0] < 0.9 * bounds[1] < 0.9**2 * bounds[2]


def test_a_gap_is_put_in_plain_words(nine, no_tree):
    problem = nine.replace(constraints=[pr.rank("1") <= 0.2])
    solution = pr.solve(problem, "greedy")
    (note,) = solution.notes
    assert note.startswith("No other choice of links does better than these by more than")
    said = float(note.split()[-1].removesuffix("%.")) / 100
    assert 0 <= said - (solution.bound / solution.value - 1) <= 0.1 * said
    assert "stopped closing" in pr.solve(problem, "greedy", gap=1e-9).notes[0]


@pytest.mark.parametrize("name", ["floors-weights", "changes-20"])
def test_real_crawls(shared, name):
    folder = shared / "cases" / "custom"
    problem = pr.read_problem(folder / f"hollins-{name}.toml")
    known = json.loads((folder / "expected.json").read_text())[f"hollins-{name}"]
    solution = pr.verify(problem, pr.solve(problem)).solution
    if "optimum" in known:
        assert (solution.status, solution.value) == ("optimal", close(known["optimum"]))
    else:
        assert solution.value >= known["to_beat"] * (1 - 1e-10)


@pytest.mark.parametrize("weighted", [False, True])
def test_removals_that_pay_only_together_are_found(weighted):
    """The hub's rank escapes the group only once all four of its links into it are gone."""
    weights = np.zeros((16, 16))
    hub, small, group, outside = 0, [1, 2, 3, 4], [5, 6, 7, 8], 9
    weights[hub, group], weights[hub, outside] = [1, 2, 3, 4] if weighted else 1, 1
    weights[small, group], weights[small, outside] = 1, 1
    weights[group, np.roll(group, 1)] = 1
    weights[outside, 10] = weights[10, outside] = 1
    weights[11:, hub] = 1
    links = [(i, j) for i in [hub, *small] for j in group if weights[i, j]]
    trials = np.tile(weights, (2 ** len(links), 1, 1))
    kept = np.array(list(product((0, 1), repeat=len(links))))
    trials[:, *np.transpose(links)] *= kept
    ranks = stationary(0.85 * shares(trials) + 0.15 / 16)
    best = ranks[(1 - kept).sum(axis=1) <= 4][:, group].sum(axis=1).min()
    control, budget = pr.Links("all", remove=links), pr.removed("all", "all") <= 4
    problem = pr.Problem(pr.Graph(weights), control, minimize=pr.rank(group), constraints=[budget])
    model = model_of(problem)
    start = evaluated(model, model.present)
    search = LocalSearch(model, Run(), np.zeros(1), perturbs=False)
    found = search.improve(start, FundamentalMatrix(start.chain))
    assert -found.values[0] == pytest.approx(best, rel=1e-10)


@pytest.mark.parametrize("seed", seeds(4))
def test_greedy_is_as_good_with_no_factorisation(seed, monkeypatch):
    """The targets have little rank, so their own links matter only after the first table."""
    web = pr.instances.web_graph(1_500, seed=seed)
    targets = np.argsort(pr.pagerank(web))[:35].tolist()
    control, budget = pr.Links("all", add=targets), pr.added("all", "all") <= 10
    problem = pr.Problem(web, control, maximize=pr.rank(targets), constraints=[budget])
    with_factors = pr.solve(problem, "greedy").value
    monkeypatch.setattr(FundamentalMatrix, "_factors", None)  # as on a large graph
    monkeypatch.setattr(FundamentalMatrix, "affordable", 80)
    assert pr.solve(problem, "greedy").value >= with_factors * (1 - 1e-9)
