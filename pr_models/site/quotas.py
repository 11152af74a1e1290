"""The fewest and the most new links for each boosted page."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from pr_models.display.formatting import short
from pr_models.errors import InputError, count, notices, plural
from pr_models.language.controls import Links, lists_links
from pr_models.language.counting import added
from pr_models.language.expressions import Constraint, table_atom
from pr_models.numerics.arrays import Array, pattern, sample
from pr_models.web.graph import Graph, matrices_of
from pr_models.web.sets import PageSet, page_mask


def limits_for_each(
    boosted: PageSet, controls: Sequence[Links], least: int | None, most: int | None
) -> tuple[dict[str, Constraint], int]:
    """The constraints, and how many links they need. A page with too few candidates takes all."""
    graph = boosted.graph
    received = added("all", boosted, by="target")
    constraints = {}
    if most is not None:
        constraints["most for each"] = received <= count("max_each", most)
    if least is None or count("min_each", least) == 0:
        return constraints, 0
    if most is not None and least > most:
        raise InputError(
            f"each page is to get at least {least} links and at most {most}: swap them."
        )
    floors = np.minimum(sum(_offers(graph, control) for control in controls), least)[boosted.mask]
    names = graph.names[boosted.mask]
    lacking = names[floors < least]
    if len(lacking):
        notices.warning(
            f"Fewer than {plural(least, 'link')} can be added for "
            f'{plural(len(lacking), "boosted page")}, such as "{short(lacking[0], 100)}". Each of '
            "those gets all that it can."
        )
    table = table_atom(dict(zip(names.tolist(), floors.tolist(), strict=True)), "least")
    constraints["fewest for each"] = received >= (table if len(lacking) else least)
    return constraints, int(floors.sum())


def _offers(graph: Graph, control: Links) -> Array:
    """For each page, how many new links to it the control allows."""
    weights = matrices_of(graph).weights
    if lists_links(control.add):
        links: Any = control.add
        sources, targets = (graph.indices(link[end] for link in links) for end in (0, 1))
        return np.bincount(targets[sample(weights, sources, targets) == 0], minlength=len(graph))
    editable = page_mask(graph, control.pages)
    linking = editable.astype(float) @ pattern(weights)
    candidates = (editable.sum() - linking).astype(int)
    candidates[editable & (weights.diagonal() == 0)] -= 1  # no page gets a link to itself
    return np.where(page_mask(graph, control.add), candidates, 0)
