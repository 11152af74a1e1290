"""The answer to a task: an `MDPSolution`, with its action values, and all of it by name."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pr_models.display.formatting import columns, figure, printable
from pr_models.mdp.chains import drift
from pr_models.mdp.compiled import CompiledMDP
from pr_models.mdp.task import MDPCertificate, Switching, Task
from pr_models.numerics.arrays import Array
from pr_models.results.solution import ConstraintResult

_SHOWN_STATES = 10
_SHOWN_DIGITS = 10
_SHOWN_ACTION_DECIMALS = 4
#: An action lowers the gain if it does so by this fraction of the largest gain.
_GAIN_DROP = 1e-9


class NamedSolution(NamedTuple):
    """A solution as dicts by the names of the states and the actions.

    Attributes:
        values: by state.
        policy: each state's action, or a dict of probabilities if the policy is randomised. It is
            None in a terminal state. Over a horizon, a list with such a dict for each step.
        q: by `(state, action)`, without terminal states. Over a horizon, a list likewise.
    """

    values: dict[Hashable, float]
    policy: Any
    q: Any


class Provenance(NamedTuple):
    """What is needed beside a solution's public parts to check it again.

    A *size* is what a value would be if no rewards cancelled, from each state or from the start.
    """

    task: Task
    duals: Mapping[tuple[int, str], Any]  # the multipliers of polytopes, by state and purpose
    requested_gap: float
    sizes: Array
    size: float
    later: Sequence[Array]  # over a horizon, the policy's values after each step


@dataclass(frozen=True, eq=False, repr=False)
class MDPSolution:
    """The result of `solve_mdp`.

    Attributes:
        status: "optimal" if `gap` is within the one asked for, else "feasible".
        method: the method that ran.
        values: of the returned policy from each state: the gain, the total or the chance. Under
            `until` it is infinite where no policy is proper, or where the total is unbounded.
        policy: an action for each state; under constraints or at a temperature, an `(S, A)` array
            of probabilities. If some states have a polytope or an oracle, a list with their vectors
            of coordinates. None if the value needs `switching`. Over a horizon, one for each step.
        bias: of the policy, under the average reward.
        value: the mean of `values` over the start distribution.
        bound: no policy has a better `value`.
        gap: the proved distance to the optimum, relative to what the policy would earn if no
            rewards cancelled; without constraints, from the state where that ratio is worst.
        constraints: a `ConstraintResult` for each constraint's name.
        switching: a `Switching` where `policy` is None, as can happen in a multichain MDP.
        certificate: the values and multipliers from which `verify` recomputes the bound.
        notes: what else the solver has to say, such as why it stopped.
    """

    status: str
    method: str
    values: Array
    policy: Any
    bias: Array | None
    value: float
    bound: float
    gap: float
    constraints: Mapping[str, ConstraintResult]
    switching: Switching | None
    certificate: MDPCertificate
    notes: tuple[str, ...]
    _provenance: Provenance

    @cached_property
    def q(self) -> Array | None:
        """The value of taking each action once and then following the policy: shape `(S, A)`, or
        `(T, S, A)` over a horizon. Under the average reward it is relative, like the bias.

        An action that a state lacks has the worst value, which is infinite. None under `switching`,
        or with polytopes or oracles.
        """
        task = self._provenance.task
        mdp = task.mdp
        if self.policy is None or mdp.implicit:
            return None
        steps = () if task.horizon is None else (task.horizon,)
        table = mdp.zeros(*steps, width=len(mdp.actions.listed))
        values = task.sense * self.values
        if steps:
            scores = np.array([action_values(task, later) for later in self._provenance.later])
        elif self.bias is None:
            scores = action_values(task, values)
        else:
            scores = action_values(task, task.sense * self.bias, values)
        table.fill(-np.inf)
        table[..., mdp.state, mdp.action] = scores
        table[..., mdp.is_terminal, :] = table[..., mdp.is_terminal, :].max(-1, keepdims=True)
        return task.sense * table + 0.0

    @cached_property
    def named(self) -> NamedSolution:
        """Dicts by name: `named.values[s]`, `named.policy[s]` and `named.q[s, a]`."""
        task = self._provenance.task
        mdp = task.mdp
        states = mdp.states.listed
        goes_on = ~mdp.is_terminal[mdp.state]
        pairs = mdp.state[goes_on], mdp.action[goes_on]
        keys = [(states[s], mdp.actions.listed[a]) for s, a in zip(*pairs, strict=True)]

        def choices(row: Any) -> dict[Hashable, Any]:
            return {name: _choice(mdp, state, row[state]) for state, name in enumerate(states)}

        def entries(table: Array) -> dict[Hashable, float]:
            return dict(zip(keys, table[pairs].tolist(), strict=True))

        def at_each_step(convert: Any, given: Any) -> Any:
            if given is None:
                return None
            return convert(given) if task.horizon is None else list(map(convert, given))

        by_state = dict(zip(states, self.values.tolist(), strict=False))
        return NamedSolution(
            by_state, at_each_step(choices, self.policy), at_each_step(entries, self.q)
        )

    def __repr__(self) -> str:
        kind = self._provenance.task.criterion
        totals = [
            ("from the start", figure(self.value, _SHOWN_DIGITS)),
            ("bound", figure(self.bound, _SHOWN_DIGITS)),
            ("gap", f"{self.gap:.2g}"),
        ]
        lines = [f"{self.status}: {kind}  ({self.method})", *columns(totals)]
        lines += self._state_lines()
        if self.constraints:
            results = [(name, r.value, r.limit, r.price) for name, r in self.constraints.items()]
            lines += columns([("constraint", "value", "limit", "dual value"), *results], "")
        lines += map(printable, self.notes)
        return "\n".join(lines)

    def _state_lines(self) -> list[str]:
        """A table of the first states, with their values and actions."""
        has_steps = self._provenance.task.horizon is not None
        policy = self.policy[0] if has_steps else self.policy
        mdp = self._provenance.task.mdp
        rows = []
        for state in range(min(len(self.values), _SHOWN_STATES)):
            value = figure(float(self.values[state]), _SHOWN_DIGITS)
            action = "" if policy is None else _choice_text(mdp, state, policy[state])
            rows.append((mdp.states.text(state), value, action))
        header = "state", "value", "first action" if has_steps else "action"
        lines = list(columns([header, *rows], ""))
        hidden = len(self.values) - _SHOWN_STATES
        if hidden > 0:
            lines.append(f"… and {hidden:,} more states")
        return lines


def _choice(mdp: CompiledMDP, state: int, entry: Any) -> Any:
    """One state's entry of a policy, by name."""
    if mdp.is_terminal[state]:
        return None
    if state in mdp.implicit:
        return entry
    if np.ndim(entry) == 0:
        return mdp.actions.listed[entry]
    return {mdp.actions.listed[a]: chance for a, chance in enumerate(entry.tolist()) if chance}


