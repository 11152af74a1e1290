"""Each field of an MDP's solution is edited. `verify` refuses it, or what it claims is true."""

from dataclasses import fields, replace

import numpy as np
import pytest
from reference_processes import FOREST

import pr_models as pr

OLD = np.array([[0, 0], [0, 0], [1, 1]])
CRITERIA = {
    "average": {},
    "discount": {"discount": 0.9},
    "horizon": {"horizon": 3},
    "until": {"until": [2], "minimize": True},
    "reach": {"reach": [2]},
    "reach within a horizon": {"reach": [2], "horizon": 2},
    "temperature": {"discount": 0.9, "temperature": 1},
    "temperature and terminal values": {"horizon": 2, "temperature": 1, "terminal": [1, -2, 3]},
    "average under a constraint": {"constraints": {"old": (OLD, "<=", 0.4)}},
    "discount under a constraint": {"discount": 0.9, "constraints": {"old": (OLD, "<=", 4)}},
    "temperature under a constraint": {
        "discount": 0.9,
        "temperature": 1,
        "constraints": {"old": (OLD, "<=", 4)},
    },
}


def edits(value):
    yield from (None, np.nan, np.inf, -np.inf, "optimal", "proved", True, 0.0, [], {}, np.zeros(0))
    if isinstance(value, float | np.ndarray):
        yield from (-value, value + 1, value - 1, value * 0, np.asarray(value).astype(str))
        for number in np.nan, np.inf, -np.inf, 1e308:
            yield np.full(np.shape(value), number)
            first = np.array(value, float)
            first.flat[:1] = number
            yield first
    elif isinstance(value, dict):
        for name, result in value.items():
            for part in "value", "limit", "slack", "price":
                for edit in edits(getattr(result, part)):
                    yield {**value, name: replace(result, **{part: edit})}
    elif hasattr(value, "_replace"):
        for name, part in value._asdict().items():
            yield from (value._replace(**{name: edit}) for edit in edits(part))


def claims(solution):
    results = [vars(result) for result in solution.constraints.values()]
    numbers = [solution.value, solution.bound, solution.gap, *solution.values]
    numbers += [result[part] for result in results for part in ("value", "limit", "slack", "price")]
    return [*numbers, *([] if solution.bias is None else solution.bias)]


@pytest.mark.parametrize("criterion", CRITERIA)
def test_no_edit_makes_a_false_claim_verify(criterion):
    mdp = pr.MDP(*FOREST)
    solution = pr.solve_mdp(mdp, **CRITERIA[criterion])
    assert pr.verify(mdp, solution).status == "optimal"
    refused = 0
    for name in {field.name for field in fields(solution)} - {"method", "notes", "_provenance"}:
        for edit in edits(getattr(solution, name)):
            edited = replace(solution, **{name: edit})
            try:
                status = pr.verify(mdp, edited).status
            except pr.VerificationError:
                refused += 1
                continue
            assert status == "optimal", name
            assert claims(edited) == pytest.approx(claims(solution), abs=1e-8), (name, edit)
    assert refused > 180
