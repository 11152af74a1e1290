"""The flow polytope on fewer pages and columns. Its optimum is that of the full programme."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pr_models.compiled.functionals.rewards import Reward
from pr_models.formulations import local
from pr_models.formulations.flow_polytope import Formulation, Inflow, balance, inflow, variables
from pr_models.formulations.large.columns import Columns, add_pooled, add_senders, pooled_flows
from pr_models.formulations.large.elimination import Elimination
from pr_models.formulations.programme import Answer
from pr_models.numerics.arrays import Array, Sparse, dot


@dataclass(eq=False, kw_only=True)
class ReducedFormulation(Formulation):
    """`arriving` has an entry for every page, eliminated or not."""

    elimination: Elimination
    columns: Columns
    arriving: Inflow

    def page_reward(self, reward: Reward) -> tuple[Array, float]:
        """What arrives at an eliminated page earns what is gathered from there until it returns."""
        on_kept, constant = super().page_reward(reward)
        if self.elimination.keeps_all:
            return on_kept, constant
        gathered = np.append(self.elimination.gathered(reward), 0)
        on_eliminated = gathered @ self.programme.fit(self.arriving.matrix)
        return on_kept + on_eliminated, constant + dot(gathered, self.arriving.constant)

    def link_flows(self, point: Array) -> Sparse:
        pooled = pooled_flows(self.programme, self.columns, point, self.model.fixed.shape)
        return super().link_flows(point) + pooled

    def bias(self, answer: Answer, reward: Reward) -> Array:
        """The bias of every page, from the dual values of the balance equations."""
        n = self.model.surfer.size
        on_jump = n * answer.duals["jumps"][0]
        return self.elimination.bias(n * answer.duals["balance"], on_jump, reward)


def reduced_flows(elimination: Elimination, columns: Columns) -> ReducedFormulation:
    """As `admissible_flows`, with balance equations on the kept pages and only these columns."""
    model = elimination.model
    formulation = variables(model, elimination.pages, columns.explicit, columns.landings)
    local.add_constraints(formulation.lifted, add_senders(formulation, columns))
    add_pooled(formulation, columns)
    arriving = inflow(formulation)
    balance(formulation, _first_arrivals(elimination, arriving))
    return ReducedFormulation(
        **vars(formulation), elimination=elimination, columns=columns, arriving=arriving
    )


def _first_arrivals(elimination: Elimination, arriving: Inflow) -> Inflow:
    """Pass on what arrives at the eliminated pages to the kept ones, and to the jump."""
    if elimination.keeps_all:
        return arriving
    jumps = sp.csr_array(elimination.jumps[None, :])

    def passed_on(matrix: Sparse) -> Sparse:
        at_pages, at_jump = matrix[:-1], matrix[-1:]
        return sp.vstack([elimination.first_arrivals(at_pages), at_jump + jumps @ at_pages], "csr")

    constant = passed_on(sp.csr_array(arriving.constant[:, None])).toarray()[:, 0]
    return Inflow(passed_on(arriving.matrix), constant)
