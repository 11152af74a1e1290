"""Expected total rewards: stochastic shortest paths, reachability and finite horizons.

The first two are solved on the MEC quotient. Value iteration runs first, and keeps each value just
above the truth, so that its result is its own certificate. Where it is slow, policy iteration takes
over, and is repeated with a safety margin on the rewards to give a certificate. A horizon takes
backward induction.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pr_models.errors import InputError, NoStrategyError
from pr_models.mdp.sweeps import Slack, Sweeps
from pr_models.mdp.task import MDPCertificate, Task, smallest_reward
from pr_models.numerics.arrays import EPS, Array, summed_steps
from pr_models.solvers.certificates.mdp.bound import Stage, upper_maximum
from pr_models.solvers.mdp.howard import ValuedPolicy, rounded_advantages, total_policy_iteration
from pr_models.solvers.mdp.quotient import Quotient
from pr_models.solvers.run import Run

#: A cycle whose rewards are below this fraction of the values is lost in their rounding.
_UNSEEN_REWARD = 1e3 * EPS


class _Tuning(NamedTuple):
    """A bound pays the sweeps' slack at every step, so the first slack needs a guess at those."""

    steps_per_depth: int = 1000  # a policy may take far longer than the shortest path
    steps_per_block: int = 10  # and it may pass through every block
    asked_effort: int = 50  # value iteration goes on this much longer if it is asked for by name


_TUNING = _Tuning()


class Candidate(NamedTuple):
    """A policy as the weight of each coordinate, a certificate, and the method that gave them."""

    policy: Array
    certificate: MDPCertificate
    method: str


class ShortestPath:
    """Maximises the Lagrangian at some multipliers. Raises `Unbounded`."""

    def __init__(self, task: Task, run: Run, multipliers: Array) -> None:
        self.task = task
        self.run = run
        self.multipliers = multipliers
        self.reward = task.lagrangian(multipliers)
        self.quotient = Quotient(task, self.reward, run)
        self._policy: Array | None = None
        self._least_margin = EPS**2 * smallest_reward(self.reward.value)  # for values of 0

    def candidates(self, method: str) -> Iterator[Candidate]:
        """Ever more accurate ones. "auto" and "lp" start as value iteration does."""
        if method != "policy-iteration":
            graph = self.quotient.reduced
            sweeps = Sweeps(graph, np.arange(graph.size) == 0)
            effort = _TUNING.asked_effort if method == "value-iteration" else 1
            steps = _TUNING.steps_per_depth * max(sweeps.depth, 1)
            rough = self.run.gap / max(steps, _TUNING.steps_per_block * sweeps.blocks)
            for slack in [rough, EPS] if rough > EPS else [EPS]:
                candidate = self._swept(sweeps, slack, effort)
                if candidate is None:
                    break
                yield candidate
        exact = self.quotient
        candidate = self.by_policy_iteration()
        yield candidate
        if exact.potential is None:
            finer = self._in_two_parts()
            yield finer if self.quotient is exact else finer._replace(policy=candidate.policy)
        if np.isfinite(exact.top):
            trivial = exact.certificate(np.full(exact.reduced.size, exact.top), self.multipliers)
            yield candidate._replace(certificate=trivial)

    def _swept(self, sweeps: Sweeps, relative: float, effort: float) -> Candidate | None:
        """Value iteration, to values that no step changes. None if it does not get there."""
        quotient = self.quotient
        slack = Slack(relative, self._least_margin, quotient.spread, is_upper=True)
        reward = quotient.reward + quotient.margin
        values, policy, has_converged = sweeps.solve(reward, slack, effort, self._must_stop)
        self._policy = self._made_proper(policy)
        if not has_converged:
            return None
        certificate = quotient.certificate(values, self.multipliers)
        return Candidate(quotient.policy(self._policy), certificate, "value-iteration")

    def _must_stop(self) -> bool:
        self.run.report("value-iteration", 1.0)
        return self.run.over

    def by_policy_iteration(self) -> Candidate:
        """From the policy of the sweeps, if there were any."""
        quotient = self.quotient
        found = self._howard(quotient.reward, self._nearly_top())
        policy = quotient.policy(found.policy)
        unseen = _UNSEEN_REWARD * np.abs(found.values).max()
        is_terminal = np.arange(len(found.values)) == 0
        at_top = quotient.expanded((found.values >= self._nearly_top()) & ~is_terminal)
        if not self.run.over and (at_top.any() or self._has_cycle_within(unseen)):
            # For the bound, nearly free cycles count as free, and values near `top` as `top`.
            quotient = Quotient(self.task, self.reward, self.run, unseen, at_top)
            self.quotient = quotient
            self._policy = None
            found = self._howard(quotient.reward)
        raised = self._raised(quotient.reward, quotient.margin, found)
        return Candidate(policy, quotient.certificate(raised, self.multipliers), "policy-iteration")

    def _nearly_top(self) -> float:
        """To come any nearer to a sure success, a policy may need astronomically many steps."""
        top = self.quotient.top
        if top == np.inf:
            return top
        return top - self.run.gap / 10 * max(abs(top), self.task.least_size(np.zeros(1)))

    def _has_cycle_within(self, size: float) -> bool:
        """Is there an end component that loses, but by no more than this a step?"""
        reward = self.reward.value
        is_small = self.quotient.goal.usable & (reward <= 0) & (reward >= -size)
        if not reward[is_small].any():
            return False
        return bool(reward[self.quotient.graph.end_components(is_small).actions].any())

    def _in_two_parts(self) -> Candidate:
        """A bound pays for the rounding of a value at every step, which is too much for a task
        of millions of steps. So the values so far become the potential, and the rest is small."""
        quotient = self.quotient
        graph = quotient.reduced
        first = self._howard(quotient.reward)
        ahead, distance = summed_steps(graph.transitions, graph.state, first.values)
        margin = quotient.margin + 2 * quotient.spread * distance
        rest = self._howard(quotient.reward + ahead)
        raised = self._raised(quotient.reward + ahead, margin, rest)
        potential = quotient.certificate(first.values, self.multipliers).values
        values = np.where(quotient.unbounded, np.inf, quotient.expanded(raised))
        potential[quotient.unbounded] = 0
        certificate = MDPCertificate(values, potential, self.multipliers)
        return Candidate(quotient.policy(rest.policy), certificate, "policy-iteration")

    def _howard(self, reward: Array, enough: float = np.inf) -> ValuedPolicy:
        """From the last policy that was found."""
        graph = self.quotient.reduced
        start = np.full(graph.size, -1) if self._policy is None else self._policy
        start = self._made_proper(start)
        found = total_policy_iteration(graph, reward, 1.0, self.run, start, enough)
        self._policy = found.policy
        return found

    def _raised(self, reward: Array, margin: Array, found: ValuedPolicy) -> Array:
        """The best totals when each action also earns twice what rounding may take from it."""
        graph = self.quotient.reduced

        def needed(found: ValuedPolicy) -> Array:
            howards = rounded_advantages(graph, reward, found.values, None, 1.0).error
            _, distance = summed_steps(graph.transitions, graph.state, found.values)
            checkers = (margin + self.quotient.spread * distance) / 2
            return howards + checkers + np.where(graph.state > 0, self._least_margin, 0)

        before = needed(found)
        raised = self._howard(reward + 2 * before)
        # A value that was 0 has no rounding until it is raised.
        after = needed(raised)
        if (after > 1.5 * before).any():
            raised = self._howard(reward + 2 * np.maximum(before, after))
        return raised.values

    def _made_proper(self, policy: Array) -> Array:
        """The policy where it may terminate, and elsewhere actions that lead there."""
        graph = self.quotient.reduced
        policy = np.append(0, policy[1:])
        taken = np.zeros(len(graph.state), bool)
        taken[policy[policy >= 0]] = True
        may_end = graph.ancestors(np.arange(graph.size) == 0, taken)
        if may_end.all():
            return policy
        return np.where(may_end, policy, graph.towards(may_end, np.ones(len(taken), bool)))


