"""Recheck a stored result from the problem alone, for the cost of two PageRanks and one sweep."""

import json
import math
import re
from dataclasses import dataclass, fields, replace
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from tempfile import TemporaryDirectory
from types import NoneType
from typing import Any

import numpy as np

from pr_models.compiled.model import with_teleport
from pr_models.display.formatting import marked_status, printable
from pr_models.errors import InputError, VerificationError, number, one_of, plural, within
from pr_models.files.own_files import CERTIFICATE, CHANGES, PROBLEM, RESULT, TELEPORT
from pr_models.io import result_reader
from pr_models.io.certificate_reader import read_certificate
from pr_models.io.fingerprint import fingerprint
from pr_models.io.record import Record
from pr_models.io.result_writer import write_result
from pr_models.language.vectors import ByPage
from pr_models.mdp.problem import MDP, compiled_of
from pr_models.mdp.solution import MDPSolution
from pr_models.numerics.arrays import Sparse, first_flagged, keep_rows, sample
from pr_models.numerics.threads import both
from pr_models.problems.problem import Problem, model_of, sense_of
from pr_models.results.certificate import Certificate, TreeCertificate
from pr_models.results.changes import ADD
from pr_models.results.solution import ConstraintResult, Solution
from pr_models.solvers.certificates.admissibility import new_link_weights
from pr_models.solvers.certificates.bound import marginal_duals, prove, relative_gap, rounding_noise
from pr_models.solvers.certificates.checker import Assessment, assess, check_rows, consistent_bound
from pr_models.solvers.certificates.edits import edited_rows
from pr_models.solvers.certificates.mdp.checker import verify_solution

#: How far a stored number may be from the recomputed one, relative to the size of its terms.
AGREEMENT = 1e-10
#: How far a share in the list of changes may be from the one that the changes give.
_SHARE_TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False, repr=False)
class Verified:
    """A result that holds: its `status`, the `checks` made, and any `solution`."""

    status: str
    checks: tuple[str, ...]
    solution: Solution | None

    def __repr__(self) -> str:
        source = None if self.solution is None else self.solution.bound_source
        status = marked_status(self.status, source)
        return "\n".join([f"verified: {status}", *(f"  {printable(c)}" for c in self.checks)])


def verify(
    problem: Problem | MDP | str | Path, result: str | Path | Solution | MDPSolution | None = None
) -> Verified:
    """Check a result folder, or a solution, using no solver. Raises `VerificationError`.

    A folder that a command wrote holds its own problem, and may be given alone.

    Example:
        >>> nine = pr.instances.load("nine-pages")
        >>> pr.solve(nine).write("result")
        >>> pr.verify(nine, "result").status
        'optimal'
    """
    if isinstance(problem, str | Path) and result is None:
        if not Path(problem, PROBLEM).is_file():
            remedy = "Give the result's folder, or the problem and then that."
            raise InputError(f"there is no {Path(problem, PROBLEM)}. {remedy}")
        return _verify_folder(None, Path(problem))
    if isinstance(problem, str | Path) or result is None:
        raise InputError("give a problem and its result, or a result's folder alone.")
    if isinstance(problem, MDP | MDPSolution) or isinstance(result, MDPSolution):
        if not (isinstance(problem, MDP) and isinstance(result, MDPSolution)):
            raise InputError("an MDP is verified against what solve_mdp returned for it.")
        return Verified(result.status, verify_solution(compiled_of(problem), result), None)
    if isinstance(result, Solution):
        with TemporaryDirectory() as folder:
            write_result(result, Path(folder), with_report=False)
            return verify(problem, folder)
    if not Path(result).is_dir():
        raise InputError(f"{result} is no folder: give the one that --out wrote.")
    return _verify_folder(problem, Path(result))


def _verify_folder(given: Problem | None, folder: Path) -> Verified:
    try:
        problem, remarks = result_reader.problem_of_result(folder) if given is None else (given, ())
        verified = _verify(problem, folder)
    except InputError as error:
        raise VerificationError(str(error)) from None
    return replace(verified, checks=(*remarks, *verified.checks))


def _verify(problem: Problem, folder: Path) -> Verified:
    result = Record.read(folder / RESULT)
    stored = Record.read(folder / CERTIFICATE)
    if stored.get("problem", str) != fingerprint(problem):
        raise VerificationError(
            "the certificate is for another problem: its graph, controls, objective, constraints "
            f"or surfer differ from this one's.{result_reader.on_earlier_readers(result)}"
        )
    certificate = read_certificate(stored)
    status = result.get("status", str)
    if status not in ("optimal", "feasible", "infeasible"):
        raise VerificationError(f'the status "{status}" is not one that pr-models gives.')
    objective_weight = 0 if status == "infeasible" else 1
    if certificate.weight != objective_weight:
        raise VerificationError(f'the certificate is not of the kind that "{status}" needs.')
    if status == "infeasible":
        return _verify_infeasibility(problem, result, certificate)
    rows = _admissible_rows(problem, result, folder)
    solution, found = _recompute(problem, result, rows, certificate)
    _compare(solution, found, result)
    said = result.get("chosen", list) if "chosen" in result.fields else []
    if sorted(map(json.dumps, said)) != sorted(map(json.dumps, solution.chosen)):
        raise VerificationError(f"{RESULT} lists other choices than the changes make.")
    return Verified(status, _checks_made(solution, result.get("changes", int)), solution)


