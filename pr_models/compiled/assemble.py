"""From a problem's statement to its model, refusing what would not be convex or finite."""

from collections.abc import Mapping, Sequence

import numpy as np

from pr_models.compiled.actions.compile_controls import compile_controls, compile_ties
from pr_models.compiled.actions.teleport import TeleportSet
from pr_models.compiled.count_limits import check_countable
from pr_models.compiled.functionals.compiler import Compiler
from pr_models.compiled.functionals.concave_terms import Distance, Utility
from pr_models.compiled.functionals.entropy import Entropy
from pr_models.compiled.functionals.functional import Compiled, Functional, weighted_terms
from pr_models.compiled.model import Coupling, Model
from pr_models.compiled.walk_length import with_longest_walk
from pr_models.errors import InputError, within
from pr_models.language.concave import DISTANCES
from pr_models.language.controls import Control, Teleport
from pr_models.language.expressions import Constraint, Expression, varying_atoms
from pr_models.numerics.arrays import Array, first_flagged, keep_rows, mask_of
from pr_models.web.chain import Surfer, reachable


def compile_model(
    surfer: Surfer,
    controls: Sequence[Control],
    objective: Expression,
    constraints: Mapping[str, Constraint],
) -> Model:
    """The model that maximises the objective."""
    ties = compile_ties(surfer.graph, controls)
    action_sets = compile_controls(surfer.graph, controls, ties)
    teleport = _teleport_set(surfer, controls)
    no_objective = Functional.total([], surfer.size)
    surfer = with_longest_walk(Model(surfer, action_sets, no_objective, teleport=teleport))
    compiler = Compiler(surfer, action_sets.controlled, ties=ties)
    with within("objective"):
        check_teleport(teleport, objective)
        goal = compiler.scalar(objective)
        has_more = goal.ratios[1:] or goal.count_terms or goal.concave or goal.reward.size.any()
        if goal.ratios and has_more:
            raise InputError(
                f"{goal.ratios[0][1].text} must be the whole objective: with other terms beside "
                "it, the problem is not convex. Move them into the constraints."
            )
    couplings = []
    for name, constraint in constraints.items():
        with within(f'constraint "{name}"'):
            check_teleport(teleport, constraint.excess)
            excess = compiler.any(constraint.excess)
            refuse_ratios(excess)
        couplings.append(Coupling(name, excess, constraint.sense == "=="))
    model = Model(surfer, action_sets, goal, tuple(couplings), teleport, ties).listed()
    distances = [term for term in model.terms if isinstance(term, Distance)]
    if distances and all(isinstance(control, Teleport) for control in controls):
        raise InputError(
            f"{distances[0].text} measures links, and none is controlled here. To limit the change "
            "in teleportation, lower the control's freedom."
        )
    with within("objective"):
        _check_terms(model, goal, 1)
    for coupling in couplings:
        with within(f'constraint "{coupling.name}"'):
            _check_terms(model, coupling.excess, 0 if coupling.equality else -1)
    return model


def check_teleport(teleport: TeleportSet | None, expression: Expression) -> None:
    """Refuse the atoms that count teleports, in which `π_i z_j` is a product of two decisions."""
    for atom in varying_atoms(expression) if teleport else ():
        if atom.counts_teleports:
            raise InputError(
                f"{atom.text} counts teleports, so it is not linear once a Teleport control "
                "chooses where they land. Use clicks(…), or a reward on clicks."
            )


def refuse_ratios(functional: Compiled) -> None:
    if functional.ratios:
        raise InputError(
            f"{functional.ratios[0][1].text} is not linear. Write a bound on a ratio as a product, "
            "as in flow(a, b) >= 0.4 * rank(a)."
        )


def _teleport_set(surfer: Surfer, controls: Sequence[Control]) -> TeleportSet | None:
    found = None
    for place, control in enumerate(controls, 1):
        if isinstance(control, Teleport):
            with within(f"control {place}"):
                if found is not None:
                    raise InputError("there is one teleportation vector: keep one Teleport.")
                found = TeleportSet.of(control, surfer)
    return found


def _check_terms(model: Model, functional: Compiled, sign: int) -> None:
    """Convexity needs weights of this `sign` on concave terms; 0 for none, as in an equation."""
    for weights, term in weighted_terms(functional):
        if (weights.any() and sign == 0) or (sign * weights < 0).any():
            use = "concave, so it can be maximised or bounded from below"
            if term.convex:
                use = "convex, so it can be minimised or bounded from above"
            raise InputError(
                f"{term.text} is {use}, and no other way: as it stands, the problem is not convex."
            )
        if isinstance(term, Entropy) and term.forbidden is not None:
            _check_reference(model, term)
        if isinstance(term, Distance) and term.function.value is DISTANCES["kl"].value:
            present = model.action_sets.entries.present[term.entries(model.action_sets)]
            if np.any(present == 0):
                raise InputError(
                    f"{term.text} is infinite once a link is new: leave out `add`, or use l1."
                )
    check_countable(model, functional)


def _check_reference(model: Model, term: Entropy) -> None:
    entries, names = model.action_sets.entries, model.surfer.graph.names
    links = (entries.target < len(names)) & (entries.upper > 0)
    source, target = entries.source[links], entries.target[links]
    at = first_flagged(term.forbidden(source, target))
    if at is not None:
        raise InputError(
            f'the reference of {term.text} has no mass on "{names[source[at]]}" → '
            f'"{names[target[at]]}". Let every page be teleported to, or forbid that link.'
        )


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
    """The pages that a surfer reaches under some strategy."""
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
