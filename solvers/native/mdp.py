"""The occupation-measure LP of an MDP as users are handed it, and the way back to a policy."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError, NoStrategyError, notices
from pr_models.formulations.programme import summed_at
from pr_models.mdp.actions import Polytope
from pr_models.mdp.occupation_lp import (
    add_choices,
    check_unichain,
    formulate_mdp,
    reachable_actions,
)
from pr_models.mdp.problem import MDP, compiled_of
from pr_models.mdp.task import Task
from pr_models.mdp.unrolling import step_weights, unrolled
from pr_models.numerics.arrays import Array, Sparse, first_flagged, scale_rows
from pr_models.solvers.mdp.lp import mean_actions
from pr_models.solvers.mdp.solve import solve_task
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run

#: A state with a smaller share of all visits has only a solver's noise in its frequencies.
_NOISE = 1e-9
#: No solver that has finished misses a flow equation by this share of the largest variable.
_UNBALANCED = 1e-3
_STOPPED = "as when a solver runs out of time. Give it longer, or use solve_mdp with a time_limit."


class MDPProgramme:
    """Polytopes are lifted in full. An oracle has no finite description to hand over.

    `shape` is that of the occupation measure: `(S, A)`, or `(T, S, A)` over a horizon. `cells`
    are the places in it of the actions that exist, and `occupation` has an expression for each.
    A temperature is refused, unless the caller `has_cones` for the `entropy_terms`.
    """

    def __init__(
        self, given: MDP, whole: bool, has_cones: bool = False, /, **criterion: Any
    ) -> None:
        mdp = compiled_of(given)
        polytopes = {k: own for k, own in mdp.implicit.items() if isinstance(own, Polytope)}
        oracles = mdp.implicit.keys() - polytopes.keys()
        if oracles:
            raise InputError(
                f"state {min(oracles)} has an oracle, which no model can hold: use solve_mdp."
            )
        self._asked = Task.of(mdp, **criterion)
        if self._asked.temperature is not None and not has_cones:
            raise InputError("temperature needs exponential cones: use to_cvxpy or solve_mdp.")
        if self._asked.temperature is not None and whole:
            raise InputError("a deterministic policy has no entropy: drop whole or temperature.")
        steps = self._asked.horizon
        linear = replace(self._asked, temperature=None)
        self._task = task = linear if steps is None else unrolled(linear)
        state = task.mdp.state
        every_action = sp.eye_array(len(state), format="csr")
        self.programme = formulate_mdp(task, state, every_action, polytopes)
        if whole:
            add_choices(self.programme, task.mdp, self._most_visits())
        self.shape: tuple[int, ...] = (len(mdp), int(mdp.action.max()) + 1)
        count = len(mdp.state)
        weights = np.ones(count)
        if steps is not None:
            self.shape = (steps, *self.shape)
            if linear.target is not None:
                weights[linear.target[mdp.state]] = 0
            weights = np.outer(step_weights(linear), weights).ravel()
        elif task.goal is not None:
            weights[~task.goal.usable] = 0
        self.cells = (state * self.shape[-1] + task.mdp.action)[: len(weights)]
        frequencies = self.programme["x"][: len(weights)]
        self.occupation = scale_rows(frequencies, weights / len(task.mdp))

    def entropy_terms(self) -> tuple[Array, Sparse, Sparse] | None:
        """`w`, `x` and `mass`, for which the objective gains `−Σ w x log(x / mass)`.

        A state with one action, or that the start cannot reach, is left out: its term is 0, and
        its cone would have no interior point.
        """
        if self._asked.temperature is None:
            return None
        mdp = self._task.mdp
        is_reached = mdp.graph.descendants(self._task.start > 0, np.ones(len(mdp.state), bool))
        actions = np.flatnonzero((is_reached & (np.diff(mdp.starts) > 1))[mdp.state])
        weights = self._asked.temperature[0] * self.occupation[actions].sum(axis=1)
        terms = weights, self.programme["x"][actions], self.programme["mass"][mdp.state[actions]]
        return terms if len(actions) else None

    def dense_occupation(self) -> Sparse:
        """With a row for every place, in order."""
        return summed_at(self.cells, self.occupation, self._zeros().size)

    def policy(self, point: Array | None) -> Array:
        """The probability of each action; for a polytope, the coordinates of its action."""
        if point is None:
            raise InputError("the variables have no values yet: solve the model first.")
        self._check_flow(point)
        mdp = self._task.mdp
        weights = self._unvisited_policy(point)
        for name in "y", "x":  # where `x` visits a state, it overrules `y`
            if name in self.programme.variables:
                flow = np.maximum(self.programme[name] @ point, np.where(mdp.listed, 0, -np.inf))
                weights = mean_actions(mdp, flow, weights, _NOISE / len(mdp))
        if "choice" in self.programme.variables:
            listed = mdp.listed
            weights[listed] = np.rint(self.programme["choice"] @ point) + 0.0
            chosen = np.bincount(mdp.state, weights)[mdp.state]
            if (chosen[listed] != 1).any():
                raise NoStrategyError(f"the binaries do not choose one action a state, {_STOPPED}")
        table = self._zeros()
        table.flat[self.cells] = weights[: len(self.cells)]
        return table

    def _zeros(self) -> Array:
        return self._asked.mdp.zeros(*self.shape[:-2])

    def _check_flow(self, point: Array) -> None:
        """After a time-out, cvxpy fills the variables with zeros, or with the last iterate."""
        if not (point.any() and np.isfinite(point).all()):
            raise NoStrategyError(f"the variables hold no solution, {_STOPPED}")
        rows = self.programme.rows
        equations = {name: rows[name] for name in rows.keys() & {"x_total", "balance", "settling"}}
        miss = replace(self.programme, rows=equations).violation(point)
        if miss > _UNBALANCED * np.abs(point).max():
            notices.warning(f"This policy is from values that break the flow equations, {_STOPPED}")

    def _unvisited_policy(self, point: Array) -> Array:
        """An action for each state without flow. For a total reward, it leads to a terminal state,
        or stays where the flow stays."""
        goal = self._task.goal
        known = Vertices(self._task.mdp)
        chosen = known.graph.starts[:-1] if goal is None else goal.proper_policy()
        if goal is not None and "stay" in self.programme.variables:
            costless = goal.costless
            staying = self.programme["stay"] @ point > _NOISE
            stays = costless.around(np.flatnonzero(costless.states)[staying])
            chosen = goal.staying_in(stays, chosen)
            leaving = goal.at(stays) & ~costless.actions & (self.programme["x"] @ point > _NOISE)
            if leaving.any():
                state = known.mdp.states.phrase(known.graph.state[leaving][0])
                notices.warning(
                    f"The flow stays in and leaves the cycle of {state}, "
                    "which no stationary policy does. solve_mdp gives a policy that switches."
                )
        return known.weights(chosen)

    def _most_visits(self) -> float:
        """A proved bound on the frequency of any action. Raises where binaries are not exact."""
        task = self._asked
        if task.horizon is not None:
            return 1.0
        if task.discount is None:
            check_unichain(task.mdp)
            return 1.0
        goal = task.goal
        if goal is None:
            return 1 / (1 - task.discount)
        mecs = goal.graph.end_components(goal.usable & reachable_actions(goal, task.start))
        state = first_flagged(mecs.states)
        if state is not None:
            raise InputError(
                f"whole=True is not exact here, since a policy can stay for ever in the end "
                f"component of {task.mdp.states.phrase(state)}. Give a horizon or a discount, or "
                "leave it out."
            )
        counting = replace(task, reward=goal.usable.astype(float), sense=1, constraints=())
        return 1 + solve_task(counting, Run(), "auto").bound
