"""The best total of a task that ends, by dynamic programming."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pr_models.errors import InputError, NoStrategyError
from pr_models.mdp.sweeps import Slack, Sweeps
from pr_models.mdp.task import MDPCertificate, Task
from pr_models.numerics.arrays import EPS, Array, summed_steps
from pr_models.solvers.certificates.mdp.horizon import Stage
from pr_models.solvers.mdp.howard import ValuedPolicy, howard, noisy_advantages
from pr_models.solvers.mdp.quotient import Collapse
from pr_models.solvers.mdp.vertices import Vertices
from pr_models.solvers.run import Run

#: When value iteration is asked for by name, it goes on for so many times longer.
_ASKED_EFFORT = 50
#: A bound pays the slack at each step. The first sweeps allow for so many times the fewest steps,
#: and for so many steps in each block.
_STEPS_PER_DEPTH, _STEPS_PER_BLOCK = 1000, 10
#: A loop whose rewards are below this part of the values is lost in their rounding.
_UNSEEN_REWARD = 1e3 * EPS


class Proposal(NamedTuple):
    """The place of each state's action in the process, a witness, and the method that gave it."""

    policy: Array
    witness: MDPCertificate
    method: str


class Totals:
    """For the Lagrangian at some prices. Raises `Unbounded`."""

    def __init__(self, task: Task, run: Run, prices: Array, weight: float = 1.0) -> None:
        self.task = task
        self.run = run
        self.prices = prices
        self.reward = task.priced(prices, weight)
        self.collapse = Collapse(task, self.reward, run)
        self._policy: Array | None = None

    def proposals(self, method: str) -> Iterator[Proposal]:
        """Ever more careful ones. "auto" and "lp" start as value iteration does."""
        if method != "policy-iteration":
            graph = self.collapse.reduced_graph
            sweeps = Sweeps(graph, np.arange(graph.size) == 0)
            effort = _ASKED_EFFORT if method == "value-iteration" else 1
            steps = max(_STEPS_PER_DEPTH * max(sweeps.depth, 1), _STEPS_PER_BLOCK * sweeps.blocks)
            rough = self.run.gap / steps
            for slack in [rough, EPS] if rough > EPS else [EPS]:
                proposal = self._swept(sweeps, slack, effort)
                if proposal is None:
                    break
                yield proposal
        exact = self.collapse
        proposal = self.by_policy_iteration()
        yield proposal
        if exact.potential is None:
            finer = self._in_two_parts()
            yield finer if self.collapse is exact else finer._replace(policy=proposal.policy)
        if np.isfinite(exact.top):
            everywhere_top = np.full(len(exact.process), exact.top)
            yield proposal._replace(witness=exact.witness(everywhere_top, self.prices))

    def _swept(self, sweeps: Sweeps, relative: float, effort: float) -> Proposal | None:
        """Value iteration, to values that no step changes. None if it does not get there."""
        collapse = self.collapse
        slack = Slack(relative, self._dust(), collapse.spread, is_upper=True)
        reward = collapse.reward + collapse.cushion
        values, policy, is_settled = sweeps.solve(reward, slack, effort, lambda: self.run.over)
        self._policy = self._made_to_end(policy)
        if not is_settled:
            return None
        witness = collapse.witness(values, self.prices)
        return Proposal(collapse.policy(self._policy), witness, "value-iteration")

    def by_policy_iteration(self) -> Proposal:
        """From the policy of the sweeps, if there were any."""
        collapse = self.collapse
        known = Vertices(collapse.process)
        found = self._howard(known, collapse.reward, self._nearly_top())
        policy = collapse.policy(found.policy)
        unseen = _UNSEEN_REWARD * np.abs(found.values).max()
        is_end = np.arange(len(found.values)) == 0
        at_top = collapse.lifted((found.values >= self._nearly_top()) & ~is_end)
        if not self.run.over and (at_top.any() or self._has_loop_within(unseen)):
            # For the bound, loops that lose next to nothing are free, and nearly the top is it.
            collapse = Collapse(self.task, self.reward, self.run, unseen, at_top)
            known = Vertices(collapse.process)
            self.collapse, self._policy = collapse, None
            found = self._howard(known, collapse.reward)
        raised = self._raised(known, collapse.reward, collapse.cushion, found)
        return Proposal(policy, collapse.witness(raised, self.prices), "policy-iteration")

    def _nearly_top(self) -> float:
        """To come any nearer to a sure success, a policy may need astronomically many steps."""
        top = self.collapse.top
        if top == np.inf:
            return top
        return top - self.run.gap / 10 * max(abs(top), self.task.least_size(np.zeros(1)))

    def _has_loop_within(self, size: float) -> bool:
        """Is there a loop that loses, but by no more than this a step?"""
        reward = self.reward.mean
        is_small = self.collapse.ending.usable & (reward <= 0) & (reward >= -size)
        if not reward[is_small].any():
            return False
        return bool(reward[self.collapse.graph.loops(is_small).actions].any())

    def _in_two_parts(self) -> Proposal:
        """A bound pays for the rounding of a value at every step, which is too much for a task
        of millions of steps. So the values so far become the potential, and the rest is small."""
        collapse = self.collapse
        known = Vertices(collapse.process)
        first = self._howard(known, collapse.reward)
        ahead, distance = summed_steps(known.moves, known.state, first.values)
        cushion = collapse.cushion + 2 * collapse.spread * distance
        rest = self._howard(known, collapse.reward + ahead)
        raised = self._raised(known, collapse.reward + ahead, cushion, rest)
        potential = collapse.witness(first.values, self.prices).values
        values = np.where(collapse.unbounded, np.inf, collapse.lifted(raised))
        witness = MDPCertificate(values, np.where(collapse.unbounded, 0, potential), self.prices)
        return Proposal(collapse.policy(rest.policy), witness, "policy-iteration")

    def _howard(self, known: Vertices, reward: Array, enough: float = np.inf) -> ValuedPolicy:
        """From the last policy that was found."""
        start = np.full(len(known.process), -1) if self._policy is None else self._policy
        found = howard(known, reward, 1.0, self.run, self._made_to_end(start), enough)
        self._policy = found.policy
        return found

    def _raised(self, known: Vertices, reward: Array, cushion: Array, found: ValuedPolicy) -> Array:
        """The best totals when each action also earns twice what rounding may take from it."""

        def needed(found: ValuedPolicy) -> Array:
            howards = noisy_advantages(known, reward, found, 1.0).error
            _, distance = summed_steps(known.moves, known.state, found.values)
            checkers = (cushion + self.collapse.spread * distance) / 2
            return howards + checkers + np.where(known.state > 0, self._dust(), 0)

        before = needed(found)
        raised = self._howard(known, reward + 2 * before)
        # A value that was 0 has no rounding until it is raised.
        after = needed(raised)
        if (after > 1.5 * before).any():
            raised = self._howard(known, reward + 2 * np.maximum(before, after))
        return raised.values

    def _made_to_end(self, policy: Array) -> Array:
        """The policy where it may end, and elsewhere actions that lead there."""
        graph = self.collapse.reduced_graph
        policy = np.append(0, policy[1:])
        taken = np.zeros(len(graph.state), bool)
        taken[policy[policy >= 0]] = True
        may_end = graph.ancestors(np.arange(graph.size) == 0, taken)
        if may_end.all():
            return policy
        return np.where(may_end, policy, graph.towards(may_end, np.ones(len(taken), bool)))

    def _dust(self) -> float:
        """A cushion for the values that are 0, far below every reward."""
        sizes = np.abs(self.reward.mean)
        return float(EPS**2 * sizes.min(where=sizes > 0, initial=sizes.max()))


