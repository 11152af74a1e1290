"""Pages that no surfer reaches under any strategy, and terms that are infinite because of them."""

import numpy as np

from pr_models.compiled.functionals.concave_terms import Utility
from pr_models.compiled.model import Model
from pr_models.errors import InputError
from pr_models.numerics.arrays import Array, first_flagged, keep_rows, mask_of
from pr_models.web.chain import reachable


def refuse_infinite_terms(model: Model) -> None:
    """Name the page if a logarithm, or the like, is taken of a rank that is always 0."""
    terms = [term for term in model.terms if isinstance(term, Utility) and term.function.positive]
    if not terms:
        return
    live = _may_be_reached(model)
    for term in terms:
        if live.all() or len(term.arguments) > 1 or term.function.at(np.zeros((1, 1)))[0] > -np.inf:
            continue
        argument = term.arguments[0]
        shared_size = np.array([reward.size @ live for reward in argument.shared])
        shared_constant = np.array([reward.constant for reward in argument.shared])
        varies = argument.size @ live + abs(argument.mix) @ shared_size > 0
        constant = argument.constant + argument.mix @ shared_constant
        piece = first_flagged(~varies & (constant <= 0) & (term.weights > 0))
        if piece is not None and argument.entry(piece).size.any():
            page = model.surfer.graph.names[np.argmax(argument.entry(piece).size)]
            raise InputError(
                f'{term.text} is infinite whatever is chosen, since no surfer can reach "{page}". '
                "Leave that page out, or let a link or the teleportation lead to it."
            )


def _may_be_reached(model: Model) -> Array:
    surfer, action_sets = model.surfer, model.action_sets
    landing = surfer.teleport if model.teleport is None else model.teleport.upper
    if landing.all():
        return landing > 0
    goes_on = surfer.discounts > 0
    possible = keep_rows(model.fixed + action_sets.rows(action_sets.entries.upper), goes_on)
    steers_jumps = model.teleport is not None and model.teleport.steers_jumps
    after_a_jump = np.append((landing if steers_jumps else surfer.dangling) > 0, False)
    starts = np.append(landing > 0, False)
    while True:
        reached = reachable(possible, starts)
        starts = reached | (after_a_jump & reached[-1])
        for pool in np.unique(action_sets.rules.pool[(reached & goes_on)[action_sets.rules.page]]):
            if pool >= 0:
                starts |= mask_of(action_sets.pools[pool], len(starts))
        if (starts == reached).all():
            return reached[:-1]
