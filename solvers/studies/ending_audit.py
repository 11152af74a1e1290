"""What `audit` makes of values and policies for a task that ends, and the slips that it knows.

Without a discount, a small Bellman residual does not show that values are near the optimum. So
they are held against the proved optimum as well. All values are those of a maximisation.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from pr_models.errors import InputError, plural
from pr_models.mdp.chains import drift
from pr_models.mdp.task import Task
from pr_models.numerics.arrays import Array, first_flagged, mask_of
from pr_models.solvers.certificates.markov.policy import PolicyChain, StagedChain
from pr_models.solvers.markov.vertices import Vertices
from pr_models.solvers.studies.diagnosis import Diagnosis

#: Values have stopped on a small change if they are so many steps of that size from the optimum.
_FAR = 3
#: An action is as good as the best, at the optimum, within this part of the room.
_TIE = 1e-3


class Review(NamedTuple):
    """What the policy earns from each state, and how the values fail.

    Each kind of fault has a size and a room for each state, and words to go before the size.
    """

    earned: Array
    residual: float
    error: float
    faults: list[tuple[Array, Array, str]]
    causes: tuple[str, ...]


def checked_values(values: Array, counted: Array) -> Array:
    if values.shape != counted.shape or not np.isfinite(values[counted]).all():
        raise InputError(f"give one finite value for each of the {len(counted):,} states.")
    return np.where(counted, values, 0)


def review_ending(
    task: Task,
    optimal: Array,
    counted: Array,
    values: Array | None,
    policy: Any,
    room: Array,
    tolerance: float,
) -> Review:
    """For `until` and `reach`. Only the `counted` states have a finite optimum."""
    bellman = _TotalStep(task, counted)
    given = None if values is None else checked_values(values, counted)
    if policy is None:
        assert given is not None
        policy = task.process.action[bellman.greedy_way_out(given, room)]
    chain = PolicyChain(task, policy)
    earned = chain.values(task.reward).values
    own = np.where(counted, earned, 0) if given is None else given
    earned = np.where(chain.has_no_total(task.reward), -np.inf, earned)
    residuals = np.abs(bellman.improved(own) - own)
    errors = np.abs(own - optimal)
    faults = []
    causes: list[str] = []
    if given is not None:
        faults.append((residuals, room, "its Bellman residual is"))
        faults.append((errors, room, "its value is off by"))
    if given is not None and (errors > room).any():
        causes = _causes(bellman, given, optimal, room, tolerance)
    elif (state := first_flagged(chain.stuck() & (optimal - earned > room))) is not None:
        causes.append(
            f"the policy never leaves a loop through state {state}. A step on a free loop ties "
            "with the best action, so break ties towards the goal."
        )
    return Review(earned, float(residuals.max()), float(errors.max()), faults, tuple(causes))


class _TotalStep:
    def __init__(self, task: Task, counted: Array) -> None:
        assert task.ending is not None
        self.task = task
        self.ending = task.ending
        self.known = Vertices(task.process)
        self.live = counted & ~self.ending.ended
        self.usable = self.ending.usable & self.ending.at(counted)

    def step(self, values: Array) -> tuple[Array, Array]:
        """The reward of each state's best action, and the mean of the values after it."""
        best = self.known.best(self.advantages(values))
        reward = np.where(self.live | self.ending.ended, self.task.reward[best], 0)
        return reward, np.where(self.live, self.known.expected(values)[best], 0)

    def improved(self, values: Array) -> Array:
        reward, ahead = self.step(values)
        return reward + ahead

    def advantages(self, values: Array) -> Array:
        ahead = drift(self.known.moves, self.known.state, values).mean
        return np.where(self.usable, self.task.reward + ahead, -np.inf)

    def greedy_way_out(self, values: Array, room: Array) -> Array:
        """The greedy policy; but where that would never end, a tie is broken towards the goal."""
        graph = self.ending.graph
        advantages = self.advantages(values)
        greedy = self.known.best(advantages)
        if self.task.reward[self.ending.at(self.ending.goal)].min() < 0:  # the goal is avoided
            return greedy
        may_end = graph.ancestors(self.ending.goal, mask_of(greedy, len(advantages)))
        ties = self.usable & (advantages >= (advantages[greedy] - room)[graph.state])
        onward = graph.towards(may_end, ties)
        return np.where(onward >= 0, onward, greedy)


