"""A ratio `N / D` as the objective, by Dinkelbach's iteration.

The ratio is at most `γ` exactly when `N − γD ≤ 0` for every strategy, which is a linear problem.
Its solution has a higher ratio if any strategy has, and that is the next `γ`.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.functionals.rewards import Reward
from pr_models.compiled.model import Model
from pr_models.errors import InputError, NoStrategyError
from pr_models.results.certificate import Certificate, RatioCertificate
from pr_models.solvers.certificates.bound import prove, ratio_bound, relative_gap, widened
from pr_models.solvers.run import Outcome, Run

#: Solves a model; with the flag, its relaxation.
Method = Callable[[Model, bool], Outcome]


class Tuning(NamedTuple):
    max_steps: int = 30  # convergence is superlinear, so more steps mean that rounding prevents it
    level_margin: float = 0.25  # of the gap: `γ` exceeds the best ratio, so `N − γD` ends below 0
    inner_gap: float = 0.1  # of the gap, so that a linear problem's own gap stays within that
    floor_gap: float = 1e-3  # any positive lower bound on the denominator will do


TUNING = Tuning()


def solve_ratio(model: Model, run: Run, method: Method, relax: bool) -> Outcome:
    denominator, floor = _positive_denominator(model, run, method)
    ratio, chain = model.ratio, model.surfer.present
    level = float(np.nan_to_num(model.objective.value(chain)))
    best, value = None, -np.inf
    for _ in range(TUNING.max_steps):
        linear = model.at_level(level).objective.reward
        # A constant of the size of its terms gives the relative gap of that problem a meaning.
        offset = ratio.numerator.magnitude(chain) + abs(level * ratio.denominator.value(chain))
        shifted = Functional(replace(linear, constant=linear.constant + offset))
        try:
            with run.stage(gap=TUNING.inner_gap * run.gap):
                found = method(model.variant(objective=shifted), relax)
        except NoStrategyError:
            if best is None:
                raise
            break
        proof = prove(model, RatioCertificate.of(level, found.proof.certificate, denominator))
        found = replace(found, proof=proof)
        if found.searched is not None:
            found = replace(found, searched=ratio_bound(level, found.searched - offset, floor))
        reached, best = found.value(model), found.combined(model, best)
        has_gained = reached > value + TUNING.level_margin * run.gap * abs(reached)
        value, chain = max(value, reached), best.chain
        if run.over or not has_gained or relative_gap(model, value, best.bound) <= run.gap:
            break
        level = value + TUNING.level_margin * run.gap * abs(value)
    assert best is not None
    return replace(best, method=found.method if best.searched is None else "milp")


def _positive_denominator(model: Model, run: Run, method: Method) -> tuple[Certificate, float]:
    """A proof that `D` is positive, and its floor. The constraints are used only if needed."""
    lowest = Functional(Reward.total([(-1.0, model.ratio.denominator)], model.surfer.size))
    problem = model.variant(objective=lowest)
    for couplings in dict.fromkeys([(), model.couplings]):
        some = problem.variant(couplings=couplings)
        with run.stage(gap=TUNING.floor_gap):
            found = method(some, not some.needs_binaries)
        if found.proof.bound < 0:
            certificate = widened(problem, some, found.proof.certificate)
            return certificate, -prove(problem, certificate).bound
    least = -lowest.value(found.chain) + 0.0
    if run.over and least > 0:
        raise NoStrategyError(f"{run.stop_reason} before the denominator was proved positive.")
    raise InputError(
        f"the denominator of {model.ratio.text} must be positive under every strategy, and it can "
        f"be {least:.3g}. Add a constraint that keeps it above 0."
    )
