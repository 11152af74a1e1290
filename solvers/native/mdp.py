"""The programme of a decision process as users are handed it, and the way back to a policy."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from pr_models.errors import InputError, NoStrategyError, notices
from pr_models.mdp.actions import Polytope
from pr_models.mdp.determinism import add_choices, check_one_chain
from pr_models.mdp.occupation_lp import formulate_mdp, playable
from pr_models.mdp.problem import MDP, process_of
from pr_models.mdp.task import Task
from pr_models.mdp.unrolling import step_weights, unrolled
from pr_models.numerics.arrays import Array, Sparse, csr, first_flagged, scale_rows
from pr_models.numerics.memory import check_memory
from pr_models.solvers.mdp.total_reward import solve_total_reward
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run

#: A state with a smaller share of all visits has only a solver's noise in its frequencies.
_NOISE = 1e-9
#: No solver that has finished misses a flow equation by this share of the largest variable.
_UNBALANCED = 1e-3
_STOPPED = "as when a solver runs out of time. Give it longer, or use solve_mdp with a time_limit."


class MDPProgramme:
    """With polytopes lifted whole. An oracle has no finite description to hand over.

    `shape` is that of the occupation measure: `(S, A)`, or `(T, S, A)` over a horizon. `cells`
    are the places in it of the actions that exist, and `occupation` has an expression for each.
    """

    def __init__(self, mdp: MDP, whole: bool, **criterion: Any) -> None:
        process = process_of(mdp)
        polytopes = {k: own for k, own in process.implicit.items() if isinstance(own, Polytope)}
        oracles = process.implicit.keys() - polytopes.keys()
        if oracles:
            raise InputError(
                f"state {min(oracles)} has an oracle, which no model can hold: use solve_mdp."
            )
        self._asked = Task.of(process, **criterion)
        steps = self._asked.horizon
        self._task = task = self._asked if steps is None else unrolled(self._asked)
        state = task.process.state
        every_action = sp.eye_array(len(state), format="csr")
        self.programme = formulate_mdp(task, state, every_action, polytopes)
        if whole:
            add_choices(self.programme, task.process, self._most_visits())
        self.shape: tuple[int, ...] = (len(process), int(process.action.max()) + 1)
        count = len(process.state)
        weights = np.ones(count)
        if steps is not None:
            self.shape = (steps, *self.shape)
            weights = np.repeat(step_weights(self._asked), count)
        elif task.ending is not None:
            weights[~task.ending.usable] = 0
        self.cells = (state * self.shape[-1] + task.process.action)[: len(weights)]
        frequencies = self.programme["x"][: len(weights)]
        self.occupation = scale_rows(frequencies, weights / len(task.process))

    def dense_occupation(self) -> Sparse:
        """With a row for every place, in order."""
        places = self._places()
        spread = csr(1, self.cells, np.arange(len(self.cells)), (places, len(self.cells)))
        return spread @ self.occupation

    def policy(self, point: Array | None) -> Array:
        """The probability of each action; for a polytope, the coordinates of its action."""
        if point is None:
            raise InputError("the variables have no values yet: solve the model first.")
        self._check_flow(point)
        process = self._task.process
        weights = self._unvisited_policy(point)
        for frequencies in self._frequencies(point):
            visits = np.bincount(process.state, frequencies * self._mass())
            is_visited = (visits > _NOISE * visits.sum() / len(visits))[process.state]
            np.divide(frequencies, visits[process.state], out=weights, where=is_visited)
        if "choice" in self.programme.variables:
            listed = ~np.isin(process.state, list(process.implicit))
            weights[listed] = np.rint(self.programme["choice"] @ point) + 0.0
            chosen = np.bincount(process.state, weights)[process.state]
            if (chosen[listed] != 1).any():
                raise NoStrategyError(f"the binaries do not choose one action a state, {_STOPPED}")
        table = np.zeros(self._places())
        table[self.cells] = weights[: len(self.cells)]
        return table.reshape(self.shape)

    def _check_flow(self, point: Array) -> None:
        """After a time-out, cvxpy fills the variables with zeros, or with the last iterate."""
        if not (point.any() and np.isfinite(point).all()):
            raise NoStrategyError(f"the variables hold no solution, {_STOPPED}")
        rows = self.programme.rows
        equations = {name: rows[name] for name in rows.keys() & {"x_total", "balance", "settling"}}
        miss = replace(self.programme, rows=equations).violation(point)
        if miss > _UNBALANCED * np.abs(point).max():
            notices.warning(f"This policy is from values that break the flow equations, {_STOPPED}")

    def _frequencies(self, point: Array) -> list[Array]:
        """Of each action. Where a later one visits a state, it overrules the earlier."""
        programme = self.programme
        process = self._task.process
        lowest = np.where(np.isin(process.state, list(process.implicit)), -np.inf, 0)
        names = [name for name in ("y", "x") if name in programme.variables]
        return [np.maximum(programme[name] @ point, lowest) for name in names]

    def _mass(self) -> Array:
        """The probability that each coordinate carries: 1 for a listed action."""
        return self._task.process.transitions @ np.ones(len(self._task.process))

    def _unvisited_policy(self, point: Array) -> Array:
        """An action for each state that the flow does not pass. In a task that ends, it leads to
        the end, or stays where the flow stays."""
        ending = self._task.ending
        known = Vertices(self._task.process)
        chosen = known.starts[:-1] if ending is None else ending.way_out()
        if ending is not None and "stay" in self.programme.variables:
            havens = ending.havens
            staying = self.programme["stay"] @ point > _NOISE
            stays = havens.around(np.flatnonzero(havens.states)[staying])
            chosen = np.where(stays, ending.way_to_stay(), chosen)
            leaving = ending.at(stays) & ~havens.actions & (self.programme["x"] @ point > _NOISE)
            if leaving.any():
                notices.warning(
                    f"The flow stays in and leaves the loop of state {known.state[leaving][0]}, "
                    "which no stationary policy does. solve_mdp gives a policy that switches."
                )
        return known.coordinates[chosen].sum(axis=0)

    def _places(self) -> int:
        places = int(np.prod(self.shape))
        what = f"a table of shape {self.shape}"
        check_memory(16 * places, what, "Number each state's actions from 0.")
        return places

    def _most_visits(self) -> float:
        """A proved bound on the frequency of any action. Raises where binaries are not exact."""
        task = self._asked
        if task.horizon is not None:
            return 1.0
        if task.discount is None:
            check_one_chain(task.process)
            return 1.0
        ending = task.ending
        if ending is None:
            return 1 / (1 - task.discount)
        loops = ending.graph.loops(ending.usable & playable(ending, task.start))
        state = first_flagged(loops.states)
        if state is not None:
            raise InputError(
                f"whole=True is not exact here, since a policy can stay for ever in a loop through "
                f"state {state}. Give a horizon or a discount instead, or leave whole=True out."
            )
        counting = replace(task, reward=ending.usable.astype(float), sense=1, limits=())
        return 1 + solve_total_reward(Vertices(task.process), counting, Run(), "auto").bound
