"""Concave problems by the programme: with cones in Clarabel, or with tangent cuts in HiGHS.

Tangents lie above a concave function, so the programme with cuts is a relaxation, and its duals
average them into the linearisation that the certificate needs. Each round adds tangents at and
around the last solution, closer every time, until the gap is proved. After Clarabel the problem is
linearised at its solution, which is refined if that does not prove the gap.
"""

from __future__ import annotations

import numpy as np

from pr_models.compiled.functionals.concave_terms import TINY, Tangents
from pr_models.compiled.model import Model
from pr_models.formulations.hypographs import Hypograph, add_hypographs
from pr_models.formulations.occupation import Formulation, add_coupling, admissible_flows, complete
from pr_models.formulations.programme import Answer
from pr_models.numerics.arrays import Array, Sparse
from pr_models.solvers.backends.routes import CLARABEL, run_cvxpy, solve_programme
from pr_models.solvers.dynamic.incumbent import Incumbent
from pr_models.solvers.dynamic.iteration import DynamicProgramme
from pr_models.solvers.lagrangian.simplicial_decomposition import decompose, suits_softening
from pr_models.solvers.programmes.lp import strategy_at
from pr_models.solvers.programmes.tangents import merged, tangents_around, tangents_of
from pr_models.solvers.run import Outcome, Run

#: The most rounds of cuts.
_ROUNDS = 60
#: Rounds in a row that may make no progress.
_PATIENCE = 6
#: A round makes progress if it brings the gap below this part of what it was.
_PROGRESS = 0.9
#: A lack of progress counts only once new cuts lie within this relative width of the solution.
_NARROW = 1e-4
#: The relative width of the first cuts around Clarabel's solution, which is nearly optimal.
_WIDTH_AFTER_CLARABEL = 1e-3
#: The first cuts also lie this far out, to bound each term away from the start.
_FAR = 3.0
#: From this many pieces on, a term's cuts are pruned to keep the programme small.
_MANY_PIECES = 200
#: How many cuts each piece then keeps beside its first ones.
_NEAREST = 8


def solve_concave_programme(dynamic: DynamicProgramme) -> Outcome:
    model, run = dynamic.model, dynamic.run
    best = Incumbent(model, run)
    start = dynamic.least_change()
    best.offer(start)
    solved = _by_clarabel(dynamic, best) if run.via == "cvxpy" else None
    if run.via == "cvxpy" and solved is None:
        run.note("Clarabel found no solution, so tangent cuts in HiGHS took over.")
    if solved is not None and best.gap > run.gap and suits_softening(model):
        decompose(dynamic, best, [solved, start])
    elif best.gap > run.gap:
        with run.stage(via="highspy" if run.via == "cvxpy" else run.via):
            if solved is None:
                _refine(dynamic, best, start, 1.0)
            else:
                _refine(dynamic, best, solved, _WIDTH_AFTER_CLARABEL)
    if solved is not None:
        gained = best.value - model.objective.value(model.chain(solved))
        if gained > run.gap * abs(best.value):
            run.note("Clarabel's solution was not accurate enough, and was refined.")
    if best.proof is None and best.strategy is not None:
        best.prove(
            tangents_of(model, best.strategy),
            np.zeros(model.surfer.size),
            np.zeros(len(model.couplings)),
        )
    return best.outcome()


def _by_clarabel(dynamic: DynamicProgramme, best: Incumbent) -> Sparse | None:
    import cvxpy as cp

    from pr_models.formulations.cvxpy_form import CvxpyForm

    formulation, hypographs = _programme(dynamic.model, dynamic.run.gap / 100)
    form = CvxpyForm(formulation.programme)
    remaining = dynamic.run.remaining
    cones = [cone for hypograph in hypographs for cone in hypograph.cones(form)]
    scale = 1 / (np.abs(formulation.programme.costs).max() or 1)
    problem = cp.Problem(scale * form.objective, [*form.blocks.values(), *cones])
    status = run_cvxpy(
        problem, solver=cp.CLARABEL, time_limit=remaining, accept_unknown=True, **CLARABEL
    )
    point = form.point()
    if status not in ("optimal", "stopped") or point is None or not np.isfinite(point).all():
        return None
    strategy = strategy_at(dynamic, formulation, point)
    best.offer(strategy)
    answer = Answer(status, point, {name: dual / scale for name, dual in form.duals().items()})
    if "balance" in answer.duals:
        best.prove(
            tangents_of(dynamic.model, strategy),
            formulation.bias(answer),
            formulation.prices(answer),
        )
    return strategy


