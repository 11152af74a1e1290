"""Budgets of new links, proved by a tree."""

import itertools
import json

import numpy as np
import pytest
from conftest import close, seeds
from reference import shares, stationary

import pr_models as pr
from pr_models.problems.problem import model_of
from pr_models.results.certificate import PricedCertificate
from pr_models.solvers.certificates.bound import prove
from pr_models.solvers.certificates.trees.core import CensoredChain
from pr_models.solvers.certificates.trees.few_links import FewLinksBound
from pr_models.solvers.certificates.trees.new_links import NewLinks
from pr_models.web.fundamental_matrix import FundamentalMatrix


class Boost:
    """A small graph with weights, dangling pages and uneven jumps, and every set of new links."""

    def __init__(self, seed, ends=False):
        self.random = random = np.random.default_rng([seed, 15])
        n, count = int(random.integers(5, 10)), 1 + seed % 3
        weights = (random.random((n, n)) < 0.3) * (random.random((n, 1)) < 0.8) * 1.0
        weights *= random.uniform(0.3, 3, (n, n)) if seed % 2 else 1
        damping, budget = random.choice([0.5, 0.85, 0.95]), int(random.integers(1, 4))
        z, Z = (
            shares(random.integers(1, 9, n) * (random.random(n) < 0.8) + np.eye(n)[0]) for _ in "zZ"
        )
        Z = z if random.random() < 0.5 else Z
        targets = random.choice(n, count, replace=False)
        reward = np.zeros(n)
        reward[targets] = random.choice([1, 1, 1, 2.5, 0, -1], count) if count > 1 else 1
        self_links, per_page = bool(random.random() < 0.3), [None, 1][random.integers(2)]
        links = [(i, t) for i in range(n) for t in targets if not weights[i, t]]
        links = [(i, t) for i, t in links if self_links or i != t]
        control = pr.Links("all", add=targets.tolist(), self_links=self_links, max_added=per_page)
        if ends:
            damping = random.choice([0, 0.3, 0.85, 0.95], n)
        self.problem = pr.Problem(
            pr.Graph(weights),
            control,
            maximize=(pr.visits if ends else pr.reward)(reward) + 0.5,
            constraints=[pr.added("all", "all") <= budget],
            damping=damping,
            teleport=z,
            dangling=None if Z is z else Z,
        )
        sizes = range(budget + 1)
        self.sets = [chosen for size in sizes for chosen in itertools.combinations(links, size)]
        if per_page:
            self.sets = [chosen for chosen in self.sets if len(dict(chosen)) == len(chosen)]
        tried = np.tile(weights, (len(self.sets), 1, 1))
        for place, chosen in enumerate(self.sets):
            for link in chosen:
                tried[place][link] = 1
        S = shares(tried)
        alpha = np.broadcast_to(damping, n)[:, None]
        rank = stationary(
            alpha * (S + (1 - S.sum(-1, keepdims=True)).clip(0) * Z) + (1 - alpha) * z
        )
        self.values = rank @ reward / (rank @ (1 - damping) if ends else 1)


@pytest.mark.parametrize("seed", seeds(12))
def test_the_tree_proves_the_enumerated_optimum(seed):
    case = Boost(seed)
    solution = pr.verify(case.problem, pr.solve(case.problem, "greedy")).solution
    assert (solution.status, solution.bound_source) == ("optimal", "certificate")
    assert solution.value == close(case.values.max() + 0.5, 1e-6)
    assert solution.bound >= case.values.max() + 0.5 - 1e-14


