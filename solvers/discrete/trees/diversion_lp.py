"""Find anchors and multipliers for the diversion bound, by Kelley's cutting-plane method.

The LP maximises the regret saved over fractional decisions, under the cuts so far and the
constraints on counts. Each new anchor is a randomised rounding of its solution. Where that only
adds links, every other cut is the tangent at it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.model import Model
from pr_models.formulations.programme import Programme
from pr_models.numerics.arrays import Array, highest
from pr_models.results.certificate import DiversionLeaf
from pr_models.solvers.backends.warm_simplex import DUAL, WarmSimplex
from pr_models.solvers.certificates.trees.diversion import (
    Diversions,
    diverting_decisions,
    free_model,
)
from pr_models.solvers.discrete.candidates import Incumbent
from pr_models.solvers.dynamic.iteration import DynamicProgramme

#: The relative safety margin of the stored bound, since the checker's solves may end elsewhere.
_MARGIN = 1e-9


class DiversionTuning(NamedTuple):
    value_gap: float = 1e-5  # of the value function: the bound is never that tight
    columns: int = 300  # the LP has the decisions that save most alone: this many,
    columns_per_decision: int = 8  # and these for each that the budgets can pay for
    batch: int = 200_000  # decisions whose savings are found at once, which bounds the memory
    most_cuts: int = 150  # the LP is dense, and each cut costs the checker two solves
    cut_links: float = 4e7  # the cuts times the links of the graph, at most
    trial: int = 4  # cuts, which bring the bound near to where it will end
    hopeless: float = 2.0  # times the gap of another bound, after the trial
    window: int = 25  # cuts: a random anchor often fails, so progress is judged over several
    progress: float = 0.02  # of the gap, in that window
    seconds_per_link: float = 1.5e-7  # of the graph, in steps that cannot be interrupted,
    seconds_per_entry: float = 1.5e-6  # and for each link that is controlled


TUNING = DiversionTuning()


def diversion_leaf(
    model: Model, incumbent: Incumbent, to_beat: float, is_brief: bool = False
) -> DiversionLeaf | None:
    """None unless its bound is below `to_beat`. The objective must have no constant."""
    run, links, reward = incumbent.run, model.surfer.links.shares.nnz, model.objective.reward
    # With no damping, surfers who choose their targets could earn for ever.
    is_unbounded = model.surfer.dampings.max() == 1 and (
        reward.is_on_links or reward.page.max() > 0
    )
    of_entries = TUNING.seconds_per_entry * len(model.action_sets.owner)
    has_time = run.remaining > TUNING.seconds_per_link * links + of_entries
    decisions = diverting_decisions(model) if has_time and not is_unbounded else None
    if not decisions:
        return None
    with run.stage(part=0.6, is_quiet=True):
        free = DynamicProgramme(free_model(model), run)
        bias = free.value_iteration(reward, TUNING.value_gap).bias[:-1]
    lp = _CutLP(Diversions(decisions, bias), bias)
    gaps: list[float] = []
    cutoff = incumbent.cutoff
    affordable = 0 if is_brief else min(int(TUNING.cut_links / links), TUNING.most_cuts)
    for turn in range(max(affordable, TUNING.trial + 1)):
        if run.over or not lp.step(run.remaining) or incumbent.is_closed_by(lp.leaf.bound):
            break
        gaps.append(lp.leaf.bound - cutoff)
        if turn >= TUNING.trial and gaps[-1] > TUNING.hopeless * (to_beat - cutoff):
            break
        if turn >= TUNING.window and gaps[-1] > (1 - TUNING.progress) * gaps[-TUNING.window]:
            break
    if not lp.leaf.bound < to_beat:
        return None
    return replace(lp.leaf, bound=lp.diversions.bound(lp.leaf, lp.active, _MARGIN))


class _CutLP:
    """`leaf` holds the last dual solution, whose cuts are `active`. Its bound is the LP's value."""

    def __init__(self, diversions: Diversions, bias: Array) -> None:
        self.diversions, decisions = diversions, diversions.decisions
        self.simplex, self.random = WarmSimplex(DUAL), np.random.default_rng(0)
        nothing = np.zeros(0, int)
        self.leaf = DiversionLeaf(np.inf, bias, *[nothing] * 6)
        self.active = self.cuts = [diversions.first]
        self.unit = decisions.model.surfer.restart
        parts = np.array_split(np.arange(len(decisions)), len(decisions) // TUNING.batch + 1)
        self.columns = self._best(
            np.hstack([diversions.savings(diversions.first, p) for p in parts])
        )
        self.savings = [diversions.savings(self.cuts[0], self.columns)]
        self.scale = self.savings[0].max() or 1.0
        self.pages = decisions.source[decisions.starts[self.columns]]
        self.removes = decisions.exists[decisions.starts[self.columns]]
        matrix = decisions.constraints.matrix[:, self.columns]
        self.sides = np.flatnonzero(matrix.maximum(0).sum(axis=1) > decisions.constraints.allowed)
        self.counts = matrix[self.sides], "<=", decisions.constraints.bound[self.sides]

    def _best(self, savings: Array) -> Array:
        """The decisions that save most for what they use of the budgets."""
        constraints = self.diversions.decisions.constraints
        is_budget = ~constraints.is_limit & (constraints.bound > 0)
        usage = (1 / constraints.bound[is_budget]) @ constraints.matrix[is_budget].maximum(0)
        gains = savings + self.diversions.counted / self.unit
        affordable = 1 / np.median(usage[usage > 0]) if usage.any() else 0
        count = TUNING.columns + int(TUNING.columns_per_decision * min(affordable, TUNING.columns))
        return np.sort(highest(gains / np.maximum(usage, 1e-9), count)[:count])

    def step(self, seconds: float) -> bool:
        """Solve the LP, and add a cut for its solution. Was it solved?"""
        programme, worth = Programme(), self.unit * self.scale
        programme.add_variables("made", (self.columns,), 0, 1)
        programme.add_variables("saved", (np.zeros(1, int),), -np.inf)
        programme.cost = sp.csr_array([np.append(self.diversions.counted[self.columns] / worth, 1)])
        regrets = np.array([cut.regret for cut in self.cuts])
        rows = np.column_stack([-np.array(self.savings) / self.scale, np.ones(len(regrets))])
        saved = (regrets[0] - regrets) / self.scale
        programme.add_rows("cuts", (np.arange(len(rows)),), sp.csr_array(rows), "<=", saved)
        programme.add_rows("counts", (self.sides,), *self.counts)
        solved = self.simplex.solve(programme, seconds)
        if solved is None:
            return False
        weights, prices = solved.duals["cuts"], worth * solved.duals.get("counts", np.zeros(0))
        self.active = [self.cuts[place] for place in np.flatnonzero(weights > 0)]
        self.leaf = replace(
            self.leaf,
            bound=self.diversions.ceiling - self.unit * regrets[0] + worth * solved.value,
            cuts=np.repeat(range(len(self.active)), [len(cut.anchor) for cut in self.active]),
            decisions=np.concatenate([cut.anchor for cut in self.active]),
            amounts=np.concatenate([cut.amounts for cut in self.active]),
            weights=weights[weights > 0],
            sides=self.sides[prices > 0],
            prices=prices[prices > 0],
        )
        # A page has one threshold, so that it gets its first new link before its second.
        thresholds = self.random.random(len(self.leaf.bias))[self.pages]
        made = solved.point[:-1].clip(0, 1)
        is_tangent = len(self.cuts) % 2 and not self.removes[made > 0].any()
        chosen = made > (0 if is_tangent else thresholds)
        amounts = made[chosen] if is_tangent else np.zeros(chosen.sum())
        self.cuts.append(self.diversions.cut(self.columns[chosen], amounts))
        self.savings.append(self.diversions.savings(self.cuts[-1], self.columns))
        return True
