"""`audit` for a PageRank problem.

By the performance difference lemma, a strategy's loss splits exactly over the pages. With `q` the
scores of the optimal bias and `π` the strategy's own PageRank,

    optimum − value = α Σ_i π_i (max_s s·q_i − S_i·q_i).

A bias is judged by its distance from the exact one, in the span seminorm. Its Bellman residual
shows the pages whose update is wrong. For walks that end, the visits take the place of `π`, and no
constant may be added to the values, so they are judged in the maximum norm.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from pr_models.compiled.bellman import Bellman
from pr_models.compiled.functionals.rewards import Reward
from pr_models.errors import InputError, within
from pr_models.files.named import Named
from pr_models.mdp.task import least_size
from pr_models.numerics.arrays import Array, Sparse, keep_rows, sample
from pr_models.numerics.packed import FixedMatrix
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.results.solution import Solution, reward_of, strategy_of
from pr_models.solvers.certificates.admissibility import violations as row_faults
from pr_models.solvers.certificates.bound import certified_model, relative_gap
from pr_models.solvers.certificates.checker import assess
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.run import Run
from pr_models.solvers.solve import solve
from pr_models.solvers.studies.audit_result import (
    MOST_FINDINGS,
    Audit,
    Finding,
    without_constant,
    worst,
)
from pr_models.solvers.studies.diagnosis import Diagnosis, Operator, Slip, opposite_sense
from pr_models.solvers.studies.given_strategies import cause_of_rows, given_rows
from pr_models.web.chain import Chain
from pr_models.web.values import as_table, page_values

#: The gap of the optimal bias that values and rows are held against.
_REFERENCE_GAP = 1e-13
#: An optimum that is proved to this gap counts as exact, however small the tolerance.
_EXACT_GAP = 1e-8
_OWN_BIAS = "the values are the objective's value function. The Lagrangian's differs from it here."
_LAGRANGIAN_BIAS = (
    "the values are the Lagrangian's value function, at the constraints' dual values."
)
_DANGLING = (
    "only the dangling pages have a wrong update. A page with no link earns its reward plus α "
    "times the mean over the dangling vector."
)


def audit_problem(
    problem: Problem, values: Any, strategy: Any, transitions: Any, relax: bool, tolerance: float
) -> Audit:
    model = model_of(problem)
    if model.teleport is not None:
        raise InputError("audit cannot take a Teleport control: give `teleport` a fixed value.")
    given = None if values is None else sense_of(problem) * _every_value(problem, values)
    rows = given_rows(model, strategy, transitions)
    optimum = _Optimum(solve(problem, relax=relax), relax, tolerance)
    if rows is None:
        assert given is not None
        return optimum.audit_bias(given)
    found = optimum.audit_rows(rows)
    if not found.admissible:
        cause = cause_of_rows(model, strategy, transitions, optimum.obeys_controls)
        found = _with_cause(found, cause)
    if given is None:
        return found
    return optimum.with_values(found, given, optimum.rows if np.isnan(found.value) else rows)


class _Optimum:
    """A certified solution, and the optimal bias at its dual values."""

    def __init__(self, solution: Solution, relax: bool, tolerance: float) -> None:
        certificate = solution.certificate
        self.solution = solution
        self.relax = relax
        self.tolerance = tolerance
        self.problem = solution.problem
        self.sense = sense_of(self.problem)
        self.model = certified_model(model_of(self.problem), certificate)
        self.surfer = self.model.surfer
        self.dynamic = DynamicProgramme(self.model, Run())
        self.rows = self.model.fixed + strategy_of(solution)
        self.unit = self.model.compiler.bias_unit(self.problem.objective)
        lagrangian = self.model.lagrangian(certificate.prices)
        self.reward = Reward.total([(self.unit, lagrangian)], self.surfer.size)
        self.bellman = Bellman(self.model.action_sets, self.reward)
        start = self.surfer.extend(self.unit * certificate.bias)
        self.best = self.dynamic.policy_iteration(self.reward, _REFERENCE_GAP, start)
        self.bias = self.best.bias[:-1]
        self.operator = partial(self._update, self.surfer.dampings)

    def audit_bias(self, given: Array) -> Audit:
        """For values alone."""
        if not model_of(self.problem).couplings:
            return self.with_values(self.audit_rows(self._greedy(given)), given, self.rows)
        # No single bias yields a mixture, so the strategy is described and not judged.
        is_own = self._is_near(given, self._own_bias(self.rows))
        found = self._described(self._chain(self.rows if is_own else self._greedy(given)))
        return self.with_values(replace(found, passed=not found.pages), given, self.rows)

    def audit_rows(self, rows: Sparse) -> Audit:
        chain = self._chain(rows)
        found = self._described(chain)
        if np.isnan(found.value):
            return found
        if not self._attains(found.value, self.solution.value):
            losses = self._wrong_rows(chain, self.tolerance * found.distance)
            return replace(found, passed=False, pages=(*found.pages, *losses))
        return self._against_bound(found) if found.passed else found

    def with_values(self, found: Audit, given: Array, rows: Sparse) -> Audit:
        """Add the verdict on the values. Under coupling, they may be the bias of these rows."""
        exact = self.bias
        is_right = self._is_near(given, exact)
        if model_of(self.problem).couplings:
            own = self._own_bias(rows)
            is_own = self._is_near(given, own)
            if is_own and not is_right:
                found = replace(found, residual=0.0, error=self._norm(given - own))
                return _with_cause(found, _OWN_BIAS)
            if is_right and not is_own:
                found = _with_cause(found, _LAGRANGIAN_BIAS)
        found = replace(found, **self._errors(given))
        if is_right:
            return found
        found = replace(found, passed=False, pages=(*self._wrong_values(given), *found.pages))
        kind = {"is_bias": self.surfer.has_one_damping, "are_costly": bool(self.dynamic.polytopes)}
        diagnosis = Diagnosis(given, exact, self._size(exact), self.tolerance, self.sense, **kind)
        return _with_cause(found, diagnosis.cause(self._slips(diagnosis)))

    def obeys_controls(self, rows: Sparse) -> bool:
        return next(row_faults(self.problem, rows, self.relax), None) is None

    def _described(self, chain: Chain) -> Audit:
        """The audit of a strategy, which passes so far if it is admissible."""
        names = self.problem.graph.names
        faults = islice(row_faults(self.problem, chain.rows, self.relax), MOST_FINDINGS)
        pages = tuple(Finding(names[page], np.inf, cause) for page, cause in faults)
        if pages and not self.surfer.has_one_damping:
            # With links that the controls do not allow, a walk need not end.
            return Audit(passed=False, admissible=False, optimum=self.solution.value, pages=pages)
        broken = tuple(assess(self.problem, chain.rows, chain.rank).violated)
        value = self.sense * model_of(self.problem).objective.value(chain)
        is_admissible = not (pages or broken)
        return Audit(
            passed=is_admissible,
            admissible=is_admissible,
            value=value,
            optimum=self.solution.value,
            distance=self.sense * (self.solution.value - value),
            broken=broken,
            pages=pages,
            **self._errors(self.reward.bias(chain)[:-1]),
        )

    def _against_bound(self, found: Audit) -> Audit:
        """To be as good as the best known strategy proves nothing while a gap is left."""
        solution = self.solution
        if solution.gap <= _EXACT_GAP or self._attains(found.value, solution.bound):
            return found
        solution = solve(self.problem, relax=self.relax, gap=max(self.tolerance, _EXACT_GAP) / 10)
        is_exact = solution.gap <= _EXACT_GAP
        if self._attains(found.value, solution.value if is_exact else solution.bound):
            return found
        gap = relative_gap(model_of(self.problem), found.value, solution.bound)
        cause = (
            f"the strategy is not proved optimal: the optimum lies between {solution.value:.9g} "
            f"and {solution.bound:.9g}, so its relative error may be up to {gap:.2g}."
        )
        return _with_cause(replace(found, passed=False), cause)

    def _attains(self, value: float, target: float) -> bool:
        if self.sense * value >= self.sense * target:
            return True
        gap = relative_gap(model_of(self.problem), value, target)
        return bool(np.isfinite([value, target]).all() and gap <= self.tolerance)

    def _centred(self, errors: Array, allowed: float = np.inf) -> Array:
        return without_constant(errors, allowed) if self.surfer.has_one_damping else errors

    def _norm(self, errors: Array) -> float:
        return float(np.abs(self._centred(errors)).max())

    def _size(self, bias: Array) -> float:
        span = np.ptp(bias) if self.surfer.has_one_damping else np.abs(bias).max()
        return max(float(span), least_size(self.reward.size, bias))

    def _is_near(self, given: Array, bias: Array) -> bool:
        return self._norm(given - bias) <= self.tolerance * self._size(bias)

    def _errors(self, given: Array) -> dict[str, Any]:
        return {
            "residual": self._norm(self.operator(given) - given),
            "error": self._norm(given - self.bias),
        }

    def _chain(self, rows: Sparse) -> Chain:
        return Chain(self.surfer, FixedMatrix(rows))

    def _own_bias(self, rows: Sparse) -> Array:
        """Of the objective alone, under these rows."""
        return self.unit * reward_of(self.solution).bias(self._chain(rows))[:-1]

    def _greedy(self, values: Array) -> Sparse:
        greedy = self.dynamic.greedy(self.bellman, self.surfer.extend(values))
        return self.model.fixed + greedy.strategy

    def _update(self, dampings: Array, values: Array) -> Array:
        """Each page's reward, plus the damped best mean of its links' rewards and the values."""
        bias = self.surfer.extend(values)
        ahead = self.reward.mean_scores(self.model.fixed, bias)
        best_rows = self.dynamic.greedy(self.bellman, bias).best_rows
        ahead[self.model.action_sets.rules.page] = best_rows.value
        return self.reward.page + dampings * ahead

    def _wrong_values(self, given: Array) -> list[Finding]:
        """The pages whose update is wrong; or, if no residual stands out, whose value is."""
        allowed = self.tolerance * self._size(self.bias)
        excess = self._centred(given - self.operator(given), allowed)
        beside = " for one Bellman step"
        if np.abs(excess).max() <= allowed:
            excess = self._centred(given - self.bias, allowed)
            beside = ""
        findings = []
        for page in worst(np.abs(excess), allowed):
            size = abs(excess[page])
            side = "high" if self.sense * excess[page] > 0 else "low"
            cause = f"its value is {size:.3g} too {side}{beside}"
            findings.append(Finding(self.problem.graph.names[page], size, cause))
        return findings

    def _wrong_rows(self, chain: Chain, allowed: float) -> list[Finding]:
        pages = self.model.action_sets.rules.page
        own = keep_rows(chain.rows, self.model.action_sets.controlled)
        loss = np.zeros(len(chain.rank))
        own_scores = self.reward.mean_scores(own, self.best.bias)
        loss[pages] = self.best.best_rows.value - own_scores[pages]
        loss *= self.surfer.dampings * chain.rank / self.unit
        names = self.problem.graph.names
        return [
            Finding(names[page], loss[page], f"loses {loss[page]:.3g}: {self._advice(page, own)}")
            for page in worst(loss, allowed)
        ]

    def _advice(self, page: int, own: Sparse) -> str:
        """The link on which the page's row and the best row differ to the most effect."""
        best = self.best
        names = self.surfer.graph.names
        moved = best.strategy[[page]] - own[[page]]
        if not moved.nnz:
            return "its row differs from a best one only by rounding"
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

    def _slips(self, diagnosis: Diagnosis) -> Iterator[Slip]:
        # Where dampings differ, no factor 1 − α can be mislaid, just as with no discount.
        damping = self.surfer.damping if self.surfer.has_one_damping else 1.0
        start = np.zeros(len(self.bias))
        cause = "these are the PageRanks, and not the value function that value iteration finds."
        yield Slip(cause, self.sense * self.solution.rank)
        yield from diagnosis.conventions(damping)
        arrival = "the reward is counted on arrival at the next page, not on the present one"
        for factor, remedy in (1.0, "r + w"), (1 / damping, "r + α w"):
            cause = f"{arrival}. Your values w are right for that: audit {remedy}."
            yield Slip(cause, factor * (self.bias - self.reward.page))
        yield from diagnosis.early_stop(self.operator, start, damping)
        yield from self._other_operators(diagnosis)
        yield from diagnosis.any_factor()
        yield from diagnosis.early_stop_in_place(self.operator, start, damping)
        dangles = (self.model.fixed + self.best.strategy)[:-1, [-1]].toarray().ravel() == 1
        if dangles.any() and not dangles.all():
            held = diagnosis.fixed_point(lambda w: np.where(dangles, w, self.operator(w)))
            yield Slip(_DANGLING, held, is_fitted=True)

    def _other_operators(self, diagnosis: Diagnosis) -> Iterator[Slip]:
        alpha = self.surfer.dampings
        damping = float(alpha.max())
        if self.surfer.has_one_damping:
            cause = (
                f"P is used as S: the values are those for the damping α² = {damping**2:.4g}. P "
                "holds the damping already, so iterate w ← r + α S w, or w ← r + P w."
            )
            yield Slip(cause, diagnosis.fixed_point(partial(self._update, alpha**2)))
        else:
            cause = "the walk goes on from a page where it should end: its value is its reward."
            going_on = np.where(alpha > 0, alpha, damping)
            yield Slip(cause, diagnosis.fixed_point(partial(self._update, going_on)))

        def operator_at(used: float) -> Operator:
            return partial(self._update, np.where(alpha > 0, used, 0))

        def words(used: float) -> str:
            due = f"{damping:g}" if np.isin(alpha, (0, damping)).all() else "each page's own"
            return f"the values are those for a damping of {used:.9g}, not {due}."

        yield from diagnosis.other_discounts(operator_at, damping, words)

        def worst_rows(values: Array) -> Array:
            # The least of some means is minus the greatest of their negatives.
            return self._update(-alpha, -values)

        if not self.reward.is_on_links:
            yield Slip(opposite_sense(self.sense), diagnosis.fixed_point(worst_rows))


def _with_cause(found: Audit, cause: str | None) -> Audit:
    return replace(found, diagnosis=(cause, *found.diagnosis)) if cause else found


def _every_value(problem: Problem, values: Any) -> Array:
    with within("values"):
        table = as_table(values)
        found = page_values(problem.graph, table)
        if isinstance(table, Named) and len(table.sources) < len(found):
            missing = min(set(problem.graph.names) - set(map(str, table.sources)))
            raise InputError(f'page "{missing}" has no value: give one for every page.')
        return found
