"""Controls with every option, and what each of their pages may do."""

from dataclasses import dataclass, field

import cvxpy as cp
import numpy as np
from reference import discrete_rows, named, shares, subset
from scipy.optimize import nnls
from scipy.special import kl_div

import pr_models as pr


def with_jump(rows):
    return np.concatenate([rows, (1 - rows.sum(axis=-1, keepdims=True)).round(15)], axis=-1)


@dataclass
class WholePage:
    rows: list

    def allows(self, row, relaxed):
        if relaxed:
            return nnls(with_jump(np.array(self.rows)).T, with_jump(row))[1] < 1e-8
        return any(((r > 0) == (row > 0)).all() and np.allclose(r, row) for r in self.rows)

    def flows(self):
        """The flows on its links and its jump, and their constraints."""
        return cp.Variable(len(self.rows), nonneg=True) @ with_jump(np.array(self.rows)), []


@dataclass
class WeightedPage:
    present: np.ndarray  # with the jump, as are the bounds
    lower: np.ndarray
    upper: np.ndarray
    linear: list = field(default_factory=list)  # coefficients, sense, bound
    balls: list = field(default_factory=list)  # distance, radius

    def allows(self, row, relaxed):
        row = with_jump(row)
        excess = [*(self.lower - row), *(row - self.upper)]
        excess += [passed(a @ row - bound, sense) for a, sense, bound in self.linear]
        step = row - self.present
        distances = {
            "l1": np.abs(step).sum(),
            "l2": np.linalg.norm(step),
            "kl": kl_div(np.maximum(row, 0), self.present)[self.present > 0].sum(),
        }
        excess += [distances[name] - radius for name, radius in self.balls]
        return max(excess) <= 3e-9

    def flows(self):
        flow = cp.Variable(len(self.present))
        mass, had = cp.sum(flow), self.present > 0
        rules = [flow >= mass * self.lower, flow <= mass * self.upper, mass >= 0]
        rules += [compare(a @ flow, sense, bound * mass) for a, sense, bound in self.linear]
        distances = {
            "l1": cp.norm1(flow - mass * self.present),
            "l2": cp.norm2(flow - mass * self.present),
            "kl": cp.sum(cp.kl_div(flow[had], mass * self.present[had])),
        }
        return flow, rules + [distances[name] <= radius * mass for name, radius in self.balls]


def compare(left, sense, right):
    return {"<=": left <= right, ">=": left >= right, "==": left == right}[sense]


def passed(difference, sense):
    return {"<=": difference, ">=": -difference, "==": np.abs(difference)}[sense]


def targets(random, pages, n, possible):
    """None, all, a set or a list of links: as the control takes them, and as flags."""
    kind = random.integers(4)
    if kind == 0:
        return (), np.zeros((n, n), bool)
    if kind == 1:
        return "all", np.ones((n, n), bool)
    if kind == 2:
        some = subset(random, n)
        return named(some), np.tile(some, (n, 1))
    flags = possible & (random.random((n, n)) < 0.6)
    return [(i, j) for i in pages for j in range(n) if flags[i, j]], flags


def links_control(random, weights, pages):
    n, self_links = len(weights), bool(random.integers(2))
    add, may_add = targets(random, pages, n, self_links | ~np.eye(n, dtype=bool))
    remove, may_remove = targets(random, pages, n, weights > 0)
    names = ("min_links", "max_links", "max_added", "max_removed")
    limits = {name: int(random.integers(4)) for name in names if random.random() < 0.4}
    if random.random() < 0.4:  # the graph as given breaks a limit
        degree = int((weights[pages[0]] > 0).sum())
        too_few = {"min_links": degree + 1}
        limits |= {"max_links": degree - 1} if degree and random.random() < 0.7 else too_few
    rows = [discrete_rows(weights, i, may_add[i], may_remove[i], self_links, limits) for i in pages]
    control = pr.Links(pages, add=add, remove=remove, self_links=self_links, **limits)
    return control, list(map(WholePage, rows))


def share_bound(random, pages, covered, allowed, usual, values):
    """The default, a number or a table: as the control takes it, and for each link."""
    kind, bounds = random.integers(4), np.full(allowed.shape, float(usual))
    if kind < 2 or not allowed[pages].any():
        return usual, bounds
    if kind == 2:
        bounds[covered] = number = float(random.choice(values[1:]))
        return number, bounds
    links = [(i, j) for i in pages for j in np.flatnonzero(allowed[i]).tolist()]
    table = {links[k]: float(random.choice(values)) for k in random.integers(len(links), size=2)}
    for link, value in table.items():
        bounds[link] = value
    return table, bounds


def weights_control(random, weights, pages):
    n, self_links = len(weights), bool(random.integers(2))
    distances = [[], [], ["l1"], ["l2"], ["kl"], ["l1", "l2"]][random.integers(6)]
    possible = self_links | ~np.eye(n, dtype=bool)
    add, may_add = ((), False) if "kl" in distances else targets(random, pages, n, possible)
    allowed = (weights > 0) | (may_add & possible)
    freedom = float(random.choice([0, 0.3, 0.8, 1, 1]))
    min_share, least = share_bound(random, pages, weights > 0, allowed, 0, [0.3, 0.1, 0.25])
    max_share, most = share_bound(random, pages, allowed, allowed, 1, [0, 0.45, 0.7])
    linear, where = [], []
    for sense in random.choice(["<=", ">=", "=="], random.choice([0, 0, 1, 2])):
        a, b, bound = subset(random, n), subset(random, n), round(random.uniform(0.1, 0.9), 2)
        factor = float(random.choice([0, -0.5]))
        linear.append((np.append(a + factor * b, 0), sense, bound))
        where.append(compare(pr.share(named(a)) + factor * pr.share(named(b)), sense, bound))
    balls = [(name, float(random.choice([0.07, 0.33, 0.9]))) for name in distances]
    where += [pr.moved(name) <= radius for name, radius in balls]
    found = []
    for i in pages:
        present = with_jump(shares(weights[i])).clip(0) * np.append(
            np.ones(n), not weights[i].any()
        )
        lower = np.maximum((1 - freedom) * present, np.append(least[i], 0))
        upper = np.append(most[i] * allowed[i], present[-1])
        found.append(WeightedPage(present, lower, upper, linear, balls))
    bounds = {"min_share": min_share, "max_share": max_share, "where": where}
    return pr.Weights(pages, freedom=freedom, add=add, self_links=self_links, **bounds), found