def by_backward_induction(task: Task, prices: Array, run: Run) -> Proposal:
    """Over a horizon. The policy has a row for each step, and the values are rounded upwards."""
    assert task.horizon is not None
    known = Vertices(task.process)
    stage = Stage(task)
    reward = task.priced(prices)
    values = np.zeros((task.horizon + 1, len(task.process)))
    policy = np.zeros((task.horizon, len(task.process)), np.int32)
    for step in reversed(range(task.horizon)):
        scores, error = stage.scores(reward, values[step + 1])
        values[step] = known.highest(scores + error)
        policy[step] = known.best(scores)
        if run.over and step:
            raise NoStrategyError(f"{run.stop_reason} with {step:,} steps to go: allow more time.")
    return Proposal(policy, MDPCertificate(values, None, prices), "value-iteration")


def unbounded_total(task: Task, frequencies: Array) -> InputError:
    """From the frequencies of the actions on a loop that gains."""
    state = task.process.state[np.argmax(frequencies)]
    mean = task.sense * frequencies @ task.reward / frequencies.sum()
    word = "earns" if task.sense > 0 else "costs"
    return InputError(
        f"the total is unbounded: a policy can go round a loop through state {state}, which "
        f"{word} {mean:.6g} a step, for as long as it likes before it ends. Check the sign of the "
        "rewards and whether to minimize, or give a horizon or a discount instead."
    )
