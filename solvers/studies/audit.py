"""Hold the output of someone's own code against the certified optimum.

A strategy's loss splits exactly over the pages: with `q` the scores of the optimum's bias and `π`
the strategy's own PageRank, `optimum − value = α Σ_i π_i (max_s s·q_i − S_i·q_i)`. A value vector
is judged by its Bellman residual, which is not 0 on exactly the pages whose update is wrong.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any, ClassVar, NamedTuple

import numpy as np

from pr_models.compiled.bellman import Bellman
from pr_models.display.formatting import columns, figure
from pr_models.errors import InputError, number, plural, within
from pr_models.files.named import Named
from pr_models.mdp.problem import MDP, is_process
from pr_models.numerics.arrays import Array, Sparse, keep_rows, sample
from pr_models.numerics.packed import StandingMatrix
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.results.certificate import Certificate
from pr_models.results.solution import Solution, reward_of, strategy_of
from pr_models.solvers.certificates.admissibility import faults as row_faults
from pr_models.solvers.certificates.bound import certified_model, relative_gap
from pr_models.solvers.certificates.checker import assess
from pr_models.solvers.dynamic.iteration import DynamicProgramme, Iterate
from pr_models.solvers.run import Run
from pr_models.solvers.solve import solve
from pr_models.solvers.studies.diagnosis import Diagnosis, rounding_step
from pr_models.solvers.studies.given_strategies import (
    cause_of_rows,
    rows_of_strategy,
    rows_of_transitions,
)
from pr_models.solvers.studies.process_audit import audit_fields
from pr_models.web.chain import Chain
from pr_models.web.site import has_links
from pr_models.web.values import as_table, page_values

#: Each finding is put into words, so at most this many of each kind are reported.
_MOST_FINDINGS = 1000
#: The gap of the optimal bias that values and rows are held against.
_REFERENCE_GAP = 1e-11
_MEAN_REWARD = (
    "the values are the bias: the objective's mean reward under the strategy. The priced bias, "
    "which solves the Bellman equation, differs from it here."
)
_PRICED_BIAS = (
    "the values are the priced bias, which solves the Bellman equation at the constraints' prices. "
    "The objective's own bias differs from it here."
)
_DANGLING = "A page with no link earns its reward plus α times the mean over the dangling vector."


class Finding(NamedTuple):
    """A `page` that goes wrong, and the `cause` in words.

    `size` is its residual or its loss, and is infinite if its links are not allowed.
    """

    page: str
    size: float
    cause: str


@dataclass(frozen=True, eq=False, repr=False)
class Audit:
    """The result of `audit`. For values alone, the strategy is the one that is greedy for them.

    Attributes:
        passed: whether the strategy is admissible and optimal, and the residual negligible.
        admissible: whether the strategy obeys the controls and meets the constraints.
        value: the strategy's true value.
        optimum: the value of the certified solution.
        distance: how much worse than the optimum the strategy is.
        residual: the largest `|T(w) − w − c|`, for the best constant `c`, with `w` the given
            values, or else the strategy's own mean reward before teleportation.
        error: the largest difference of `w` from the optimal bias, for the best constant.
        broken: the names of the constraints that the strategy breaks.
        pages: where it goes wrong, worst first; at most 1,000 of each kind.
        diagnosis: the usual conventions and slips that would explain a failure, in words; and
            under coupling constraints, which bias was given.
    """

    passed: bool
    admissible: bool
    value: float
    optimum: float
    distance: float
    residual: float
    error: float
    broken: tuple[str, ...]
    pages: tuple[Finding, ...]
    diagnosis: tuple[str, ...] = ()
    _noun: ClassVar[str] = "page"

    def __repr__(self) -> str:
        rows = [("admissible", "yes" if self.admissible else "no")]
        rows += [(name, figure(getattr(self, name), 12)) for name in ("value", "optimum")]
        rows += [
            (name, figure(getattr(self, name), 3)) for name in ("distance", "residual", "error")
        ]
        rows += [("breaks", name) for name in self.broken]
        lines = ["passed" if self.passed else "failed", *columns(rows)]
        lines += [f"diagnosis: {cause}" for cause in self.diagnosis]
        if self.pages:
            wrong = plural(len({found.page for found in self.pages}), self._noun)
            heading = f"wrong on {wrong}, worst first:"
            lines += [heading, *columns((found.page, found.cause) for found in self.pages[:10])]
        return "\n".join(lines)


class _AuditOfStates(Audit):
    _noun = "state"


def audit(
    problem: Problem | MDP,
    values: Any = None,
    strategy: Any = None,
    *,
    transitions: Any = None,
    relax: bool = False,
    tolerance: float = 1e-6,
    **criterion: Any,
) -> Audit:
    """Check a value vector, a strategy, or both, and name the usual slips.

    Args:
        values: a bias, up to a constant: an array, a mapping from pages or a CSV file. Under
            coupling constraints it may be the objective's own, or the priced bias; `diagnosis`
            says which.
        strategy: the new links: a `Graph`, a matrix `S`, a file of links or a `changes.csv`.
        transitions: the strategy as a matrix `P`, teleportation included.
        relax: whether mixtures of whole links are admissible.
        tolerance: the relative distance and residual that still pass.
        criterion: for an `MDP`, the keywords of `solve_mdp`; its strategy is a policy. Over a
            horizon, values are those of the first step, or a row for each step.

    Example:
        >>> nine = pr.instances.load("nine-pages")
        >>> bias = pr.solve(nine).bias
        >>> pr.audit(nine, bias).passed
        True
        >>> print(*pr.audit(nine, -bias).diagnosis)
        the values are costs, the negatives of the rewards. Change their sign.
    """
    nothing_given = values is None and strategy is None and transitions is None
    two_strategies = strategy is not None and transitions is not None
    if nothing_given or two_strategies:
        raise InputError("give values, or one strategy, or both.")
    if is_process(problem, criterion):
        if transitions is not None:
            raise InputError("the strategy of an MDP is a policy: give it as `strategy`.")
        fields = audit_fields(problem, values, strategy, tolerance, **criterion)
        fields["pages"] = tuple(Finding(*found) for found in fields["pages"])
        return _AuditOfStates(**fields)
    assert isinstance(problem, Problem)
    model = model_of(problem)
    if model.teleport is not None:
        raise InputError("audit cannot take a Teleport control: give `teleport` a fixed value.")
    sense = sense_of(problem)
    tolerance = number("tolerance", tolerance, 0, 1)
    bias = None if values is None else model.surfer.extend(sense * _every_value(problem, values))
    with within("strategy"):
        rows = None if strategy is None else rows_of_strategy(model, strategy)
        if transitions is not None:
            rows = rows_of_transitions(model, transitions)
    reference = solve(problem, relax=relax)
    judge = _Judge(problem, reference.certificate)
    causes: list[str | None] = []
    error = None
    if bias is not None and model.couplings:
        own_rows = model.fixed + strategy_of(reference) if rows is None else rows
        mean_reward = judge.mean_reward(reference, own_rows)
        is_dual, is_mean = (_agree(bias, own, tolerance) for own in (judge.best.bias, mean_reward))
        if is_mean and not is_dual:
            causes.append(_MEAN_REWARD)
            error = float(np.ptp(bias - mean_reward)) / 2
            rows, bias = own_rows, judge.best.bias
        elif is_dual and not is_mean:
            causes.append(_PRICED_BIAS)
    judged = rows is not None or not model.couplings  # no single bias yields a mixture
    if rows is None:
        assert bias is not None
        rows = model.fixed + judge.greedy(bias).strategy
    chain = Chain(model.surfer, StandingMatrix(rows))
    if bias is None:
        bias = judge.reward.bias(chain)
    residuals = judge.residuals(bias)
    value = model.objective.value(chain)
    best = sense * reference.value
    faults = [
        (page, np.inf, cause)
        for page, cause in islice(row_faults(problem, rows, relax), _MOST_FINDINGS)
    ]
    broken = tuple(assess(problem, rows, chain.rank).broken)
    off = judge.wrong_values(residuals, tolerance) if values is not None else []
    loses = judged and value < best and relative_gap(model, value, best) > tolerance
    found = faults + off
    if loses:
        found += judge.wrong_rows(chain, tolerance * (best - value))
    if off:
        causes.append(judge.cause_of_values(bias[:-1], reference.rank, tolerance))
    if faults and (strategy is not None or transitions is not None):
        is_admissible = partial(_is_admissible, problem, relax)
        causes.append(cause_of_rows(model, strategy, transitions, is_admissible))
    return Audit(
        diagnosis=tuple(filter(None, causes)),
        passed=not (faults or off or loses or (broken and judged)),
        admissible=not (faults or broken),
        value=sense * value,
        optimum=reference.value,
        distance=best - value,
        residual=float(np.ptp(residuals)) / 2,
        error=float(np.ptp(bias - judge.best.bias)) / 2 if error is None else error,
        broken=broken,
        pages=tuple(Finding(problem.graph.names[page], *rest) for page, *rest in found),  # type: ignore[arg-type]
    )


def _agree(bias: Array, other: Array, tolerance: float) -> bool:
    """Up to a constant."""
    return bool(np.ptp((bias - other)[:-1]) <= tolerance * np.ptp(other[:-1]))


def _is_admissible(problem: Problem, relax: bool, rows: Sparse) -> bool:
    return next(row_faults(problem, rows, relax), None) is None


class _Judge:
    """The optimal bias at the certificate's prices, to hold values and rows against."""

    def __init__(self, problem: Problem, certificate: Certificate) -> None:
        model = model_of(problem)
        prices = certificate.prices
        start = certificate.bias
        self.model = certified_model(model, certificate)
        self.sense = sense_of(problem)
        self.dynamic = DynamicProgramme(self.model, Run())
        self.reward = self.model.lagrangian(prices)
        self.bellman = Bellman(self.model.action_sets, self.reward)
        self.best = self.dynamic.policy_iteration(
            self.reward, _REFERENCE_GAP, self.model.surfer.extend(start)
        )

    def greedy(self, bias: Array) -> Iterate:
        return self.dynamic.greedy(self.bellman, bias)

    def mean_reward(self, reference: Solution, rows: Sparse) -> Array:
        """Of the objective alone, under these rows."""
        return reward_of(reference).bias(Chain(self.model.surfer, StandingMatrix(rows)))

    def step(self, values: Array) -> tuple[Array, Array]:
        """Each page's own reward, and the best mean of its links' rewards and the values."""
        bias = self.model.surfer.extend(values)
        ahead = self.reward.mean_scores(self.model.fixed, bias)
        ahead[self.model.action_sets.rules.page] = self.greedy(bias).best_rows.value
        return self.reward.page, ahead

    def residuals(self, bias: Array) -> Array:
        reward, ahead = self.step(bias[:-1])
        return reward + self.model.surfer.damping * ahead - bias[:-1]

    def cause_of_values(self, values: Array, rank: Array, tolerance: float) -> str | None:
        given = self.sense * values
        if np.abs(given - rank).max() <= tolerance + rounding_step(given):
            return "these are the PageRanks, and not the mean rewards that value iteration finds."
        habit, is_only_dangling = self._on_dangling_pages(values, tolerance)
        if habit is not None:
            return f"a dangling page is mishandled: {habit}. {_DANGLING}"
        damping, optimal = self.model.surfer.damping, self.best.bias[:-1]
        diagnosis = Diagnosis(values, optimal, damping, self.step, tolerance, self.reward.page)
        if (cause := diagnosis.cause()) is not None:
            return cause
        # The least of some means is minus the greatest of their negatives.
        least = self.reward.page - damping * self.step(-values)[1] - values
        if not self.reward.is_on_links and np.ptp(least) <= tolerance * np.ptp(values):
            return "the rewards are taken for costs: each page picks its worst row, not its best."
        if is_only_dangling:
            return f"only the dangling pages are off. {_DANGLING}"
        return None

    def _on_dangling_pages(self, values: Array, tolerance: float) -> tuple[str | None, bool]:
        """What the values make of a page with no link, and whether all other pages are right."""
        surfer = self.model.surfer
        dangles = ~has_links(surfer.graph)
        room = tolerance * np.ptp(values) + 2 * rounding_step(values)
        residuals = self.residuals(surfer.extend(values))
        if dangles.all() or not dangles.any() or np.ptp(residuals[~dangles]) > room:
            return None, False
        is_off = dangles & (np.abs(residuals - residuals[~dangles][0]) > room)
        habits = {
            "its surfers vanish": 0.0,
            "its surfers stay there": values[is_off],
            "its surfers jump to every page alike": values.mean(),
            "its surfers follow the teleportation vector": surfer.teleport @ values,
        }
        rest = (values - self.reward.page)[is_off]
        for habit, ahead in habits.items():
            if is_off.any() and np.abs(rest - surfer.damping * ahead).max() <= room:
                return habit, True
        return None, bool(is_off.any())

    def wrong_values(self, residuals: Array, tolerance: float) -> list[tuple[int, float, str]]:
        off = residuals - np.sort(residuals)[len(residuals) // 2]
        scale = np.ptp(self.best.bias) or self.reward.size.max()
        findings = []
        for page in _worst(np.abs(off), tolerance * scale):
            size = abs(off[page])
            side = "low" if self.sense * off[page] > 0 else "high"
            findings.append(
                (page, size, f"its value is {size:.3g} too {side} for one Bellman step")
            )
        return findings

    def wrong_rows(self, chain: Chain, floor: float) -> list[tuple[int, float, str]]:
        pages, best = self.model.action_sets.rules.page, self.best
        own = keep_rows(chain.rows, self.model.action_sets.controlled)
        loss = np.zeros(len(chain.rank))
        loss[pages] = best.best_rows.value - self.reward.mean_scores(own, best.bias)[pages]
        loss *= self.model.surfer.damping * chain.rank
        return [
            (page, loss[page], f"loses {loss[page]:.3g}: {self._advice(page, own)}")
            for page in _worst(loss, floor)
        ]

    def _advice(self, page: int, own: Sparse) -> str:
        """The link on which the page's row and the best row differ to the most effect."""
        best, names = self.best, self.model.surfer.graph.names
        moved = best.strategy[[page]] - own[[page]]
        targets = moved.indices
        sources = np.full(moved.nnz, page)
        scores = self.reward.on_links(sources, targets) + best.bias[targets]
        mean = best.best_rows.value[self.model.action_sets.rule_of[page]]
        now = sample(own, sources, targets)
        wanted = sample(best.strategy, sources, targets)
        # Links that only one row has come first, then the score's effect, then the share's change.
        in_one_row = (now == 0) | (wanted == 0)
        at = np.lexsort((np.abs(moved.data), np.abs(scores - mean), in_one_row))[-1]
        link = "its jump" if targets[at] == len(names) else f'its link to "{names[targets[at]]}"'
        return f"{link} has the share {now[at]:.3g}, and {wanted[at]:.3g} in a best row"


def _worst(sizes: Array, floor: float) -> list[int]:
    order = np.argsort(-sizes, kind="stable")[:_MOST_FINDINGS]
    return order[sizes[order] > floor].tolist()


def _every_value(problem: Problem, values: Any) -> Array:
    with within("values"):
        table = as_table(values)
        found = page_values(problem.graph, table)
        if isinstance(table, Named) and len(table.sources) < len(found):
            missing = min(set(problem.graph.names) - set(map(str, table.sources)))
            raise InputError(f'page "{missing}" has no value: give one for every page.')
        return found
