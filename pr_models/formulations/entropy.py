"""The relative entropy of the occupation measure, as an objective or in a constraint (Remark 15).

    W(ρ) = −Σ_ij ρ_ij log(ρ_ij / μ_ij)

is concave, so by Proposition 11 the problem is a concave programme in `ρ`. The reference measure
`μ` only adds the linear term `Σ_ij ρ_ij log μ_ij`, which `coupling.linear` writes.

Teleportation makes all `n²` entries of `ρ` positive, but entries that keep one proportion under
every strategy can be merged. Let `y_c` be the mass of such a *cell*, and `κ_c` the constant entropy
of the proportions within it. Then, exactly,

    −Σ_ij ρ_ij log ρ_ij = Σ_c (t_c + κ_c y_c),    t_c = −y_c log y_c.

Since `W` is maximised or bounded from below, `t_c ≤ −y_c log y_c` is enough. Clarabel takes this as
an exponential cone, and HiGHS as tangent cuts. `compiled.functionals.entropy` finds the cells.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pr_models.compiled.functionals.entropy import Entropy
from pr_models.formulations.flow_polytope import Formulation
from pr_models.formulations.hypographs import Hypograph
from pr_models.formulations.programme import total
from pr_models.numerics.arrays import Sparse


def cell_masses(formulation: Formulation, term: Entropy) -> Sparse:
    """`y_c = Σ ρ_ij` over each cell, which is linear in the ranks and the link flows."""
    cells = term.cells(formulation.lifted.action_sets)
    from_ranks = cells.on_rank[:, formulation.pages] @ formulation.programme["mass"]
    from_flows = cells.on_flow @ formulation.lifted.flow
    return (from_ranks + from_flows) * (1 / formulation.model.surfer.size)


def within_cells(formulation: Formulation, term: Entropy, masses: Sparse) -> Sparse:
    """`Σ_c κ_c y_c`."""
    kappa = term.cells(formulation.lifted.action_sets).kappa
    return total(formulation.programme.fit(masses), kappa)


def add_entropy(formulation: Formulation, name: str, term: Entropy) -> Hypograph:
    """Add a variable `n t_c` for each cell, and record the value `Σ_c (t_c + κ_c y_c)`."""
    programme, n = formulation.programme, formulation.model.surfer.size
    masses = cell_masses(formulation, term)
    count = masses.shape[0]
    programme.add_variables(name, (np.arange(count).astype(str),), -np.inf)
    formulation.terms[term] = within_cells(formulation, term, masses) + total(
        programme[name], 1 / n
    )
    return EntropyHypograph(programme, name, term.function, [(masses, np.zeros(count))], n)


@dataclass(frozen=True, eq=False)
class EntropyHypograph(Hypograph):
    """`t_c ≤ −y_c log y_c`. Its tangent at `a` is the cut `t_c ≤ a − (1 + log a) y_c`."""

    def conic_value(self, form: Any) -> tuple[Any, list[Any]]:
        ((masses, _),) = self.arguments
        return scaled_entropies(form, masses, self.scale), []


def scaled_entropies(form: Any, masses: Sparse, n: float) -> Any:
    """`−n y log y` on a `CvxpyForm`, written in `n y` so that each cone's entries are near 1."""
    import cvxpy as cp

    scaled = form.linear(n * masses)
    return cp.entr(scaled) + np.log(n) * scaled