def by_backward_induction(task: Task, multipliers: Array, run: Run) -> tuple[Array, MDPCertificate]:
    """Over a horizon. The policy is as users see it, and the values are rounded upwards."""
    assert task.horizon is not None
    mdp = task.mdp
    graph = mdp.graph
    stage = Stage(task)
    reward = task.lagrangian(multipliers)
    values = np.full((task.horizon + 1, len(mdp)), task.terminal)
    if task.temperature is None:
        policy = np.zeros((task.horizon, len(mdp)), mdp.action.dtype)
    else:
        policy = mdp.zeros(task.horizon)
    for step in reversed(range(task.horizon)):
        scores, error = stage.scores(reward, values[step + 1])
        # Another machine's `exp` may round the other way, so a soft maximum gets a margin.
        values[step] = upper_maximum(task, scores + error, safety_factor=3)
        if task.temperature is None:
            policy[step] = mdp.action[graph.best(scores)]
        else:
            policy[step, mdp.state, mdp.action] = task.soft_maximum(scores)[1]
        run.report("value-iteration", 1.0)
        if run.over and step:
            raise NoStrategyError(f"{run.stop_reason} with {step:,} steps to go: allow more time.")
    return policy, MDPCertificate(values, None, multipliers)


def unbounded_total(task: Task, frequencies: Array) -> InputError:
    """From the frequencies of the actions on a cycle of positive gain."""
    state = task.mdp.states.phrase(task.mdp.state[np.argmax(frequencies)])
    mean = task.sense * frequencies @ task.reward / frequencies.sum()
    word = "earns" if task.sense > 0 else "costs"
    return InputError(
        f"the total is unbounded: a policy can go round a cycle through {state}, which "
        f"{word} {mean:.6g} a step, for as long as it likes before it ends. Check the sign of the "
        "rewards and whether to minimize, or give a horizon or a discount instead."
    )