def _choice_text(mdp: CompiledMDP, state: int, entry: Any) -> str:
    rounded = np.round(entry, _SHOWN_ACTION_DECIMALS)
    if mdp.is_terminal[state]:
        return ""
    if mdp.actions.are_numbers:
        return str(rounded.tolist())
    if np.ndim(entry) == 0:
        return mdp.actions.text(entry)
    return ", ".join(f"{mdp.actions.text(a)}: {rounded[a]:g}" for a in np.flatnonzero(rounded))


def action_values(task: Task, values: Array, gain: Array | None = None) -> Array:
    """`r + γ P v` for each action, in the maximisation; or `r − g + P h`, where `values` is `h`.

    It is −∞ for an action that lowers the gain, or that risks never reaching the goal.
    """
    mdp = task.mdp
    ahead = task.transitions @ values
    if gain is not None:
        lowers = drift(mdp.transitions, mdp.state, gain).value < -_GAIN_DROP * np.abs(gain).max()
        return np.where(lowers, -np.inf, task.reward - gain[mdp.state] + ahead)
    assert task.discount is not None
    scores = task.reward + task.discount * ahead
    if task.goal is None:
        return scores
    scores[np.isnan(scores)] = -np.inf
    return np.where(task.goal.at(task.goal.terminal), values[mdp.state], scores)


def provenance_of(solution: MDPSolution) -> Provenance:
    return solution._provenance