def _refine(dynamic: DynamicProgramme, best: Incumbent, start: Sparse, width: float) -> None:
    """Solve with cuts, adding new ones at a shrinking `width` around each solution."""
    model = dynamic.model
    run = dynamic.run
    margin = dynamic.run.gap / 100
    idle = 0
    functions = [term.function for term in model.terms]
    functions += [ball.function for ball in model.action_sets.balls]
    centres = [tangents.points for tangents in tangents_of(model, start)]
    cuts = [
        tangents_around(f.positive, centre, [width, _FAR])
        for f, centre in zip(functions, centres, strict=True)
    ]
    first = list(cuts)
    for _ in range(_ROUNDS):
        formulation, hypographs, answer = _solve(model, run, cuts, margin)
        if answer.status != "optimal" and model.couplings and not run.over:
            formulation, hypographs, answer = _solve(model, run, cuts, 0.0, elastic=True)
            if answer.point is not None:
                best.prove(
                    _averaged(hypographs, cuts, answer),
                    formulation.bias(answer),
                    formulation.prices(answer),
                    0.0,
                )
            margin = 0.0
            idle += 1
        elif answer.status == "optimal" and answer.point is not None:
            before = best.gap
            tangents = _averaged(hypographs, cuts, answer)
            best.prove(tangents, formulation.bias(answer), formulation.prices(answer))
            if best.gap > run.gap:
                best.offer(strategy_at(dynamic, formulation, answer.point))
            stalled = best.gap >= _PROGRESS * before and width < _NARROW
            idle = idle + 1 if stalled else 0
        run.report("tangent cuts", best.gap)
        if answer.point is None or best.gap <= run.gap or run.over or idle > _PATIENCE:
            return
        width /= 3
        for k, (function, hypograph) in enumerate(zip(functions, hypographs, strict=True)):
            point = hypograph.points(answer.point)
            if function.positive:
                point = np.maximum(point, np.maximum(centres[k] / 100, TINY))
            # A piece that still moves far is bracketed at the distance that it moves.
            step = np.abs(point - centres[k]) / (np.abs(point) + np.abs(centres[k]) + TINY)
            widths = np.maximum(step.max(axis=1, keepdims=True), width)
            new = tangents_around(function.positive, point, [widths])
            centres[k] = point
            cuts[k] = merged(first[k], _nearest(merged(cuts[k], new), point))


def _programme(
    model: Model, margin: float, elastic: bool = False
) -> tuple[Formulation, list[Hypograph]]:
    """Nonlinear constraints are tightened by the margin, since cuts approach them from outside."""
    formulation = admissible_flows(model)
    hypographs = add_hypographs(formulation, margin)
    if elastic:
        add_coupling(formulation, elastic=True)
        return formulation, hypographs
    present = model.surfer.present
    sizes = [
        excess.magnitude(present) if excess.concave or model.action_sets.balls else 0
        for excess in model.functionals[1:]
    ]
    return complete(formulation, 1, margin * np.array(sizes)), hypographs


def _solve(
    model: Model, run: Run, cuts: list[Tangents], margin: float, elastic: bool = False
) -> tuple[Formulation, list[Hypograph], Answer]:
    formulation, hypographs = _programme(model, margin, elastic)
    for hypograph, tangents in zip(hypographs, cuts, strict=True):
        hypograph.cut(tangents)
    return formulation, hypographs, solve_programme(formulation.programme, run)


def _nearest(cuts: Tangents, centre: Array) -> Tangents:
    """Of a function of one argument, the cuts next to the centre on either side are enough."""
    if len(centre) < _MANY_PIECES:
        return cuts
    below = np.bincount(cuts.piece, cuts.points[:, 0] < centre[cuts.piece, 0])
    place = np.arange(len(cuts.piece)) - np.searchsorted(cuts.piece, cuts.piece)
    kept = np.abs(place - below[cuts.piece]) <= _NEAREST // 2
    return Tangents(cuts.piece[kept], cuts.points[kept], cuts.weights[kept])


def _averaged(hypographs: list[Hypograph], cuts: list[Tangents], answer: Answer) -> list[Tangents]:
    """The cuts that the duals use; a piece that they do not price keeps one of its own."""
    found = []
    for hypograph, own in zip(hypographs, cuts, strict=True):
        duals = np.maximum(answer.duals[f"{hypograph.name}_cuts"], 0)
        unpriced = np.bincount(own.piece, duals) == 0
        _, first_cuts = np.unique(own.piece, return_index=True)
        duals[first_cuts[unpriced]] = 1
        found.append(Tangents(own.piece[duals > 0], own.points[duals > 0], duals[duals > 0]))
    return found