@pytest.mark.parametrize("ends", [False, True])
@pytest.mark.parametrize("seed", seeds(23))
def test_any_node_bounds_every_set_below_it(seed, ends):
    """Whichever pages are in the core, listed, or covered by dummy pages."""
    case = Boost(seed, ends)
    model, random = model_of(case.problem), case.random
    new_links = NewLinks.of(model)
    censored = CensoredChain(new_links, FundamentalMatrix(model.surfer.present))
    others = np.setdiff1d(np.arange(model.surfer.size), new_links.targets)
    for _ in range(6):
        kind = random.integers(3, size=len(others))
        leaves = FewLinksBound(censored, censored.core(others[kind == 0]), others[kind == 1])
        pages = leaves.core.pages.tolist()
        some = case.sets[random.integers(len(case.sets))]
        inside = {link for link in some if link[0] in pages and random.random() < 0.5}
        out = {link for link in case.sets[case.values.argmax()] if link[0] in pages} - inside
        out = {link for link in out if random.random() < 0.5}
        below = [inside <= set(chosen) and not out & set(chosen) for chosen in case.sets]
        places = ([tuple(map(pages.index, link)) for link in part] for part in (inside, out))
        bound = leaves.open_links(next(places)).bounded(next(places)).bound
        assert bound >= case.values[below].max() - 1e-14


@pytest.mark.parametrize("seed", seeds(8))
def test_a_budget_relaxed_to_flows_gives_a_bound(seed):
    """From any earlier certificate, any multiplier and any bias."""
    case = Boost(seed)
    model, random = model_of(case.problem), case.random
    earlier = pr.solve(case.problem, "greedy").certificate
    for multiplier in (0.0, 0.003, 0.03, 0.3):
        bias = pr.mean_reward(case.problem.graph, case.problem.objective) * random.random()
        certificate = PricedCertificate(bias, np.array([multiplier]), earlier=earlier)
        assert prove(model, certificate).bound >= case.values.max() + 0.5 - 1e-14


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    problem = pr.boost(pr.instances.web_graph(400, 4, 1), [7, 90], 4, editable="all")
    folder = tmp_path_factory.mktemp("tree")
    pr.solve(problem).write(folder)
    assert pr.verify(problem, folder).status == "optimal"
    return problem, folder, json.loads((folder / "certificate.json").read_text())


def with_claims(steps, factor):
    return [step | {"bound": factor * step["bound"]} if "bound" in step else step for step in steps]


def with_a_branch_as_one_leaf(steps):
    highest = max(step.get("bound", 0) for step in steps)
    return [steps[0], {"kind": "few links", "bound": highest}]


def with_another_link(steps):
    return [steps[0], steps[1] | {"source": steps[0]["core"][-1]}, *steps[2:]]


def watching(change):
    return lambda steps: [steps[0] | change(steps[0]), *steps[1:]]


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda steps: steps[:-1], "lacks a branch"),
        (lambda steps: steps[1:], "no step has named"),
        (with_a_branch_as_one_leaf, "step 2 .* but only"),
        (with_another_link, "but only|not open"),
        (lambda steps: with_claims(steps, 0.999), "but only"),
        (lambda steps: with_claims(steps, 2), "certificate proves"),
        (lambda steps: [*steps, steps[-1]], "last leaf"),
        (lambda steps: [*steps[:-1], {"kind": "bellman"}], "no kind that can stand here"),
        (watching(lambda watch: {"core": [*watch["core"], 400]}), "an unknown one"),
        (watching(lambda watch: {"listed": watch["core"]}), "twice"),
        (watching(lambda watch: {"core": [], "listed": []}), "not open"),
        (watching(lambda watch: {"core": [0.5]}), "0 or more"),
    ],
)
def test_verify_rejects_an_edited_tree(stored, edit, cause):
    problem, folder, record = stored
    (folder / "certificate.json").write_text(json.dumps(record | {"steps": edit(record["steps"])}))
    with pytest.raises(pr.VerificationError, match=cause):
        pr.verify(problem, folder)


def test_a_tree_holds_on_a_graph_that_is_not_factorised():
    web = pr.instances.web_graph(9_000, 4, 2)
    problem = pr.boost(web, [11], 5, editable="all", dangling={"3": 1, "8000": 2})
    assert not FundamentalMatrix(model_of(problem).surfer.present).is_factorised
    solution = pr.verify(problem, pr.solve(problem)).solution
    assert (solution.status, solution.bound_source) == ("optimal", "certificate")
