"""The teleportation vector `z` as a decision. The paper takes it as given.

Surfers restart at the rate `Y = 1 − α`, or `Y = 1 − α + d` if jumps land by `z` too. The product
`z_j Y` is not linear, so the flow `y_j = z_j Y` that restarts at page `j` takes the place of `z_j`:

    Σ_j y_j = Y,    lower_j Y ≤ y_j ≤ upper_j Y.

The variables are `Y`, and the part of each `y_j` above `lower_j Y`.
"""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.model import Model
from pr_models.formulations.programme import Programme, summed_at, total
from pr_models.numerics.arrays import Array, Sparse, scale_rows


def landing_pages(model: Model) -> Array:
    """The pages whose teleportation probability is a decision."""
    if model.teleport is None:
        return np.zeros(0, int)
    return np.flatnonzero(model.teleport.upper > model.teleport.lower)


def add_restarts(model: Model, programme: Programme, landings: Sequence[Array]) -> Sparse:
    """Add the variables and their constraints. Returns what lands on each page."""
    surfer, allowed = model.surfer, model.teleport
    assert allowed is not None
    n = surfer.size
    programme.add_variables("restarts", (), dependent=True)
    for block, pages in enumerate(landings):
        programme.add_variables(f"landing{block}", (pages,))
    pages = np.concatenate(landings)
    above_lower = sp.vstack([programme[f"landing{k}"] for k in range(len(landings))], "csr")
    rate = programme["restarts"]
    jumps = programme["dangling"]

    teleports = rate - jumps if allowed.steers_jumps else rate
    programme.add_rows("restarting", (), teleports, "==", surfer.restart * n)
    programme.add_rows("landings", (), total(above_lower) - allowed.free * rate, "==")
    room = (allowed.upper - allowed.lower)[pages]
    excess = above_lower - scale_rows(rate[np.zeros(len(pages), int)], room)
    capped = room < allowed.free
    programme.add_rows("max_landing", (pages[capped],), excess[capped], "<=")

    landed = sp.csr_array(allowed.lower[:, None]) @ rate + summed_at(pages, above_lower, n)
    if allowed.steers_jumps:
        return landed
    return landed + sp.csr_array(surfer.dangling[:, None]) @ jumps


def teleport_at(
    model: Model, programme: Programme, landings: Sequence[Array], point: Array
) -> Array:
    """`z_j = y_j / Y`."""
    allowed = model.teleport
    assert allowed is not None
    rate = programme.values("restarts", point)
    teleport = allowed.lower.copy()
    for block, pages in enumerate(landings):
        teleport[pages] += programme.values(f"landing{block}", point) / rate
    return allowed.nearest(teleport)
