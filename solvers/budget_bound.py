"""Choose the probes and the prices that make an anchored bound tight."""

from __future__ import annotations


import numpy as np
import scipy.sparse as sp

from pr_models.arrays import Array, Sparse, csr
from pr_models.certificate import Certificate
from pr_models.chain import Chain
from pr_models.forms import Form
from pr_models.formulations.programme import Programme
from pr_models.model import Model
from pr_models.solvers.certificates.anchored import Anchored, anchor_of
from pr_models.solvers.certificates.bound import Proof, prove
from pr_models.solvers.columns import combined
from pr_models.solvers.highs import Highs
from pr_models.solvers.run import Run
from pr_models.solvers.visits import Visits
from pr_models.toggles import Toggles

_LISTED = 2_000
_PROBES_AT_ONCE, _ROUNDS = 10, 4


def anchored_proof(model: Model, strategy: Sparse, chain: Chain, visits: Visits, run: Run) -> Proof:
    """Probe the pages whose wide ranges cost most, and price again, a few times over."""
    anchored, forms = Anchored(model, visits.column), model.forms
    toggles, probes = Toggles(anchored.choices, strategy), []  # type: ignore[var-annotated]
    biases = [chain.bias(form.reward.mean(chain)) for form in forms]
    flow_effects = np.array([toggles.effects(f.reward, b) for f, b in zip(forms, biases, strict=True)])
    flow_effects *= model.surfer.damping
    counted = np.array([toggles.counted(form.tally) for form in forms])
    values = np.array([_linear_value(form, chain) for form in forms])
    prices = np.zeros(len(forms) - 1)
    for turn in range(_ROUNDS + 1):
        ends = [flow_effects * flow + counted for flow in anchored.flows(toggles)]
        for _ in range(1 + (len(prices) > 1) * 2):
            prices, used = _prices(ends, values, prices)
        gains = np.maximum(*(np.append(1, -prices) @ end for end in ends))
        at_stake = np.where(used | (gains > 0), np.abs(ends[1][0] - ends[0][0]), 0)
        wanted = [page for page in dict.fromkeys(toggles.source[_best(at_stake, 200)].tolist()) if page not in probes]
        if turn == _ROUNDS or run.over or not wanted:
            break
        visits.prepare(wanted[:_PROBES_AT_ONCE])
        for page in wanted[:_PROBES_AT_ONCE]:
            anchored.probe(page)
            probes.append(page)
    bias = combined(np.append(1, -prices), biases)[:-1]
    return prove(model, Certificate(bias, prices, anchor=anchor_of(toggles, probes)), anchored)


def _linear_value(form: Form, chain: Chain) -> float:
    counts = (weight * count.value(chain) for weight, count in form.tally if count.kind != "stranded")
    return form.reward.value(chain) + sum(counts)


def _prices(ends: list[Array], values: Array, guess: Array) -> tuple[Array, Array]:
    """The duals of choosing toggles fractionally, each at either end of its range; and which are."""
    scores = np.maximum(*(np.append(1, -guess) @ end for end in ends))
    helpful = [_best(np.maximum(-ends[0][k], -ends[1][k]), _LISTED // 4) for k in range(1, len(values))]
    listed = np.unique(np.concatenate([np.argsort(-scores)[:_LISTED], *helpful]))
    table = np.hstack([end[:, listed] for end in ends])
    units = np.maximum(np.abs(table).max(axis=1, initial=0), 1e-300)
    programme, size = Programme(), len(listed)
    programme.add_variables("toggle", (np.arange(2 * size),))
    once = csr(1, np.tile(np.arange(size), 2), np.arange(2 * size), (size, 2 * size))
    programme.add_rows("once", (listed,), once, "<=", 1)
    rows = sp.csr_array(table / units[:, None])
    room = np.minimum(np.maximum(-values[1:], 0) / units[1:], 1e9)
    programme.add_rows("excess", (np.arange(len(guess)),), rows[1:], "<=", room)
    programme.cost, used = rows[[0]], np.zeros(len(scores), bool)
    answer = Highs(programme).solve() if size else None
    if answer is None or answer.point is None or not len(guess):
        return guess, used
    used[listed] = once @ answer.point > 1e-9
    return np.maximum(answer.duals["excess"], 0) * units[0] / units[1:], used


def _best(values: Array, count: int) -> Array:
    """The places of the highest positive values."""
    places = np.flatnonzero(values > 0)
    return places[np.argsort(-values[places], kind="stable")[:count]]
