"""Choose the probes and the prices that make an anchored bound tight."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.facultative import FacultativeLinks
from pr_models.compiled.functionals.functional import Functional
from pr_models.formulations.programme import Programme
from pr_models.numerics.arrays import Array, Sparse, csr
from pr_models.numerics.threads import PARALLEL_LINKS
from pr_models.results.certificate import Certificate
from pr_models.solvers.backends.highs import Highs
from pr_models.solvers.certificates.anchored import Anchored, anchor_of
from pr_models.solvers.certificates.bound import Proof, prove
from pr_models.solvers.discrete.fundamental_matrix import FundamentalColumns
from pr_models.solvers.lagrangian.strategy_pool import combined
from pr_models.solvers.run import Run
from pr_models.web.chain import Chain

_LISTED = 2_000
_PROBES_AT_ONCE, _ROUNDS = 10, 2


def anchored_proof(
    anchored: Anchored, strategy: Sparse, chain: Chain, visits: FundamentalColumns, run: Run
) -> Proof:
    """The bound from the best strategy; on a small graph, from the graph as given if better."""
    model = anchored.model
    probes = list[int]()
    starts = [(strategy, chain)]
    small = model.surfer.graph.link_count < PARALLEL_LINKS
    if small and model.inspect(model.present).admissible(whole=True).all():
        starts.insert(0, (model.present, model.surfer.present))
    found = [_tuned(anchored, probes, *start, visits, run) for start in starts]
    proofs = (
        prove(model, Certificate(bias, prices, anchor=anchor_of(facultative, probes)), anchored)
        for bias, prices, facultative in found
    )
    return min(proofs, key=lambda proof: proof.bound)


def _tuned(
    anchored: Anchored,
    probes: list[int],
    strategy: Sparse,
    chain: Chain,
    visits: FundamentalColumns,
    run: Run,
) -> tuple[Array, Array, FacultativeLinks]:
    """Probe the pages whose wide ranges cost most, and price again, a few times over."""
    functionals = anchored.model.functionals
    facultative = FacultativeLinks(anchored.action_sets, strategy)
    biases = [functional.reward.bias(chain) for functional in functionals]
    effects = np.array(
        [facultative.effects(f.reward, b) for f, b in zip(functionals, biases, strict=True)]
    )
    effects *= chain.surfer.damping
    counted = np.array([facultative.counted(functional.tally) for functional in functionals])
    values = np.array([_linear_value(functional, chain) for functional in functionals])
    prices = np.zeros(len(functionals) - 1)
    flows = chain.rank[facultative.source] / anchored.most[facultative.owner]
    for turn in range(_ROUNDS + 1):
        low, high = anchored.flows(facultative)
        ends = [effects * low + counted, effects * high + counted]
        for _ in range(1 + (len(prices) > 1) * 2):
            prices, used = _prices(ends, values, prices)
        used |= np.maximum(*(np.append(1, -prices) @ end for end in ends)) > 0
        at_stake = used * np.abs(effects[0] * (np.where(effects[0] > 0, high, low) - flows))
        at_stake[(at_stake < 1e-3 * at_stake.sum()) | np.isin(facultative.source, probes)] = 0
        wanted = list(dict.fromkeys(facultative.source[_best(at_stake, 200)].tolist()))[
            :_PROBES_AT_ONCE
        ]
        if turn == _ROUNDS or run.over or not wanted:
            break
        visits.prepare(wanted)
        for page in wanted:
            anchored.probe(page)
        probes += wanted
    return combined(np.append(1, -prices), biases)[:-1], prices, facultative


def _linear_value(functional: Functional, chain: Chain) -> float:
    counts = (
        weight * count.value(chain)
        for weight, count in functional.tally
        if count.kind != "stranded"
    )
    return functional.reward.value(chain) + sum(counts)


def _prices(ends: list[Array], values: Array, guess: Array) -> tuple[Array, Array]:
    """The duals of choosing toggles fractionally, each at either end of its range; and which
    are."""
    scores = np.maximum(*(np.append(1, -guess) @ end for end in ends))
    helpful = [
        _best(np.maximum(-ends[0][k], -ends[1][k]), _LISTED // 4) for k in range(1, len(values))
    ]
    listed = np.unique(np.concatenate([np.argsort(-scores)[:_LISTED], *helpful]))
    table = np.hstack([end[:, listed] for end in ends])
    units = np.maximum(np.abs(table).max(axis=1, initial=0), 1e-300)
    programme = Programme()
    size = len(listed)
    programme.add_variables("toggle", (np.arange(2 * size),))
    once = csr(1, np.tile(np.arange(size), 2), np.arange(2 * size), (size, 2 * size))
    programme.add_rows("once", (listed,), once, "<=", 1)
    rows = sp.csr_array(table / units[:, None])
    room = np.minimum(np.maximum(-values[1:], 0) / units[1:], 1e9)
    programme.add_rows("excess", (np.arange(len(guess)),), rows[1:], "<=", room)
    programme.cost = rows[[0]]
    used = np.zeros(len(scores), bool)
    answer = Highs(programme).solve() if size else None
    if answer is None or answer.point is None or not len(guess):
        return guess, used
    used[listed] = once @ answer.point > 1e-9
    return np.maximum(answer.duals["excess"], 0) * units[0] / units[1:], used


def _best(values: Array, count: int) -> Array:
    """The places of the highest positive values."""
    places = np.flatnonzero(values > 0)
    return places[np.argsort(-values[places], kind="stable")[:count]]
