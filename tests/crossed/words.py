"""The same crossing for vectors, convex terms, ratios, `moved` and `Teleport`."""

import itertools

import cvxpy as cp
import numpy as np
from reference import named, shares, subset
from scipy.special import kl_div, xlogy

import pr_models as pr
from crossed.cases import Case, Dense, Quantity, maximum
from crossed.pages import WholePage, passed, with_jump

OBJECTIVES = ("linear", "min", "logs", "squares", "abs", "max", "max abs", "ratio", "moved")
CONSTRAINTS = ("none", "floors", "flows", "table", "convex", "entrywise", "moved", "counts")
CONVEX = ("squares", "abs", "max", "max abs")


class WordsCase(Case):
    def __init__(self, seed):
        self.random = random = np.random.default_rng([seed, 14])
        objective = OBJECTIVES[seed % len(OBJECTIVES)]
        constraint = CONSTRAINTS[seed % len(CONSTRAINTS)]
        kind = "links" if constraint == "counts" else random.choice(["links", "weights", "both"])
        steered = random.random() < 0.35
        self.relax = bool(constraint != "counts" and kind != "weights" and random.random() < 0.4)
        self._draw_controls(kind)
        while steered and self.stuck is None and len(self.strategies) > 12 and not self.relax:
            self._draw_controls(kind)
        self.damping = self.dampings([0.5, 0.85, 0.85, 0.95])
        self.z = self.given_z = self.teleportation(shares(random.integers(1, 5, self.n) * 1.0))
        self.given_Z = shares(subset(random, self.n) * 1.0) if random.random() < 0.3 else None
        self.Z = self.z if self.given_Z is None else self.given_Z
        self.controlled = np.isin(range(self.n), [i for c in self.controls for i in c.pages])
        self.limits = (
            self._draw_teleport("moved" not in (objective, constraint)) if steered else None
        )
        self.settle()
        self.sense, self.objective, self.constraints = 1, self.linear(), {}
        self.denominator = None
        if self.stuck is None:
            self._draw_objective(objective)
            self._draw_constraint(constraint)

    @property
    def enumerated(self):
        return super().enumerated and self.limits is None

    def surfer(self):
        return {"damping": self.damping, "teleport": self.given_z, "dangling": self.given_Z}

    def adopt(self, solution):
        if self.limits is not None:
            self.z = np.asarray(solution.teleport)
            self.Z = self.z if self.given_Z is None else self.given_Z
            assert abs(self.z.sum() - 1) < 1e-12
            assert (self.limits[0] - 1e-9 <= self.z).all()
            assert (self.z <= self.limits[1] + 1e-9).all()

    def ranks(self, S):
        return self.occupation(S).sum(-1)

    def linear(self):
        on_pages = self.random.normal(size=self.n)
        a, b = subset(self.random, self.n), subset(self.random, self.n)
        return Quantity(
            pr.reward(on_pages) + pr.clicks(named(a), named(b)),
            lambda S: self.ranks(S) @ on_pages + self.damping * (self.ranks(S) * (S @ b)) @ a,
            lambda model: model.rank @ on_pages + a @ model.clicks @ b,
        )

    def vector(self, kind="ranks"):
        """Each page's rank or flow, less a multiple of something."""
        random = self.random
        a, b = subset(random, self.n), subset(random, self.n)
        if kind == "flows" and self.limits is None:
            return Quantity(
                pr.flows(named(a), named(b)) - 0.3 * self.each(named(a)),
                lambda S: (self.occupation(S) @ b - 0.3 * self.ranks(S))[:, a],
                lambda model: (model.rho @ b - 0.3 * model.rank)[a],
            )
        if kind == "table":
            target = random.dirichlet(np.ones(self.n))[a]
            return Quantity(
                self.each(named(a)) - dict(zip(named(a), target, strict=True)),
                lambda S: self.ranks(S)[:, a] - target,
                lambda model: model.rank[a] - target,
            )
        if kind == "relative":
            present = self.ranks(shares(self.weights)[None])[0, a]
            return Quantity(
                self.each(named(a)) / pr.current(self.each(named(a))),
                lambda S: self.ranks(S)[:, a] / present,
                lambda model: model.rank[a] / present,
            )
        return Quantity(
            self.each(named(a)) + 0.1 * self.total(named(b)),
            lambda S: self.ranks(S)[:, a] + 0.1 * (self.ranks(S) @ b)[:, None],
            lambda model: model.rank[a] + 0.1 * model.rank @ b,
        )

    def reduced(self, kind):
        ours, theirs, conic = {
            "min": (pr.min, lambda x: x.min(-1), cp.min),
            "logs": (
                lambda x: pr.sum(pr.log(x)),
                lambda x: xlogy(1, x).sum(-1),
                lambda x: cp.sum(cp.log(x)),
            ),
            "squares": (lambda x: pr.sum(x**2), lambda x: (x**2).sum(-1), cp.sum_squares),
            "abs": (lambda x: pr.sum(abs(x)), lambda x: np.abs(x).sum(-1), cp.norm1),
            "max": (pr.max, lambda x: x.max(-1), cp.max),
            "max abs": (lambda x: pr.max(abs(x)), lambda x: np.abs(x).max(-1), cp.norm_inf),
        }[kind]
        kinds = ["ranks", "relative"] if kind == "logs" else ["ranks", "table", "flows", "relative"]
        return composed(self.vector(self.random.choice(kinds)), ours, theirs, conic)

    def moved(self):
        present = with_jump(shares(self.weights)).clip(0)
        may_add = any(getattr(control, "add", ()) != () for control in self.controls)
        may_jump = any(getattr(control, "remove", ()) != () for control in self.controls)
        kind = self.random.choice(["l1", "l2"] if may_add or may_jump else ["l1", "l2", "kl"])
        had = present > 1e-12

        def values(S):
            rows = with_jump(S).clip(0)
            distances = {
                "l1": np.abs(rows - present).sum(-1),
                "l2": np.linalg.norm(rows - present, axis=-1),
                "kl": np.where(had, kl_div(rows, present), 0).sum(-1),
            }
            return (self.ranks(S) * distances[kind]).sum(-1)

        def convex(model):
            kept = cp.diag(model.rank) @ present
            if kind == "kl":
                return cp.sum(cp.kl_div(model.flows[had], kept[had]))
            return cp.sum(cp.norm(model.flows - kept, 1 if kind == "l1" else 2, axis=1))

        return Quantity(pr.moved(str(kind)), values, convex)

    def dense(self, pages):
        return Dense(self, pages) if self.limits is None else SteeredDense(self, pages)

    def excess(self, S):
        rules = self.constraints.values()
        found = [passed(quantity.values(S) - bound, sense) for quantity, sense, bound in rules]
        return np.max([np.zeros(len(S)), *(f.reshape(len(S), -1).max(1) for f in found)], axis=0)

    def maximum(self, model, rules):
        """A ratio by bisection on its level, which is not the product's method."""
        if self.denominator is None:
            return super().maximum(model, rules)
        above, below = self.objective.convex(model), self.denominator.convex(model)
        low, high = -200.0, 200.0
        for _ in range(60):
            level = (low + high) / 2
            found = maximum(self.sense * above - level * below, rules)
            if found is None or np.isnan(found):
                return found
            reached = self.sense * above.value / below.value
            low, high = max(low, reached), high if found > 0 else level
            if abs(found) < 1e-9 or high - low < 1e-9:
                break
        return low

    def _draw_teleport(self, may_be_alone):
        random, pages = self.random, subset(self.random, self.n)
        freedom, least = float(random.choice([0.2, 0.7, 0.9])), float(random.choice([0, 0.01]))
        most = 0.7 if pages.sum() > 1 and random.random() < 0.5 else 1.0
        most = max(most, (1 - freedom) * self.z.max())
        if random.random() < 0.3 and may_be_alone and self.stuck is None and not self.relax:
            self.pages = [WholePage([row]) for row in shares(self.weights)]
            self.controls, self.strategies = [], shares(self.weights)[None]
        self.controls.append(pr.Teleport(named(pages), freedom, min_share=least, max_share=most))
        kept = (1 - freedom) * self.z
        return np.maximum(kept, least * pages), np.where(pages, most, kept)

    def _draw_objective(self, kind):
        if kind == "ratio":
            above, pages = self.objective, subset(self.random, self.n)
            self.sense = int(self.random.choice([1, -1]))
            self.denominator = below = Quantity(
                self.total(named(pages)) + 0.05,
                lambda S: self.ranks(S) @ pages + 0.05,
                lambda model: model.rank @ pages + 0.05,
            )
            self.objective = Quantity(
                above.expression / below.expression,
                lambda S: above.values(S) / below.values(S),
                above.convex,
            )
        elif kind != "linear":
            self.objective = self.moved() if kind == "moved" else self.reduced(kind)
            self.sense = -1 if kind in (*CONVEX, "moved") else 1

    def _draw_constraint(self, kind):
        random = self.random
        if kind == "none" or (kind == "counts" and len(self.strategies) == 1):
            return
        if kind == "counts":
            return super()._draw_constraint(kind)
        if kind in ("convex", "moved"):
            quantity = self.moved() if kind == "moved" else self.reduced(random.choice(CONVEX))
            sense = "<="
        elif kind == "entrywise":
            functions = [(abs, np.abs, cp.abs), [lambda x: x**2] * 3][random.integers(2)]
            quantity, sense = composed(self.vector("table"), *functions), "<="
        else:
            quantity = self.vector("relative" if kind == "floors" else kind)
            sense = ">=" if kind == "floors" else str(random.choice(["<=", ">=", "<=", "=="]))
        values = quantity.values(self.strategies).reshape(len(self.strategies), -1)
        reached = values[random.integers(len(values))]
        bound = reached.max() if sense == "<=" else reached.min()
        bound += (1 if sense == "<=" else -1) * random.normal(0.5) * 0.1 * (abs(bound) + 0.01)
        self.constraints[kind] = quantity, sense, float(bound)


class SteeredDense:
    """With `y_j`, the flow that starts anew at `j`."""

    def __init__(self, case, pages):
        flows, rules = zip(*(page.flows() for page in pages), strict=True)
        self.flows = flows = cp.vstack(flows)
        self.rank, self.clicks = cp.sum(flows, axis=1), case.damping * flows[:, :-1]
        y, jumps = cp.Variable(case.n), case.damping * cp.sum(flows[:, -1])
        arriving = cp.sum(self.clicks, axis=0) + y
        if case.given_Z is not None:
            arriving += jumps * case.given_Z
        self.rules = [*itertools.chain(*rules), arriving == self.rank, cp.sum(self.rank) == 1]
        self.rules += [y >= cp.sum(y) * case.limits[0], y <= cp.sum(y) * case.limits[1]]


def composed(inner, ours, theirs, conic):
    return Quantity(
        ours(inner.expression),
        lambda S: theirs(inner.values(S)),
        lambda model: conic(inner.convex(model)),
    )
