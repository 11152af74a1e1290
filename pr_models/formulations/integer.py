"""Discrete links as a mixed-integer programme, for problems that their relaxation does not solve.

Theorem 2 shows that no binaries are needed under local constraints alone. Under coupling they are.
Each facultative link gets a binary `b_ij`, with `f_ij = weight_ij b_ij u_i`.
"""

from typing import Any

import numpy as np

from pr_models.compiled.actions.roles import JUMP, OBLIGATORY
from pr_models.compiled.actions.ties import Ties
from pr_models.compiled.facultative import is_facultative, weight_range
from pr_models.compiled.functionals.counts import Count
from pr_models.compiled.functionals.functional import count_changes
from pr_models.formulations.flow_polytope import Formulation
from pr_models.formulations.local import binding_limits
from pr_models.formulations.programme import summed_at
from pr_models.language.counting import choice_text
from pr_models.numerics.arrays import Array, Sparse, sample, scale_rows


def add_binaries(formulation: Formulation, low: Array, high: Array) -> None:
    """Add the binaries, given a range for the PageRank of each controlled page."""
    action_sets, programme = formulation.lifted.action_sets, formulation.programme
    entries, n = action_sets.entries, action_sets.size
    discrete = action_sets.rules.discrete[action_sets.owner]
    jumps = discrete & (entries.role == JUMP) & (entries.upper > 0)
    links = is_facultative(action_sets)
    programme.add_variables("link", (entries.source[links], entries.target[links]), 0, 1, True)
    programme.add_variables("empty", (entries.source[jumps],), 0, 1, True)
    least, most = weight_range(action_sets)
    _products(formulation, n * low / most, n * high / least)
    _limits(formulation)
    _empty_pages(formulation, jumps, n * high)
    if formulation.model.ties is not None:
        _choices(formulation, formulation.model.ties)


def link_counts(formulation: Formulation, functional: Any) -> tuple[Sparse, Array]:
    """The counts in a functional. A link that exists is changed by `1 − b`, any other by `b`."""
    model, programme = formulation.model, formulation.programme
    source, target = programme.variables["link"].keys
    exists = sample(model.present, source, target) > 0
    changes = count_changes(functional, source, target, exists)
    rows = changes @ scale_rows(programme["link"], np.where(exists, -1.0, 1.0))
    present = model.surfer.present
    constants = changes @ exists.astype(float)
    for weights, count in functional.count_terms:
        if count.by is not None:
            constants += weights * count.by_page(present)[functional.pages]
        elif count.kind != "stranded":
            constants += weights * count.value(present)
    return rows, constants


def _products(formulation: Formulation, low: Array, high: Array) -> None:
    """McCormick's four inequalities, which make `f = b u` exact for a binary `b`."""
    lifted, programme = formulation.lifted, formulation.programme
    action_sets = lifted.action_sets
    links = is_facultative(lifted.action_sets)
    owner = action_sets.owner[links]
    keys = programme.variables["link"].keys
    link = programme["link"]
    flow = scale_rows(lifted.flow[links], 1 / action_sets.entries.weight[links])
    unit = lifted.unit[owner]
    low = low[owner]
    high = high[owner]
    programme.add_rows("absent", keys, flow - scale_rows(link, high), "<=")
    programme.add_rows("present", keys, flow - unit - scale_rows(link, high), ">=", -high)
    programme.add_rows("present_floor", keys, flow - scale_rows(link, low), ">=")
    programme.add_rows("absent_floor", keys, flow - unit - scale_rows(link, low), "<=", -low)


def _limits(formulation: Formulation) -> None:
    """The limits on each page's links, which must hold on pages with no mass too."""
    action_sets = formulation.lifted.action_sets
    for name, signs, sense, limit, binds in binding_limits(action_sets):
        room = limit - action_sets.per_page(signs * action_sets.tied)
        links = _per_page(formulation, signs)[binds]
        keys = (action_sets.rules.page[binds],)
        formulation.programme.add_rows(f"whole_{name}", keys, links, sense, room[binds])


def _choices(formulation: Formulation, ties: Ties) -> None:
    """`b_ij = x_c` for a new link of the choice `c`, and `b_ij = 1 − x_c` for one that exists."""
    programme = formulation.programme
    names = np.array([choice_text(ties.name(choice)) for choice in range(len(ties))], object)
    programme.add_variables("choice", (names,), 0, 1, True)
    source, target = programme.variables["link"].keys
    choice = ties.choice_of(source, target)
    tied = np.flatnonzero(choice >= 0)
    exists = sample(formulation.model.present, source[tied], target[tied]) > 0
    made = scale_rows(programme["choice"][choice[tied]], np.where(exists, 1.0, -1.0))
    keys = source[tied], target[tied]
    programme.add_rows("tied", keys, programme["link"][tied] + made, "==", exists.astype(float))


def _empty_pages(formulation: Formulation, jumps: Array, high: Array) -> None:
    """A page jumps if and only if it has no link."""
    lifted, programme = formulation.lifted, formulation.programme
    owner = lifted.action_sets.owner[jumps]
    empty = programme["empty"]
    keys = programme.variables["empty"].keys
    links = _per_page(formulation, is_facultative(lifted.action_sets))[owner]
    most = np.diff(lifted.action_sets.starts)[owner]
    most_flow = scale_rows(empty, high[owner])
    programme.add_rows("jump_if_empty", keys, lifted.flow[jumps] - most_flow, "<=")
    programme.add_rows("empty_or_linked", keys, links + empty, ">=", 1)
    programme.add_rows("not_both", keys, links + scale_rows(empty, most), "<=", most)


def reaches(formulation: Formulation, name: str, count: Count) -> None:
    """Connectivity as a flow: each source sends one unit to the targets, along present links.

    Pages that arrive whatever is chosen act as targets, which leaves few pages in the network.
    """
    model = formulation.model
    programme = formulation.programme
    action_sets = formulation.lifted.action_sets
    entries = action_sets.entries
    links = is_facultative(action_sets)
    n = action_sets.size
    discrete = action_sets.rules.discrete[action_sets.owner]
    sure = np.where(discrete, entries.role == OBLIGATORY, entries.lower > 0)
    certain = model.fixed + action_sets.rows(sure.astype(float))
    open_pages = ~count.arrives(certain)
    open_pages[n] = False
    supply = (count.sources & open_pages).astype(float)
    if not supply.any():
        return
    source, target = certain.nonzero()
    kept = open_pages[source] & (target < n)
    chosen = open_pages[entries.source[links]]
    source = np.append(entries.source[links][chosen], source[kept])
    target = np.append(entries.target[links][chosen], target[kept])
    programme.add_variables(f"{name}_path", (source, target))
    path = programme[f"{name}_path"]
    sent = (summed_at(source, path, n + 1) - summed_at(target, path, n + 1))[open_pages]
    keys = (np.flatnonzero(open_pages),)
    programme.add_rows(f"{name}_sent", keys, sent, "==", supply[open_pages])
    used = int(chosen.sum())
    capacity = path[:used] - supply.sum() * programme["link"][chosen]
    programme.add_rows(f"{name}_open", (source[:used], target[:used]), capacity, "<=")


def _per_page(formulation: Formulation, counted: Array) -> Sparse:
    """For each controlled page, the sum of the binaries of its flagged entries."""
    action_sets = formulation.lifted.action_sets
    links = is_facultative(action_sets)
    owner, pages = action_sets.owner[links], len(action_sets.rules.page)
    return summed_at(owner, formulation.programme["link"], pages, counted[links])
