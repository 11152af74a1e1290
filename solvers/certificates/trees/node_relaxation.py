"""The relaxation of one node, for a problem that also decides weights or teleportation."""

from dataclasses import replace
from typing import Any

import numpy as np

from pr_models.compiled.functionals.functional import Functional
from pr_models.compiled.functionals.rewards import RewardVector
from pr_models.compiled.model import Coupling, Model
from pr_models.numerics.arrays import Array, sample
from pr_models.solvers.certificates.trees.nodes import MADE, OPEN, Node


def is_pinned(node: Node) -> Array:
    """Flag the discrete pages that have no open decision."""
    binaries = node.binaries
    open_links = binaries.per_page((node.link_state == OPEN).astype(float))
    return binaries.action_sets.rules.discrete & (open_links == 0)


def pinned(node: Node) -> Model:
    """Pages with no open decision have one action, and each count its most favourable value."""
    binaries, model = node.binaries, node.binaries.model
    action_sets, entries = binaries.action_sets, binaries.action_sets.entries
    strategy = binaries.decisions.strategy(node.state == MADE)
    shares = sample(strategy, entries.source, entries.target)
    pages = is_pinned(node)
    own = pages[action_sets.owner]
    entries = replace(
        entries,
        lower=np.where(own, shares, entries.lower),
        upper=np.where(own, shares, entries.upper),
    )
    rules = replace(action_sets.rules, discrete=action_sets.rules.discrete & ~pages)
    chain, is_open = model.chain(strategy), node.state == OPEN

    def without_counts(functional: Any, sign: int) -> Any:
        """`sign` is 1 where more is better."""
        if not functional.count_terms:
            return functional
        changes = sign * binaries.decisions.counts(functional)
        value = sign * (changes.maximum(0) @ is_open)
        for weight, count in functional.count_terms:
            if not isinstance(functional, Functional):
                value += weight * count.by_page(chain)[functional.pages]
            elif count.kind != "stranded" or not is_open.any():
                value += weight * count.value(chain)
        numbers = RewardVector.of_numbers(value, model.surfer.size)
        # The counts' own size stays, as the constraint's tolerance is relative to it.
        sizes = np.abs(value) + sum(np.abs(weight) for weight, _ in functional.count_terms)
        numbers = replace(numbers, constant_size=sizes)
        if isinstance(functional, Functional):
            parts = (1.0, replace(functional, count_terms=())), (1.0, Functional(numbers.entry(0)))
            return Functional.total(parts, model.surfer.size)
        return replace(functional, rewards=functional.rewards + numbers, count_terms=())

    couplings = []
    for coupling in model.couplings:
        is_fixed = not (abs(binaries.decisions.counts(coupling.excess)) @ is_open).any()
        excess = without_counts(coupling.excess, -1)
        couplings.append(Coupling(coupling.name, excess, coupling.equality and is_fixed))
    action_sets = replace(action_sets, rules=rules, entries=entries)
    return model.variant(action_sets, without_counts(model.objective, 1), tuple(couplings)).untied()