def _causes(
    bellman: _TotalStep, given: Array, optimal: Array, room: Array, tolerance: float
) -> list[str]:
    errors = np.abs(given - optimal)
    wrong = errors > room
    if not (wrong & bellman.live).any():
        ended = int(np.argmax(wrong))
        right = bellman.task.sense * optimal[ended] + 0.0
        return [f"only the ended states are off: state {ended} is worth {right:g}."]
    change = np.abs(bellman.improved(given) - given).max()
    is_far = errors.max() > _FAR * change
    state = _stranded(bellman, given, optimal, room) if is_far else None
    if state is not None:
        return [
            f"the wrong fixed point: a loop through state {state} costs nothing, so a step keeps "
            "any value there. Merge each free loop into one state, or start from the values of "
            f"{'a policy that ends' if bellman.ending.is_required else 'a chance of 0'}."
        ]
    usual = Diagnosis(given, optimal, 1.0, bellman.step, tolerance, is_bias=False).cause()
    causes = [usual] if usual else []
    if is_far and (usual is None or "too few iterations" in usual):
        causes.insert(
            0,
            f"stopped on a small change: one more step moves the values by only {change:.2g}, but "
            f"they are still {errors.max():.2g} from the fixed point. Without a discount, a small "
            "change proves nothing: iterate from above and from below until the two meet.",
        )
    return causes


def _stranded(bellman: _TotalStep, given: Array, optimal: Array, room: Array) -> int | None:
    """A state on a free loop that holds up its own wrong value, if that is the largest error."""
    graph = bellman.ending.graph
    ties = room[graph.state]
    is_free = bellman.advantages(optimal) >= -_TIE * ties
    is_kept = np.abs(bellman.advantages(given)) <= ties
    errors = given - optimal
    should_stay = bellman.ending.havens.states & (optimal == 0)
    held_up = np.where(should_stay, np.abs(errors), errors)
    is_largest = held_up >= np.abs(errors).max() / _FAR
    return first_flagged(graph.loops(is_free & is_kept & is_largest[graph.state]).states)


def review_stages(
    task: Task, optimal: Array, values: Array | None, policy: Any, room: Array
) -> Review:
    """`optimal` has a row for each step and one for the end. Given values may be its first row."""
    steps = len(optimal) - 1
    known = Vertices(task.process)
    table = None if values is None else _value_table(values, optimal)
    if policy is None:
        assert table is not None
        ahead = [*table[1:], *optimal[len(table) :]]
        policy = [task.process.action[known.best(_scores(task, row))] for row in ahead]
    elif np.ndim(policy) == 1:
        policy = [policy] * steps
    earned = StagedChain(task, policy).values(task.reward).values
    if table is None:
        error = float(np.abs(earned - optimal[0]).max())
        return Review(earned, error, error, [], ())
    errors = np.abs(table - optimal[: len(table)]).max(axis=0)
    ahead = [*table[1:], *optimal[len(table) :]]
    stepped = np.array([known.highest(_scores(task, row)) for row in ahead[: len(table)]])
    residual = np.abs(stepped - table[: len(stepped)]).max()
    cause = _cause_over_horizon(task, table, optimal, room)
    faults = [(errors, room, "its value is off by")]
    return Review(earned, float(residual), float(errors.max()), faults, (cause,) if cause else ())


def _value_table(values: Array, optimal: Array) -> Array:
    """A row for the first step, or for each. pymdptoolbox has a column for each."""
    rows, size = optimal.shape
    for table in np.atleast_2d(values), values.T:
        if table.shape in ((1, size), (rows - 1, size), (rows, size)) and np.isfinite(table).all():
            return table
    raise InputError(
        f"give one finite value for each of the {size:,} states, or a row of them for each of the "
        f"{rows - 1:,} steps, and perhaps one for the end. These have the shape {values.shape}."
    )


def _scores(task: Task, ahead: Array) -> Array:
    return task.reward + task.discount * (task.process.transitions @ ahead)


def _cause_over_horizon(task: Task, table: Array, optimal: Array, room: Array) -> str | None:
    steps = len(optimal) - 1

    def fits(values: Array, predicted: Array) -> bool:
        return bool((np.abs(values - predicted) <= room).all())

    if fits(table[0], optimal[0]):
        return None
    if len(table) > 1 and fits(table[-1], optimal[0]):
        return "the rows count the steps that are left. Reverse them, so that the first step leads."
    longer = Vertices(task.process).highest(_scores(task, optimal[0]))
    for count, predicted in (steps - 1, optimal[1]), (steps + 1, longer):
        if fits(table[0], predicted):
            return (
                f"the horizon is off by one: these are the values for {plural(count, 'step')}, not "
                f"{steps}. Start from 0 at the end, and take exactly {plural(steps, 'step')} back."
            )
    if fits(-table[0], optimal[0]):
        return "the values are costs, the negatives of the rewards. Change their sign."
    return None
