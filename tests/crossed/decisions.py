"""The same crossing for choices, menus, undirected edges, limits by page, costs and counts."""

from itertools import product

import numpy as np
from reference import named, shares, subset

import pr_models as pr
from crossed.cases import Case, Quantity, plus
from crossed.pages import WholePage
from crossed.words import WordsCase

CONTROLS = ("choices", "menu", "undirected", "limits", "mixed")
OBJECTIVES = ("linear", "counts", "min", "log", "linear", "entropy", "own")
CONSTRAINTS = ("none", "counts", "counts", "by page", "inequality", "reaches", "many", "attained")
LIMITS = ("min_links", "max_links", "max_added", "max_removed", "max_changed")


class DecisionsCase(Case):
    """`decisions` holds the name and the flagged links of each; a plain link has no name."""

    excess = WordsCase.excess

    def __init__(self, seed, most=9):
        self.random = random = np.random.default_rng([seed, 24])
        kind, constraint = CONTROLS[seed % len(CONTROLS)], CONSTRAINTS[seed % len(CONSTRAINTS)]
        self.stuck, self.relax = None, False
        while not self._draw_controls(kind, most):
            pass
        self.damping = self.dampings([0.5, 0.85, 0.85, 0.99])
        self.z = self.Z = self.teleportation(shares(random.integers(1, 5, self.n) * 1.0))
        self.settle()
        self.sense, self.objective, self.constraints = 1, self.linear(), {}
        objective = OBJECTIVES[seed % len(OBJECTIVES)]
        self._draw_objective(objective)
        for name in ["counts", "by page", "inequality"] if constraint == "many" else [constraint]:
            (self._draw_by_page if name == "by page" else self._draw_constraint)(name)
        has_choices = any(not isinstance(c, pr.Links) or c.undirected for c in self.controls)
        is_plain = not has_choices and objective != "counts"
        self.relax = is_plain and constraint in ("none", "inequality", "attained") and seed % 3 == 0

    def adopt(self, solution):
        if solution.relaxed:
            return
        changed = (solution.graph.to_scipy().toarray() > 0) != (self.weights > 0)
        assert (((self.strategies > 0) != (self.weights > 0)) == changed).all((1, 2)).any()
        made = [name for name, links in self.decisions if name and (changed & links).any()]
        assert sorted(map(sorted, solution.chosen)) == sorted(map(sorted, made))

    def count(self, by=None):
        random, n, had = self.random, self.n, self.weights > 0
        choices = [(name, links) for name, links in self.decisions if name]
        if choices and by is None and random.random() < 0.6:
            return self._chosen(choices)
        a, b = (subset(random, n) | (random.random() < 0.6) for _ in range(2))
        kind, table = random.integers(3), random.integers(3)
        costs = np.round(random.uniform(-0.5 * random.integers(2), 3, (n, n)), 1)
        given = {(str(i), str(j)): costs[i, j] for i in range(n) for j in range(n)}
        if table < 2:
            costs = costs[:, :1] if table else np.ones((n, 1))
            given = dict(enumerate(costs[:, 0])) if table else None
        counted = [lambda has: has, lambda has: has & ~had, lambda has: had & ~has][kind]

        def values(S):
            each = counted(S > 0) * np.outer(a, b) * costs
            return {
                None: each.sum((1, 2)),
                "source": each.sum(2)[:, a],
                "target": each.sum(1)[:, b],
            }[by]

        word = [pr.links, pr.added, pr.removed][kind]
        return Quantity(word(named(a), named(b), cost=given, by=by), values)

    def _chosen(self, choices):
        names, kind = [name for name, _ in choices], self.random.integers(3)
        costs = np.round(self.random.uniform(0.1, 3, len(names)), 1)
        which = dict(zip(names, costs, strict=True))
        if kind < 2:
            costs = 1.0 * (subset(self.random, len(names)) | (kind == 0))
            which = (
                [name for name, cost in zip(names, costs, strict=True) if cost] if kind else None
            )

        def values(S):
            changed = (S > 0) != (self.weights > 0)
            return np.column_stack([(changed & links).any((1, 2)) for _, links in choices]) @ costs

        return Quantity(pr.chosen(which), values)

    def _draw_by_page(self, name):
        random = self.random
        quantity = self.count(str(random.choice(["source", "target"])))
        reached = random.choice(quantity.values(self.strategies))
        if random.random() < 0.25:
            total = Quantity(pr.sum(quantity.expression), lambda S: quantity.values(S).sum(1))
            self.objective = plus(self.objective, 0.01, total)
        sense = str(random.choice(["<=", ">=", "=="]))
        bound = {"<=": reached.max(), ">=": reached.min(), "==": reached[0]}[sense]
        self.constraints[name] = quantity, sense, float(bound)

    def _draw_controls(self, kind, most):
        """Whether the draw has a few decisions that share no link, and a strategy."""
        random = self.random
        self.n = n = int(random.integers(3, 7))
        self.weights = (random.random((n, n)) < 0.45) * (random.random((n, 1)) < 0.85) * 1.0
        if kind == "undirected":
            self.weights = np.maximum(np.triu(self.weights), np.triu(self.weights).T)
        self.weights = self.weighted(self.weights)
        self.controls, self.decisions = [], []
        self.limits = np.tile([0.0, np.inf, np.inf, np.inf, np.inf], (n, 1))
        makers = {"choices": self._choices, "menu": self._menu, "limits": self._links}
        makers["undirected"] = lambda: self._links(undirected=True)
        for name in ("limits", random.choice(["choices", "menu"])) if kind == "mixed" else [kind]:
            makers[name]()
        flags = np.array([links for _, links in self.decisions])
        if not 1 < len(flags) <= most or flags.sum(0).max() > 1:
            return False
        had = self.weights > 0
        changed = np.tensordot(list(product((0, 1), repeat=len(flags))), flags, 1) > 0
        has = changed != had
        counts = np.stack([has, has & ~had, had & ~has, changed], -1).sum(2)
        fits = (counts[..., 0] >= self.limits[:, 0]) & (counts <= self.limits[:, 1:]).all(-1)
        weights = has[fits.all(1)] * np.where(had, self.weights, 1)
        if len(weights) < 2:
            return False
        self.strategies = np.array(list(map(shares, weights)))
        self.pages = [WholePage(list(np.unique(self.strategies[:, i], axis=0))) for i in range(n)]
        return True

    def _choices(self):
        owner = self.random.integers(-12, 5, self.weights.shape)
        choices = {}
        for k in np.unique(owner[owner >= 0]):
            self.decisions.append((f"deal {k}", owner == k))
            actions = {"add": self.weights == 0, "remove": self.weights > 0}
            choices[f"deal {k}"] = {
                key: np.argwhere(f & (owner == k)).tolist() for key, f in actions.items()
            }
        if choices:
            self.controls.append(pr.Choices(choices))

    def _menu(self):
        pages, role = subset(self.random, self.n), self.random.integers(3, size=self.n)
        role[0] = 0
        for target in np.flatnonzero(role < 2):
            links = np.outer(pages, np.arange(self.n) == target)
            links &= (
                self.weights > 0
                if role[target]
                else (self.weights == 0) & ~np.eye(self.n, dtype=bool)
            )
            if links.any():
                self.decisions.append((str(target), links))
        self.controls.append(pr.Menu(named(pages), add=named(role == 0), remove=named(role == 1)))

    def _links(self, undirected=False):
        random, n, had = self.random, self.n, self.weights > 0
        pages, add, remove = (subset(random, n) for _ in range(3))
        self_links = bool(random.integers(2))
        offered = pages[:, None] & np.where(
            had, remove, add & (self_links | ~np.eye(n, dtype=bool))
        )
        targets = {"add": named(add), "remove": named(remove)}
        if random.random() < 0.5:
            offered &= random.random((n, n)) < 0.7
            targets = {
                "add": np.argwhere(offered & ~had).tolist(),
                "remove": np.argwhere(offered & had).tolist(),
            }
        for i, j in np.argwhere(np.triu(offered | offered.T) if undirected else offered):
            link = np.outer(np.arange(n) == i, np.arange(n) == j)
            self.decisions.append(((str(i), str(j)), link | link.T) if undirected else (None, link))
        limits = {}
        for column, name in enumerate(LIMITS):
            form, values = random.integers(7), random.integers(4, size=n)
            own = pages & (subset(random, n) | (form != 1))
            if form == 0 or (form == 3 and column == 4):
                limits[name] = values = int(values[0])
            elif form == 1:
                limits[name] = {page: int(values[int(page)]) for page in named(own)}
            elif form < 4 and column < 2:
                limits[name], values = "current", had.sum(1)
            if name in limits:
                self.limits[own, column] = np.broadcast_to(values, n)[own]
        options = {"self_links": self_links, "undirected": undirected, **targets, **limits}
        self.controls.append(pr.Links(named(pages), **options))
