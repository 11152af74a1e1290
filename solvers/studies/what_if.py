"""The ranks after a user's own list of link changes."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pr_models.errors import notices, plural, within
from pr_models.io.result_reader import read_edits
from pr_models.numerics.arrays import Array, mask_of, sample
from pr_models.numerics.packed import FixedMatrix
from pr_models.results.changes import ADD, REMOVE
from pr_models.solvers.certificates.edits import edited_rows
from pr_models.web.chain import Chain, Surfer
from pr_models.web.graph import Graph, matrices_of


class Effect(NamedTuple):
    counts: dict[str, int]
    targets: Array
    before: Array
    after: Array


def effect_of(graph: Graph, file: Path, damping: Any, teleport: Any, dangling: Any) -> Effect:
    """A change that is listed twice, or that has been made already, is skipped and counted."""
    surfer = Surfer.on(graph, damping, teleport, dangling)
    edits = read_edits(file, graph, default_action="add")
    source, target, action = edits.source, edits.target, edits.action
    exists = sample(matrices_of(graph).weights, source, target) > 0
    is_discrete = (action == ADD) | (action == REMOVE)
    share = np.where(is_discrete, 0, np.nan_to_num(edits.share))
    described = np.column_stack([source, target, action, share, edits.weight])
    is_needed = mask_of(np.unique(described, axis=0, return_index=True)[1], len(source))
    is_needed &= ~((action == ADD) & exists) & ~((action == REMOVE) & ~exists)
    if not is_needed.all():
        at = int(np.argmin(is_needed))
        notices.warning(
            f"Passed over {plural(int((~is_needed).sum()), 'change')} that the graph has already, "
            f"or that the list repeats, such as {graph.names[source[at]]} → "
            f"{graph.names[target[at]]}."
        )
    with within(file.name):
        rows = edited_rows(graph, *(column[is_needed] for column in edits))
        changed = Chain(surfer, FixedMatrix(rows))
        changed.check_walks_end()
    counts = np.bincount(action[is_needed], minlength=3).tolist()
    return Effect(
        dict(zip(("added", "removed", "reweighted"), counts, strict=True)),
        np.unique(target),
        surfer.present.pagerank,
        changed.pagerank,
    )
