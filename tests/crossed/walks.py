"""The other crossings for walks that end: a damping for each page, goals, and `visits`."""

import itertools

import cvxpy as cp
import numpy as np
from reference import named, shares, subset

import pr_models as pr
from crossed.cases import Case, Quantity
from crossed.decisions import DecisionsCase
from crossed.pages import WholePage, with_jump
from crossed.words import WordsCase


class DenseWalk:
    """`x_j = y_j + Σ_i α_i f_ij`, where `y` is the flow that starts at `j` or lands there."""

    def __init__(self, case, pages):
        flows, rules = zip(*(page.flows() for page in pages), strict=True)
        self.flows = flows = cp.vstack(flows)
        self.rank, self.clicks = cp.sum(flows, axis=1), np.diag(case.damping) @ flows[:, :-1]
        jumps = case.damping @ flows[:, -1]
        self.rules = list(itertools.chain(*rules))
        if case.start_limits is None:
            landed = case.z + jumps * case.Z
        else:
            y = cp.Variable(case.n)
            is_steered = case.given_Z is None
            landed = y if is_steered else y + jumps * case.given_Z
            self.rules += [
                y >= cp.sum(y) * case.start_limits[0],
                y <= cp.sum(y) * case.start_limits[1],
            ]
            self.rules.append(cp.sum(y) == (1 + jumps if is_steered else 1))
        self.rules.append(self.rank == cp.sum(self.clicks, axis=0) + landed)


class Walk:
    """`rank` stands for the visits. A `trap` case lets some walk go on for ever."""

    start_limits = None
    total = staticmethod(pr.visits)
    may_trap = True

    @staticmethod
    def each(pages):
        return pr.visits(pages, by="page")

    def dampings(self, _):
        random, n = self.random, self.n
        levels = [[0, 0.3, 0.85, 1], [0, 1, 1, 1], [0.5, 0.85], [0.85], [1], [0.2, 0.999]]
        levels = levels[random.integers(len(levels))]
        self.given = random.choice(levels, n) * 1.0
        self.is_goal = np.arange(n) == random.integers(n)
        self.is_goal &= len(levels) == 1 or random.random() < 0.4
        return np.where(self.is_goal, 0, self.given)

    def settle(self):
        """Now and then a trap stays, and must be refused. Otherwise it gets a way out."""
        trap = self.never_ending()
        if trap.any() and self.may_trap and self.random.random() < 0.15:
            self.stuck = [*(self.stuck or ()), *named(trap)]
            return
        while (trap := self.never_ending()).any():
            page = self.random.choice(np.flatnonzero(trap))
            self.given[page] = self.damping[page] = self.random.choice([0, 0.6])

    def never_ending(self):
        """The largest set of pages in which the graph as it is, or some rows, can keep a surfer."""
        found = np.zeros(self.n, bool)
        for pages in self.pages, [WholePage([row]) for row in shares(self.weights)]:
            trap = self.damping == 1
            for _ in range(self.n):
                inside = np.append(trap, self.jump_may_stay(trap, pages is self.pages))
                trap &= [self.may_stay(i, page, inside) for i, page in enumerate(pages)]
            found |= trap
        return found

    def jump_may_stay(self, trap, is_controlled):
        if is_controlled and self.start_limits is not None and self.given_Z is None:
            return may_stay_within(*self.start_limits, trap)
        return not self.Z[~trap].any()

    def may_stay(self, _, page, inside):
        if isinstance(page, WholePage):
            return any((with_jump(row)[~inside] < 1e-12).all() for row in page.rows)
        return may_stay_within(page.lower, page.upper, inside)

    def surfer(self):
        is_one = np.ptp(self.given) == 0 and self.is_goal.any()
        table = self.given if self.n % 2 else dict(enumerate(self.given))
        until = named(self.is_goal) or None
        return {**super().surfer(), "damping": self.given[0] if is_one else table, "until": until}

    def dense(self, pages):
        return DenseWalk(self, pages)

    def occupation(self, S):
        """Its rows add up to the visits."""
        steps = self.damping[:, None] * (S + (1 - S.sum(-1, keepdims=True)).clip(0) * self.Z)
        start = np.broadcast_to(self.z[:, None], (*S.shape[:-1], 1))
        visits = np.linalg.solve(np.eye(self.n) - np.swapaxes(steps, -1, -2), start)
        return np.where(visits > 1e-14, visits, 0) * np.eye(self.n)

    def linear(self):
        random, n = self.random, self.n
        pages, weight = subset(random, n), float(random.choice([1, 1, -0.5]))
        on_pages = random.normal(size=n).round(2) * (random.random() < 0.4)
        on_links = random.normal(size=(n, n)).round(2) * (random.random((n, n)) < 0.5)
        on_links *= random.random() < 0.4
        expression = weight * pr.visits(named(pages))
        expression += sum(pr.visits(table) for table in (on_pages, on_links) if table.any())
        return self.earning(expression, on_pages + weight * pages, on_links)

    def clicks(self, i, j):
        on_links = np.zeros((self.n, self.n))
        on_links[i, j] = 1
        return self.earning(pr.visits({(i, j): 1}), np.zeros(self.n), on_links)

    def earning(self, expression, on_pages, on_links):
        def values(S):
            per_visit = on_pages + self.damping * (S * on_links).sum(-1)
            return (self.occupation(S).sum(-1) * per_visit).sum(-1)

        def convex(model):
            return model.rank @ on_pages + cp.sum(cp.multiply(model.clicks, on_links))

        return Quantity(expression, values, convex)

    def concave(self, kind):
        return super().concave("min" if kind == "entropy" else kind)


def may_stay_within(lower, upper, inside):
    return not lower[~inside].any() and upper[inside].sum() >= 1 - 1e-12


class PlainWalk(Walk, Case):
    pass


class WordsWalk(Walk, WordsCase):
    @property
    def start_limits(self):
        return self.limits

    def vector(self, kind="ranks"):
        return super().vector("ranks" if kind == "flows" else kind)

    def moved(self):
        return self.reduced("squares")


class DecisionsWalk(Walk, DecisionsCase):
    may_trap = False

    def may_stay(self, i, _, inside):
        """As if each link of a choice could change on its own."""
        free, had = np.any([links[i] for _, links in self.decisions], 0), self.weights[i] > 0
        fixed = had & ~free
        has_a_way = (inside[:-1] & (had | free)).any() or (inside[-1] and not fixed.any())
        return has_a_way and not (fixed & ~inside[:-1]).any()


def walk_case(seed):
    return [PlainWalk, WordsWalk, DecisionsWalk][seed % 3](seed // 3)
