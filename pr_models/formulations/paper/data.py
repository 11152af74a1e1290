"""The data of the dense programme: what the controls allow on each row of `S`, as full matrices.

A matrix has a row for each page, and a column for each page and a last one for the jump.
"""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from pr_models.compiled.actions.link_limits import limits_of
from pr_models.compiled.actions.roles import UNLIMITED
from pr_models.language.concave import DISTANCES
from pr_models.language.controls import Links, Targets, Teleport, Weights, handler_for, lists_links
from pr_models.language.expressions import Constraint
from pr_models.language.link_weights import weights_of
from pr_models.language.vectors import as_listed
from pr_models.numerics.arrays import Array
from pr_models.problems.problem import Problem, model_of
from pr_models.web.graph import matrices_of
from pr_models.web.sets import page_mask
from pr_models.web.values import link_entries, named_pages, page_values


class LinkLimit(NamedTuple):
    """`coefficients · f_page ≤ most · u_page`."""

    page: int
    coefficients: Array
    most: float


class TeleportBounds(NamedTuple):
    """`lower ≤ z ≤ upper`. If `steers_jumps`, the dangling vector is `z` too."""

    lower: Array
    upper: Array
    steers_jumps: bool


class DenseData:
    """`lower ≤ S ≤ upper` on every page; the rest says what else a control asks."""

    def __init__(self, problem: Problem) -> None:
        self.surfer = model_of(problem).surfer
        self.graph = problem.graph
        self.size = n = len(self.graph)
        # The weights by which the ranks add up to 1. Under one damping they are all 1.
        self.ending = (1 - self.surfer.dampings) / self.surfer.restart
        self.present = matrices_of(self.graph).shares[:n].toarray()
        self.is_link = np.arange(n + 1) < n
        self.had = (self.present > 0) & self.is_link
        totals = matrices_of(self.graph).totals[:n, None]
        self.weight = np.where(self.had, self.present * totals, 1.0)
        self.lower = self.present.copy()
        self.upper = self.present.copy()
        self.controlled = np.zeros(n, bool)
        self.obligatory = np.zeros_like(self.had)
        self.facultative = np.zeros_like(self.had)
        self.limits: list[LinkLimit] = []
        self.where: list[tuple[int, Constraint]] = []
        self.listed: dict[int, Array] = {}  # for a page under `where`, those of its control
        self.landing: TeleportBounds | None = None
        self._steers_jumps = problem.dangling is None
        meanings: dict[str, Any] = {
            "links": self._add_links,
            "weights": self._add_weights,
            "teleport": self._add_landing,
        }
        for control in problem.controls:
            handler_for(control, meanings, "the dense form")(control)
        self.is_fixed = self.lower >= self.upper
        self.has_floor = ~self.is_fixed & (self.lower > 0)
        self.has_cap = ~self.is_fixed & (self.upper < 1)
        self.movable = self.controlled[:, None] & ((self.upper > 0) | (self.present > 0))

    def _add_links(self, control: Links) -> None:
        new = self._new(control)
        removable = self.had & self._among(control.remove)
        pages = self._take(control)
        i, j = np.nonzero(new & page_mask(self.graph, control.pages)[:, None])
        self.weight[i, j] = weights_of(self.graph, control.add, control.weight, i, j)
        limits = limits_of(self.graph, control, np.array(pages))
        for page, own_limits in zip(pages, limits.tolist(), strict=True):
            min_links, max_links, max_added, max_removed, max_changed = own_limits
            self.obligatory[page] = self.had[page] & ~removable[page]
            self.facultative[page] = new[page] | removable[page]
            allowed = self.had[page] | new[page]
            must_keep = removable[page].sum() - max_removed
            needs_links = self.obligatory[page].any() or must_keep > 0 or min_links > 0
            self.lower[page] = 0
            self.upper[page] = np.where(self.is_link, allowed, not needs_links)
            per_link = 1 / self.weight[page]
            for counted, least in ((allowed, min_links), (removable[page], must_keep)):
                if least > 0:
                    self.limits.append(
                        LinkLimit(page, np.where(counted, -per_link, 0), -float(least))
                    )
            for counted, most in ((allowed, max_links), (new[page], max_added)):
                if most < UNLIMITED:
                    self.limits.append(LinkLimit(page, np.where(counted, per_link, 0), float(most)))
            if max_changed < UNLIMITED:
                gained = np.where(new[page], per_link, 0) - np.where(removable[page], per_link, 0)
                spare = max_changed - removable[page].sum()
                self.limits.append(LinkLimit(page, gained, float(spare)))

    def _add_weights(self, control: Weights) -> None:
        pages = self._take(control)
        least = self._link_bounds(control.min_share, self.had, 0.0)
        most = self._link_bounds(control.max_share, self.is_link, 1.0)
        allowed = self.had if _forbids_new_links(control) else self.had | self._new(control)
        self.lower[pages] = np.maximum((1 - control.freedom) * self.present, least)[pages]
        most = np.where(allowed, most, 0)
        self.upper[pages] = np.where(self.is_link, most, self.present)[pages]
        self.where += [(page, rule) for rule in control.where for page in pages]
        self.listed |= dict.fromkeys(pages, as_listed(self.graph, control.pages))

    def _add_landing(self, control: Teleport) -> None:
        chosen = page_mask(self.graph, control.pages)
        kept = (1 - control.freedom) * self.surfer.teleport
        lower = np.maximum(kept, np.where(chosen, self._page_bounds(control.min_share, 0.0), 0))
        upper = np.where(chosen, self._page_bounds(control.max_share, 1.0), kept)
        self.landing = TeleportBounds(lower, upper, self._steers_jumps)

    def _take(self, control: Links | Weights) -> list[int]:
        pages = page_mask(self.graph, control.pages)
        self.controlled |= pages
        return np.flatnonzero(pages).tolist()

    def _new(self, control: Links | Weights) -> Array:
        new = self._among(control.add) & ~self.had
        if not control.self_links:
            np.fill_diagonal(new, False)
        return new

    def _among(self, targets: Targets) -> Array:
        flags = np.zeros_like(self.had)
        if not lists_links(targets):
            flags[:, :-1] = page_mask(self.graph, targets)
            return flags
        pairs: Any = targets
        sources = self.graph.indices(source for source, _ in pairs)
        flags[sources, self.graph.indices(target for _, target in pairs)] = True
        return flags

    def _link_bounds(self, given: Any, covered: Array, otherwise: float) -> Array:
        bounds = np.full(self.present.shape, otherwise)
        if isinstance(given, Real):
            return np.where(covered, float(given), bounds)
        sources, targets, values = link_entries(self.graph, given)
        bounds[sources, targets] = values
        return bounds

    def _page_bounds(self, given: Any, otherwise: float) -> Array:
        if isinstance(given, Real):
            return np.full(self.size, float(given))
        is_named = np.isin(np.arange(self.size), named_pages(self.graph, given))
        return np.where(is_named, page_values(self.graph, given), otherwise)


def _forbids_new_links(control: Weights) -> bool:
    """A new link is infinitely far away by the Kullback-Leibler distance."""
    atoms = [atom for rule in control.where for _, atom in (rule.left - rule.right).terms]
    distances = [atom.arguments[0] for atom in atoms if atom.kind == "moved"]
    return any(distance.value is DISTANCES["kl"].value for distance in distances)
