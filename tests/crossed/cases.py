"""Objectives and constraints of every kind on those controls, and the optimum by brute force."""

import contextlib
import itertools
import warnings
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from reference import named, random_linear, shares, stationary, subset
from scipy.special import entr

import pr_models as pr
from crossed.pages import WeightedPage, WholePage, compare, links_control, passed, weights_control

CONTROLS = ("links", "links", "weights", "both")
OBJECTIVES = ("linear", "counts", "min", "log", "entropy", "own", "penalty")
CONSTRAINTS = ("none", "inequality", "equation", "attained", "counts", "reaches", "concave", "many")
ROOT = pr.Concave("root", np.sqrt, lambda x: [0.5 / np.sqrt(x)], cp.sqrt, positive=True)
PENALTY = 1e9


@dataclass
class Quantity:
    """An expression; its value on a stack of matrices `S`; and its form in the dense model."""

    expression: object
    values: object
    convex: object = None  # None if whole links decide it


class Dense:
    """The paper's programme, with `n²` variables."""

    def __init__(self, case, pages):
        flows, rules = zip(*(page.flows() for page in pages), strict=True)
        self.flows = flows = cp.vstack(flows)
        self.rank, self.clicks = cp.sum(flows, axis=1), case.damping * flows[:, :-1]
        self.rho = self.clicks + case.damping * cp.outer(flows[:, -1], case.Z)
        self.rho += (1 - case.damping) * cp.outer(self.rank, case.z)
        self.rules = [*itertools.chain(*rules), cp.sum(self.rho, axis=0) == self.rank]
        self.rules.append(cp.sum(self.rank) == 1)


def maximum(objective, rules):
    """None if infeasible, and NaN if the solver is unsure."""
    problem = cp.Problem(cp.Maximize(objective), rules)
    for tolerance in (1e-9, 1e-8):
        settings = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], tolerance)
        with warnings.catch_warnings(), contextlib.suppress(cp.SolverError):
            warnings.simplefilter("ignore")
            problem.solve(solver=cp.CLARABEL, **settings)
        if problem.status in ("optimal", "infeasible"):
            return problem.value if problem.status == "optimal" else None
    return np.nan


