"""Small random problems, and their answers by brute force on dense matrices.

Nothing here calls pr-models, except to state the problem.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

import pr_models as pr


def stationary(P):
    """The stationary vector of one matrix, or of each in a stack."""
    n = P.shape[-1]
    system = np.swapaxes(P, -1, -2) - np.eye(n)
    system[..., -1, :] = 1
    return np.linalg.solve(system, np.broadcast_to(np.eye(n)[-1:].T, (*P.shape[:-1], 1)))[..., 0]


def shares(weights):
    """Rows of link shares; a page with no link has a row of zeros."""
    totals = weights.sum(axis=-1, keepdims=True)
    return weights / np.where(totals > 0, totals, 1)


@dataclass
class Linear:
    """An expression, with its value per visit, per move and per click."""

    expression: object
    page: np.ndarray
    move: np.ndarray
    click: np.ndarray


@dataclass
class Case:
    weights: np.ndarray
    damping: float
    z: np.ndarray
    Z: np.ndarray
    controls: list
    rows: list  # for each page, all its whole rows, or the vertices of its polytope
    objective: Linear
    sense: int

    def __post_init__(self):
        self.n = len(self.weights)
        self.graph = pr.Graph(self.weights)
        self.constraints, self.tests = {}, []

    def problem(self):
        goal = {"maximize" if self.sense > 0 else "minimize": self.objective.expression}
        surfer = {"damping": self.damping, "teleport": self.z, "dangling": self.Z}
        return pr.Problem(self.graph, self.controls, constraints=self.constraints, **goal, **surfer)

    def transitions(self, S):
        jumps = 1 - S.sum(axis=-1, keepdims=True)
        return self.damping * (S + jumps * self.Z) + (1 - self.damping) * self.z

    def value(self, linear, S):
        P = self.transitions(S)
        steps = linear.page + (P * linear.move).sum(-1) + self.damping * (S * linear.click).sum(-1)
        return (stationary(P) * steps).sum(-1)

    def strategies(self):
        return np.array(list(itertools.product(*self.rows)))

    def constrain(self, name, expression, sense, bound, values):
        """Add a constraint whose left side takes these values on `strategies()`."""
        sides = {"<=": expression <= bound, ">=": expression >= bound, "==": expression == bound}
        self.constraints[name] = sides[sense]
        self.tests.append((sense, (values - bound) * (-1 if sense == ">=" else 1)))

    def couple(self, random, count=2, equality=False, spread=(0.2, 0.9)):
        for k in range(count):
            linear = random_linear(random, self.n)
            values = self.value(linear, self.strategies())
            sense = "==" if equality and k == 0 else ["<=", ">="][random.integers(2)]
            part = random.uniform(*spread)
            bound = values.min() + (1 - part if sense == ">=" else part) * np.ptp(values)
            # A side that no strategy moves would sit on its bound, where rounding decides.
            if np.ptp(values) > 1e-6:
                self.constrain(f"c{k}", linear.expression, sense, float(bound), values)
        return self

    def optimum(self):
        """The best value over whole strategies; None if none meets the constraints."""
        values = self.sense * self.value(self.objective, self.strategies())
        for sense, excess in self.tests:
            values[(np.abs(excess) if sense == "==" else excess) > 1e-11] = -np.inf
        return self.sense * values.max() if values.max() > -np.inf else None

    def relaxed_optimum(self, shift=None):
        """The best value over mixtures, with the bounds loosened by `shift`; None if infeasible."""
        values = self.sense * self.value(self.objective, self.strategies())
        excess = np.array([row for _, row in self.tests]).reshape(-1, len(values))
        equal = np.array([sense == "==" for sense, _ in self.tests], bool)
        shift = np.zeros(len(equal)) if shift is None else shift
        sums = np.vstack([excess[equal], np.ones(len(values))]), np.append(shift[equal], 1)
        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        found = linprog(-values, excess[~equal], shift[~equal], *sums, options=tight)
        return -self.sense * found.fun if found.status == 0 else None

    def shares_after(self, solution):
        return shares_after(self.weights, solution)


def shares_after(weights, solution):
    """`S` as a user would rebuild it from the list of changes."""
    weights = weights.copy()
    reweighted = [c for c in solution.changes if c.action == "weight"]
    for change in solution.changes:
        if change.action != "weight":
            weights[int(change.source), int(change.target)] = change.action == "add"
    S = shares(weights)
    for change in reweighted:
        S[int(change.source), int(change.target)] = change.share
    return S


def subset(random, n):
    mask = random.random(n) < 0.5
    mask[random.integers(n)] = True
    return mask


def named(mask):
    return [str(page) for page in np.flatnonzero(mask)]


def random_linear(random, n):
    linear = Linear(0, np.zeros(n), np.zeros((n, n)), np.zeros((n, n)))
    for kind in random.integers(6, size=random.integers(1, 4)):
        a, b, scale = subset(random, n), subset(random, n), round(random.uniform(-1, 2), 2) or 1
        table = np.round(random.normal(size=(n, n)), 2) * (random.random((n, n)) < 0.5)
        term, part, values = [
            (pr.rank(named(a)), linear.page, a),
            (pr.flow(named(a), named(b)), linear.move, np.outer(a, b)),
            (pr.clicks(named(a), named(b)), linear.click, np.outer(a, b)),
            (pr.reward(table[0]), linear.page, table[0]),
            (pr.reward(table), linear.click, table),
            (pr.reward(table, on="moves"), linear.move, table),
        ][kind]
        linear.expression = linear.expression + scale * term
        part += scale * values
    return linear


def discrete_rows(weights, page, add, remove, self_links, limits):
    exists = weights[page] > 0
    new = add & ~exists & (self_links | (np.arange(len(add)) != page))
    optional, rows = np.flatnonzero(new | (exists & remove)), []
    for flags in itertools.product([False, True], repeat=len(optional)):
        has = exists.copy()
        has[optional] = flags
        counts = {
            "max_links": has.sum(),
            "max_added": (has & ~exists).sum(),
            "max_removed": (exists & ~has).sum(),
        }
        within = all(count <= limits.get(name, 99) for name, count in counts.items())
        if within and has.sum() >= limits.get("min_links", 0):
            rows.append(shares(np.where(exists, weights[page], 1.0) * has))
    return rows


def vertices(lower, upper, A, b):
    """Of `{x : lower ≤ x ≤ upper, A x ≤ b, Σ x = 1}`, by trying every set of tight constraints."""
    free = np.flatnonzero(upper > 0)
    G = np.vstack([-np.eye(len(free)), np.eye(len(free)), A[:, free]])
    h, found = np.concatenate([-lower[free], upper[free], b]), {}
    for tight in itertools.combinations(range(len(h)), len(free) - 1):
        system = np.vstack([G[list(tight)], np.ones(len(free))])
        if abs(np.linalg.det(system)) > 1e-9:
            x = np.zeros(len(lower))
            x[free] = np.linalg.solve(system, np.append(h[list(tight)], 1))
            if (G @ x[free] <= h + 1e-12).all():
                found[tuple(np.round(x, 10) + 0.0)] = x
    return list(found.values())


def links_control(random, weights, pages):
    n = len(weights)
    add, remove = (subset(random, n) & (random.random() < 0.8) for _ in range(2))
    names = ("min_links", "max_links", "max_added", "max_removed")
    limits = {name: int(random.integers(4)) for name in names if random.random() < 0.3}
    self_links = bool(random.random() < 0.3)
    given = {"add": named(add), "remove": named(remove)}
    if random.random() < 0.3:
        pairs = [(i, j) for i in pages for j in range(n)]
        given["add"] = [(i, j) for i, j in pairs if add[j] and (self_links or i != j)]
        given["remove"] = [(i, j) for i, j in pairs if remove[j] and weights[i, j]]
    rows = [discrete_rows(weights, page, add, remove, self_links, limits) for page in pages]
    return pr.Links(list(pages), self_links=self_links, **given, **limits), rows


def weights_control(random, weights, pages):
    n = len(weights)
    add, capped = subset(random, n) & (random.random() < 0.8), subset(random, n)
    freedom, self_links = float(random.choice([0.2, 0.7, 1])), bool(random.random() < 0.3)
    least, most = float(random.choice([0, 0, 0.1])), float(random.choice([1, 1, 0.6, 0.4]))
    limit = round(random.uniform(0.3, 0.9), 2) if random.random() < 0.3 else None
    rows = []
    for page in pages:
        exists = weights[page] > 0
        allowed = exists | (add & (self_links | (np.arange(n) != page)))
        present = np.append(shares(weights[page]), not exists.any())
        lower = np.maximum((1 - freedom) * present, least * np.append(exists, False))
        upper = np.append(most * allowed, present[-1])
        A, b = np.append(capped, 0.0)[None, :], [2 if limit is None else limit]
        rows.append([x[:n] for x in vertices(lower, upper, A, b)])
    where = [] if limit is None else [pr.share(named(capped)) <= limit]
    given = {"freedom": freedom, "min_share": least, "max_share": most, "where": where}
    return pr.Weights(list(pages), add=named(add), self_links=self_links, **given), rows


def random_case(seed, kinds=(links_control, weights_control), damping=None, most=3000):
    """Dangling pages, weights, zeros in z and Z, link rewards, limits, and either sense."""
    random = np.random.default_rng(seed)
    while True:
        n = int(random.integers(3, 6))
        weights = (random.random((n, n)) < 0.4) * (random.random((n, 1)) < 0.85) * 1.0
        if random.random() < 0.3:
            weights *= np.round(random.uniform(0.2, 4, (n, n)), 1)
        rows, controls = [[row] for row in shares(weights)], []
        order = random.permutation(n)[: random.integers(1, 5)].tolist()
        for pages in filter(None, (order[:2], order[2:])):
            control, own = kinds[random.integers(len(kinds))](random, weights, pages)
            controls.append(control)
            for page, choices in zip(pages, own, strict=True):
                rows[page] = choices
        if 1 < np.prod([len(choices) for choices in rows]) <= most:
            break
    uneven = [shares(subset(random, n) * random.integers(1, 9, n)) for _ in range(2)]
    z = [np.full(n, 1 / n), shares(1.0 * random.integers(1, 9, n)), uneven[0]][random.integers(3)]
    Z = [z, uneven[1]][random.integers(2)]
    damping = damping or float(random.choice([0.5, 0.85, 0.85, 0.95]))
    sense = int(random.choice([1, -1]))
    return Case(weights, damping, z, Z, controls, rows, random_linear(random, n), sense)


def coupled_case(seed, **options):
    random = np.random.default_rng([seed, 1])
    return random_case(seed, **options).couple(
        random, random.integers(1, 4), random.random() < 0.25
    )


def combinatorial_case(seed):
    """Whole links under a mix of coupling, budgets, exclusions and reaches."""
    random = np.random.default_rng([seed, 2])
    case = random_case(seed, kinds=[links_control]).couple(
        random, random.integers(3), spread=(0, 0.9)
    )
    has, had = case.strategies() > 0, case.weights > 0
    counts = {pr.links: has, pr.added: has & ~had, pr.removed: ~has & had}
    for k in range(random.integers(1, 3)):
        expression, values = 0, 0
        for _ in range(random.integers(1, 3)):
            word, weight = list(counts)[random.integers(3)], random.choice([1, 1, 2, -1])
            a, b = (subset(random, case.n) | (random.random() < 0.5) for _ in range(2))
            expression = expression + weight * word(named(a), named(b))
            values = values + weight * (counts[word] & np.outer(a, b)).sum(axis=(1, 2))
        sense = random.choice(["<=", "<=", "<=", ">=", "=="])
        case.constrain(f"count{k}", expression, sense, float(random.choice(values)), values)
    if random.random() < 0.4:
        a, b = subset(random, case.n), np.arange(case.n) == random.integers(case.n)
        paths = np.linalg.matrix_power(has + np.eye(case.n), case.n)
        case.constraints["way out"] = pr.reaches(named(a), named(b))
        case.tests.append(("<=", (paths[:, a][:, :, b] == 0).sum(axis=(1, 2))))
    return case


def site_problem(seed, pages=600, protected=3):
    random, web = np.random.default_rng(seed), pr.instances.web_graph(pages, 5, seed)
    site, targets, kept = (
        web.pages(random.choice(pages, k, replace=False)) for k in (30, 40, protected)
    )
    control = [
        pr.Links(site, add=site | targets, remove=targets, max_added=[None, 5][seed % 2]),
        pr.Weights(site, add=site | targets, freedom=0.4),
    ][seed % 3 == 0]
    rules = {
        page: pr.rank([page]) >= pr.current(pr.rank([page])) * 1.01
        for page in kept
        if page in targets
    }
    rules |= {
        page: pr.rank([page]) >= 0.95 * pr.current(pr.rank([page])) for page in kept - targets
    }
    leave = pr.flow(site, ~site) - 0.75 * pr.rank(site)
    rules["leave"] = leave == 0 if seed % 4 == 0 else leave >= 0
    return pr.Problem(web, control, maximize=pr.rank(site), constraints=rules)


def feasible(draw, seed, **options):
    """The case of this seed, or if that is infeasible the next of a series that it starts."""
    cases = (draw(seed + 10_000 * attempt, **options) for attempt in range(50))
    return next(case for case in cases if case.relaxed_optimum() is not None)