def _checks_made(solution: Solution, changes: int) -> tuple[str, ...]:
    """One line for each thing that was checked, or that could not be."""
    kind = "admissible once links are relaxed" if solution.relaxed else "admissible"
    checks = [f"{plural(changes, 'change')}, {kind}"]
    if solution.constraints:
        checks.append(f"{plural(len(solution.constraints), 'constraint')} met")
    checks.append(f"value {solution.value:.12g}, recomputed")
    checks.append(f"bound {solution.checked_bound:.12g}, proved")
    if solution.bound_source == "search":
        checks += [f"bound {solution.bound:.12g} and the gap rest on HiGHS's search: NOT rechecked"]
    checks += [f"gap {solution.gap:.2g}, where optimal means {solution.requested_gap:.2g} or less"]
    if solution.exact is not None:
        checks.append("the exact optimum lies between value and bound")
    return tuple(checks)


def _verify_infeasibility(problem: Problem, result: Record, certificate: Certificate) -> Verified:
    """The proof may use the constraints of the conflict, and no others."""
    model, conflict = model_of(problem), result.get("conflict", list)
    if not all(isinstance(name, str) and name in problem.constraints for name in conflict):
        raise VerificationError("the conflict names a constraint that the problem lacks.")
    # A budget can enter a bound without a dual value, as a limit on each page.
    no_counts: dict[str, Any] = {"count_terms": ()}
    couplings = tuple(
        item if item.name in conflict else replace(item, excess=replace(item.excess, **no_counts))
        for item in model.couplings
    )
    if not prove(model.variant(couplings=couplings), certificate).bound < 0:
        raise VerificationError("the certificate does not prove that the conflict is infeasible.")
    if isinstance(certificate, TreeCertificate):
        used = certificate.seen(couplings)
    else:
        pairs = zip(couplings, model.by_coupling(certificate.prices), strict=True)
        used = tuple(item for item, duals in pairs if duals.any())
    if any(item.name not in conflict for item in used):
        raise VerificationError("the conflict leaves out a constraint that the proof needs.")
    return Verified("infeasible", (f"no strategy meets all of: {', '.join(conflict)}",), None)


def _admissible_rows(problem: Problem, result: Record, folder: Path) -> Sparse:
    graph = problem.graph
    edits = result_reader.read_edits(folder / CHANGES, problem.graph)
    listed = len(edits.source)
    recorded = result.get("changes", int)
    counts = f"{CHANGES} lists {plural(listed, 'change')}, but {RESULT} records {recorded:,}"
    if listed < recorded:
        raise VerificationError(f"{counts}: a change was dropped, or the file is cut short.")
    with within(CHANGES):
        rows = edited_rows(graph, *edits)
    if model_of(problem).teleport is not None:
        rows = with_teleport(rows, result_reader.read_teleport(folder / TELEPORT, graph))
    relaxed = result.get("relaxed", bool)
    if relaxed and model_of(problem).needs_binaries:
        raise VerificationError("the result is marked as relaxed, which this problem cannot be.")
    check_rows(problem, rows, relaxed)
    if listed > recorded:
        raise VerificationError(f"{counts}: a change was added.")
    # The shares do not show the weight of a page's only link.
    due = sample(new_link_weights(problem, rows), edits.source, edits.target)
    if not np.isclose(edits.weight, due, _SHARE_TOLERANCE, 0)[edits.action == ADD].all():
        raise VerificationError(f"{CHANGES} gives a new link another weight than the problem does.")
    shares = sample(rows, edits.source, edits.target)
    agrees = np.abs(shares - edits.share) <= _SHARE_TOLERANCE
    at = first_flagged(~agrees)
    if at is not None:
        link = f'"{graph.names[edits.source[at]]}" → "{graph.names[edits.target[at]]}"'
        raise VerificationError(
            f"the changes give {link} the share {shares[at]:.9g}, but {CHANGES} says "
            f"{edits.share[at]:.9g}: a change on that page was dropped or edited."
        )
    return rows