class Case:
    slack = 1e-13  # a strategy that violates no constraint by more must be covered by the bound
    has_near_misses = False  # whether a strategy may violate a constraint within the tolerance
    total, each = staticmethod(pr.rank), staticmethod(pr.ranks)

    def __init__(self, seed):
        self.random = random = np.random.default_rng([seed, 12])
        objective = OBJECTIVES[seed % len(OBJECTIVES)]
        constraint = CONSTRAINTS[seed % len(CONSTRAINTS)]
        kind = CONTROLS[random.integers(len(CONTROLS))]
        counted = objective == "counts" or constraint in ("counts", "reaches", "many")
        kind = "links" if constraint == "reaches" or (counted and kind == "weights") else kind
        self.relax = bool(not counted and kind != "weights" and random.random() < 0.3)
        self._draw_controls(kind)
        self.damping = self.dampings([0.5, 0.85, 0.85, 0.99])
        uneven = [shares(subset(random, self.n) * random.integers(1, 9, self.n)) for _ in range(2)]
        usual = uneven[0] if random.random() < 0.3 else np.full(self.n, 1 / self.n)
        self.z = self.teleportation(usual)
        self.Z = uneven[1] if random.random() < 0.3 else self.z
        self.settle()
        self.sense, self.objective, self.constraints = 1, self.linear(), {}
        if self.stuck is None:
            self._draw_objective(objective)
            kinds = ["counts", "inequality", "concave"] if constraint == "many" else [constraint]
            for name in kinds:
                self._draw_constraint(name)

    def problem(self):
        rules = {
            name: quantity.expression if name == "reaches" else compare(quantity.expression, *rest)
            for name, (quantity, *rest) in self.constraints.items()
        }
        goal = {"maximize" if self.sense > 0 else "minimize": self.objective.expression}
        return pr.Problem(
            pr.Graph(self.weights), self.controls, constraints=rules, **goal, **self.surfer()
        )

    def weighted(self, links):
        if self.random.random() < 0.3:
            return links * np.round(self.random.uniform(0.2, 4, links.shape), 1)
        return links

    def dampings(self, usual):
        return float(self.random.choice(usual))

    def settle(self):
        """A last change to the surfer, once the controls are drawn."""

    def teleportation(self, usual):
        return usual

    def surfer(self):
        return {"damping": self.damping, "teleport": self.z, "dangling": self.Z}

    def adopt(self, solution):
        """Take over what a solution decides beside the links."""

    def dense(self, pages):
        return Dense(self, pages)

    def maximum(self, model, rules):
        return maximum(self.sense * self.objective.convex(model), rules)

    @property
    def has_whole_links(self):
        return any(isinstance(control, pr.Links) for control in self.controls)

    @property
    def enumerated(self):
        return not self.relax and self._is_whole()

    def optimum(self):
        """Of the maximisation: −∞ if nothing is feasible, and NaN if that is in doubt."""
        if self.enumerated:
            return self.attained()
        if self.relax:
            return self._convex_optimum(self.pages, self.strategies[:1])
        found = []
        for S in self.strategies:
            pairs = zip(self.pages, S, strict=True)
            fixed = [WholePage([row]) if isinstance(p, WholePage) else p for p, row in pairs]
            found.append(self._convex_optimum(fixed, S[None]))
        return np.max(found)

    def attained(self):
        """The best of the strategies that are listed."""
        values = self.sense * self.objective.values(self.strategies)
        return values[self.excess(self.strategies) <= self.slack].max(initial=-np.inf)

    def excess(self, S):
        """By how much each matrix passes the constraint that it passes most."""
        rules = self.constraints.values()
        found = [passed(quantity.values(S) - bound, sense) for quantity, sense, bound in rules]
        return np.max([np.zeros(len(S)), *found], axis=0)

    def occupation(self, S):
        P = self.damping * (S + (1 - S.sum(-1, keepdims=True)).clip(0) * self.Z)
        P += (1 - self.damping) * self.z
        rank = stationary(P)
        return np.where(rank > 1e-14, rank, 0)[..., None] * P

    def linear(self):
        terms = random_linear(self.random, self.n)

        def values(S):
            rho = self.occupation(S)
            rank = rho.sum(-1)
            clicks = self.damping * rank[..., None] * S
            return rank @ terms.page + (rho * terms.move + clicks * terms.click).sum((-1, -2))

        def convex(model):
            on_links = cp.multiply(model.rho, terms.move) + cp.multiply(model.clicks, terms.click)
            return model.rank @ terms.page + cp.sum(on_links)

        return Quantity(terms.expression, values, convex)

    def clicks(self, i, j):
        return Quantity(
            pr.clicks([i], [j]),
            lambda S: self.damping * self.occupation(S).sum(-1)[:, i] * S[:, i, j],
        )

    def concave(self, kind):
        a, b = subset(self.random, self.n), subset(self.random, self.n)
        if kind == "entropy":
            return Quantity(
                pr.entropy(named(a)),
                lambda S: entr(self.occupation(S)[:, a]).sum((-1, -2)),
                lambda model: cp.sum(cp.entr(model.rho[a])),
            )
        ours, theirs, conic = {
            "min": (pr.min, np.minimum, cp.minimum),
            "log": summed(pr.log, np.log, cp.log),
            "own": summed(ROOT, np.sqrt, cp.sqrt),
        }[kind]
        shift = 0.0 if kind == "min" or self.z.all() else 0.05
        return Quantity(
            ours(self.total(named(a)) + shift, self.total(named(b)) + shift),
            lambda S: theirs(*(self.occupation(S).sum(-1) @ m + shift for m in (a, b))),
            lambda model: conic(model.rank @ a + shift, model.rank @ b + shift),
        )

    def count(self):
        whole = np.array([isinstance(page, WholePage) for page in self.pages])
        a, b = (subset(self.random, self.n) | (self.random.random() < 0.6) for _ in range(2))
        a = a & whole if (a & whole).any() else whole
        had, kind = self.weights > 0, self.random.integers(3)
        counted = [lambda has: has, lambda has: has & ~had, lambda has: had & ~has][kind]
        return Quantity(
            [pr.links, pr.added, pr.removed][kind](named(a), named(b)),
            lambda S: 1.0 * (counted(S > 0) & np.outer(a, b)).sum((-1, -2)),
        )

    def _draw_controls(self, kind):
        """Now and then a page is left with no row: it is then `stuck`."""
        random, may_stick = self.random, self.random.random() < 0.04
        makers = {"links": [links_control] * 2, "weights": [weights_control] * 2}
        makers = makers.get(kind, [links_control, weights_control])
        while True:
            self.n = n = int(random.integers(3, 6))
            links = (random.random((n, n)) < 0.55) * (random.random((n, 1)) < 0.85) * 1.0
            self.weights = self.weighted(links)
            self.pages = [WholePage([row]) for row in shares(self.weights)]
            self.controls, order = [], random.permutation(n).tolist()
            for maker in makers[: 2 if kind == "both" else random.integers(1, 3)]:
                own = [order.pop() for _ in range(random.integers(1, 3)) if order]
                control, pages = maker(random, self.weights, own)
                self.controls.append(control)
                for place, page in zip(own, pages, strict=True):
                    self.pages[place] = page
            rows = [self._some_rows(page) for page in self.pages]
            stuck = [str(place) for place, own in enumerate(rows) if not own]
            self.stuck = stuck or None
            most = 8 if kind == "both" and not self.relax else 2000
            size = np.prod(list(map(len, rows)))
            if (stuck and may_stick) or (kind != "weights") < size <= most:
                self.strategies = np.array(list(itertools.product(*rows)))
                return

    def _some_rows(self, page):
        """All whole rows; or one admissible row of weights."""
        if not isinstance(page, WeightedPage):
            return page.rows
        if (page.lower > page.upper).any() or page.upper.sum() < 1 or page.lower.sum() > 1 + 1e-12:
            return []
        flow, rules = page.flows()
        found = maximum(self.random.normal(size=self.n + 1) @ flow, [*rules, cp.sum(flow) == 1])
        return [] if found is None or flow.value is None else [flow.value[:-1].clip(0)]

    def _draw_objective(self, kind):
        linear = self.objective
        if kind in ("min", "log", "entropy", "own"):
            self.objective = self.concave(kind)
            return
        self.sense = int(self.random.choice([1, -1]))
        if kind == "counts":
            self.objective = plus(linear, float(self.random.choice([-0.02, 0.05])), self.count())
        elif kind == "penalty" and not self.relax and self._is_whole():
            i, j = self.random.choice(self.controls[0].pages), self.random.integers(self.n)
            self.objective = plus(linear, -self.sense * PENALTY, self.clicks(i, j))

    def _draw_constraint(self, kind):
        random, S = self.random, self.strategies
        if kind == "reaches":
            a, b = subset(random, self.n), np.arange(self.n) == random.integers(self.n)

            def stranded(S):
                paths = np.linalg.matrix_power((S > 0) + np.eye(self.n), self.n)
                return 1.0 * (paths[:, a][:, :, b] == 0).sum((1, 2))

            self.constraints[kind] = Quantity(pr.reaches(named(a), named(b)), stranded), "<=", 0
        elif kind == "counts":
            quantity, sense = self.count(), random.choice(["<=", "<=", ">=", "=="])
            bound = random.choice(quantity.values(S)) + random.choice([0, 0, 0, -1])
            self.constraints[kind] = quantity, str(sense), float(bound)
        elif kind != "none":
            curved = kind == "concave"
            choices = ["min", "log", "entropy", "own"]
            quantity = self.concave(random.choice(choices)) if curved else self.linear()
            sense = ">=" if curved else "==" if kind == "equation" else random.choice(["<=", ">="])
            values = quantity.values(S)
            bound = random.choice(values)
            on_a_strategy = kind == "attained" or (sense == "==" and random.random() < 0.7)
            if not (on_a_strategy and self._is_whole()):
                bound += random.normal() * (0.2 * np.ptp(values) + 0.01)
            self.constraints[kind] = quantity, str(sense), float(bound)

    def _is_whole(self):
        return all(isinstance(page, WholePage) for page in self.pages)

    def _convex_optimum(self, pages, S):
        model = self.dense(pages)
        rules = list(model.rules)
        for quantity, sense, bound in self.constraints.values():
            if quantity.convex is not None:
                rules.append(compare(quantity.convex(model), sense, bound))
            elif passed(quantity.values(S)[0] - bound, sense) > 0:
                return -np.inf
        model.S = S
        found = self.maximum(model, rules)
        return -np.inf if found is None else found


def summed(*functions):
    return [lambda x, y, function=function: function(x) + function(y) for function in functions]


def plus(linear, weight, other):
    """The other term is one that the whole links decide."""
    return Quantity(
        linear.expression + weight * other.expression,
        lambda S: linear.values(S) + weight * other.values(S),
        lambda model: linear.convex(model) + weight * other.values(model.S)[0],
    )
