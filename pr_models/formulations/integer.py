"""Whole links in the programme: a binary `b_ij` for each facultative link, with `f_ij = b_ij
u_i`."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from pr_models.arrays import Array, Sparse, csr, scale_rows
from pr_models.counts import Count
from pr_models.formulations.occupation import Formulation
from pr_models.kernels.greedy import JUMP, NEW, OBLIGATORY, REMOVABLE
from pr_models.toggles import optional, weight_range


def whole_links(formulation: Formulation, low: Array, high: Array) -> None:
    """Add the binaries, given a range for the PageRank of each controlled page."""
    choices, programme = formulation.lifted.choices, formulation.programme
    entries, n = choices.entries, choices.size
    jumps = choices.rules.discrete[choices.owner] & (entries.role == JUMP) & (entries.upper > 0)
    links = optional(choices)
    programme.add_variables("link", (entries.source[links], entries.target[links]), 0, 1, True)
    programme.add_variables("empty", (entries.source[jumps],), 0, 1, True)
    least, most = weight_range(choices)
    _products(formulation, n * low / most, n * high / least)
    _limits(formulation)
    _empty_pages(formulation, jumps, n * high)


def _products(formulation: Formulation, low: Array, high: Array) -> None:
    """McCormick's four inequalities, which make `f = b u` exact for a binary `b`."""
    lifted, programme = formulation.lifted, formulation.programme
    choices, links = lifted.choices, optional(lifted.choices)
    owner, keys, link = choices.owner[links], programme.variables["link"].keys, programme["link"]
    flow, unit = (
        scale_rows(lifted.flow[links], 1 / choices.entries.weight[links]),
        lifted.unit[owner],
    )
    low, high = low[owner], high[owner]
    programme.add_rows("absent", keys, flow - scale_rows(link, high), "<=")
    programme.add_rows("present", keys, flow - unit - scale_rows(link, high), ">=", -high)
    programme.add_rows("present_floor", keys, flow - scale_rows(link, low), ">=")
    programme.add_rows("absent_floor", keys, flow - unit - scale_rows(link, low), "<=", -low)


def _limits(formulation: Formulation) -> None:
    """The limits on each page's links, which must hold on pages with no mass too."""
    choices = formulation.lifted.choices
    least, most, max_added, max_removed = choices.rules.limits.T
    role = choices.entries.role
    fixed, removable = choices.per_page(role == OBLIGATORY), choices.per_page(role == REMOVABLE)
    for name, counted, sense, limit in (
        ("whole_min_links", optional(choices), ">=", least - fixed),
        ("whole_max_links", optional(choices), "<=", most - fixed),
        ("whole_max_added", role == NEW, "<=", max_added),
        ("whole_max_removed", role == REMOVABLE, ">=", removable - max_removed),
    ):
        binds = limit > 0 if sense == ">=" else limit < choices.per_page(counted)
        binds &= choices.rules.discrete
        rows, keys = _per_page(formulation, counted)[binds], (choices.rules.page[binds],)
        formulation.programme.add_rows(name, keys, rows, sense, limit[binds])


def _empty_pages(formulation: Formulation, jumps: Array, high: Array) -> None:
    """A page jumps if and only if it has no link."""
    lifted, programme = formulation.lifted, formulation.programme
    owner, empty, keys = (
        lifted.choices.owner[jumps],
        programme["empty"],
        programme.variables["empty"].keys,
    )
    links = _per_page(formulation, optional(lifted.choices))[owner]
    most = np.diff(lifted.choices.starts)[owner]
    programme.add_rows(
        "jump_if_empty", keys, lifted.flow[jumps] - scale_rows(empty, high[owner]), "<="
    )
    programme.add_rows("empty_or_linked", keys, links + empty, ">=", 1)
    programme.add_rows("not_both", keys, links + scale_rows(empty, most), "<=", most)


def reaches(formulation: Formulation, name: str, count: Count) -> None:
    """Each source sends one unit to the targets, along links that are present.

    Pages that arrive whatever is chosen act as targets, which leaves few pages in the network.
    """
    model, programme, choices = formulation.model, formulation.programme, formulation.lifted.choices
    entries, links, n = choices.entries, optional(choices), choices.size
    sure = np.where(
        choices.rules.discrete[choices.owner], entries.role == OBLIGATORY, entries.lower > 0
    )
    certain = model.fixed + choices.rows(sure.astype(float))
    open_pages = ~count.arrives(certain)
    open_pages[n] = False
    supply = (count.sources & open_pages).astype(float)
    if not supply.any():
        return
    source, target = certain.nonzero()
    kept, chosen = open_pages[source] & (target < n), open_pages[entries.source[links]]
    source = np.append(entries.source[links][chosen], source[kept])
    target = np.append(entries.target[links][chosen], target[kept])
    programme.add_variables(f"{name}_path", (source, target))
    path, arcs, shape = programme[f"{name}_path"], np.arange(len(source)), (n + 1, len(source))
    net = (csr(1, source, arcs, shape) - csr(1, target, arcs, shape)) @ path
    programme.add_rows(
        f"{name}_sent",
        (np.flatnonzero(open_pages),),
        sp.csr_array(net)[open_pages],
        "==",
        supply[open_pages],
    )
    used = int(chosen.sum())
    capacity = path[:used] - supply.sum() * programme["link"][chosen]
    programme.add_rows(f"{name}_open", (source[:used], target[:used]), capacity, "<=")


def _per_page(formulation: Formulation, counted: Array) -> Sparse:
    choices = formulation.lifted.choices
    links = optional(choices)
    shape = len(choices.rules.page), int(links.sum())
    return (
        csr(counted[links], choices.owner[links], np.arange(shape[1]), shape)
        @ formulation.programme["link"]
    )