def _recompute(
    problem: Problem, result: Record, rows: Sparse, certificate: Certificate
) -> tuple[Solution, Assessment]:
    model = model_of(problem)
    sense = sense_of(problem)
    strategy = keep_rows(rows, np.append(model.action_sets.controlled[:-1], True))
    chain = model.chain(strategy)
    rank, _ = both(lambda: chain.rank, lambda: model.surfer.present.rank, rows.nnz)
    found = assess(problem, strategy, rank)
    if found.violated:
        name = found.violated[0]
        worst = found.constraints[name].worst
        raise VerificationError(f'the changes violate the constraint "{name}" {worst}.')
    value = sense * found.objective.value
    relaxed = result.get("relaxed", bool)
    proved = prove(model, certificate, relaxed).bound
    duals = marginal_duals(model, certificate, chain)
    checked = _checked_bound(problem, result, consistent_bound(problem, found, proved, duals))
    bound = _claimed_bound(problem, result, value, checked)
    solution = Solution(
        problem=problem,
        status=result.get("status", str),
        method=result.get("method", str),
        value=found.objective.value,
        baseline=found.baseline.value,
        bound=float(sense * bound),
        gap=float(relative_gap(model, value, bound)),
        bound_source=result.get("bound_source", str),
        checked_bound=float(sense * checked),
        requested_gap=number("requested_gap", result.number("requested_gap"), 0, 1),
        relaxed=relaxed,
        constraints=found.results(duals),
        certificate=certificate,
        notes=tuple(map(str, result.get("notes", list))),
        _strategy=strategy,
        _chain=chain,
        exact=_fraction(result.get("exact", str, NoneType)),
    )
    return solution, found


def _checked_bound(problem: Problem, result: Record, proved: float) -> float:
    """The stored bound, where it is only slightly weaker than the proved one.

    Results of formats 1 and 2 also allow for the rounding of penalties that are never paid.
    """
    vectors = model_of(problem).reward_vectors
    largest = max(own.largest_coefficients().max(initial=0) for own in vectors)
    stored = _stored_bound(result, "checked_bound", sense_of(problem))
    return min(max(proved, stored), proved + AGREEMENT * largest)


def _claimed_bound(problem: Problem, result: Record, value: float, checked: float) -> float:
    """The bound of HiGHS's branch and bound, if that is the source. It cannot be rechecked."""
    source = one_of("bound_source", result.get("bound_source", str), ["certificate", "search"])
    if source == "certificate":
        return checked
    is_binary = model_of(problem).discrete and not result.get("relaxed", bool)
    if result.get("method", str) != "milp" or not is_binary:
        raise VerificationError("the bound is said to rest on a search, but none was made.")
    return min(max(_stored_bound(result, "bound", sense_of(problem)), value), checked)


def _stored_bound(result: Record, name: str, sense: int) -> float:
    """For the maximisation."""
    return math.inf if result.is_null(name) else sense * result.number(name)


def _compare(solution: Solution, found: Assessment, result: Record) -> None:
    """Compare the stored numbers with the recomputed ones."""
    noise = rounding_noise(model_of(solution.problem)) / 100
    room = _room(found.objective.size) + noise
    _agree(result, "value", solution.value, room, "the changes give")
    baseline_room = _room(found.baseline.size) + noise
    _agree(result, "baseline", solution.baseline, baseline_room, "the graph gives")
    for name in ("checked_bound", "bound"):
        _agree(result, name, getattr(solution, name), room, "the certificate proves")
    gap_room = AGREEMENT + 1e-2 * room / (max(abs(solution.value), abs(solution.bound)) or 1)
    _agree(result, "gap", solution.gap, gap_room, "value and bound give")
    if solution.status == "optimal" and not solution.gap <= solution.requested_gap + gap_room / 100:
        raise VerificationError(
            f'the status is "optimal", but the proved gap is {solution.gap:.3g} where '
            f"{solution.requested_gap:.3g} was asked for."
        )
    low, high = sorted((solution.value, solution.bound))
    if solution.exact is not None and not low - 100 * room <= solution.exact <= high + room * 100:
        raise VerificationError("the exact optimum does not lie between the value and the bound.")
    stored = result.part("constraints")
    for name, constraint in solution.constraints.items():
        record = stored.part(name)
        room = _room(found.constraints[name].size) + 1e-15
        for field in fields(ConstraintResult):
            recomputed = getattr(constraint, field.name)
            if isinstance(recomputed, ByPage):
                by_page, rooms = record.part(field.name), np.broadcast_to(room, len(recomputed))
                for page, own in zip(recomputed, rooms, strict=True):
                    _agree(by_page, page, recomputed[page], own, "the check gives")
            else:
                _agree(record, field.name, recomputed, room, "the check gives")


def _room(size: Any) -> Any:
    """An infinite term, such as `log 0`, excuses no difference."""
    return AGREEMENT * np.where(np.isfinite(size), size, 0)


def _agree(record: Record, name: str, found: float, room: float, source: str) -> None:
    if record.is_null(name) and not math.isfinite(found):
        return
    said = record.number(name)
    if not abs(said - found) <= room + AGREEMENT * abs(said):
        raise VerificationError(
            f"{record.name} says the {name} is {said:.12g}, but {source} {found:.12g}."
        )


def _fraction(text: str | None) -> Fraction | None:
    if text is None:
        return None
    parts = re.fullmatch(r"(-?[0-9]+)(?:/([1-9][0-9]*))?", text)
    if parts is None:
        raise VerificationError(f'{RESULT}: "exact" is no fraction.')
    return Fraction(int(Decimal(parts[1])), int(Decimal(parts[2] or 1)))
