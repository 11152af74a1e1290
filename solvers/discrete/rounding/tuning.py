"""The parameters of rounding. They affect the time and the gap, never a result's validity."""

from typing import NamedTuple


class RoundingTuning(NamedTuple):
    """An *effort* multiplies the moves and the MILP nodes of a step. Each stall adds 1 to it."""

    steps: int = 40  # a backstop: stalls normally end the search
    large_graph: int = 200_000  # links, beyond which linear solves dominate the time
    steps_per_gradient: int = 3  # on a large graph, where a gradient is a solve per constraint
    wide_gap: float = 1e-3  # below it, steps are too short to change the gradients much
    small_gap: float = 1e-4  # below it, single moves have too little left to gain
    acceptable_gap: float = 2e-5  # below it, the search is *late*, and its effort stays at 1
    progress: float = 0.01  # a step that closes less of the gap is a stall
    late_progress: float = 0.3  # stricter, since little is left to gain
    stalls: int = 6  # lets the effort reach its maximum, and stay for a few steps
    stalls_if_infeasible: int = 12  # giving up may then leave no strategy at all
    late_stalls: int = 4  # fewer, since the effort no longer grows
    late_stalls_if_large: int = 2  # fewer still, since each step is slow
    first_effort: int = 25  # later steps seldom undo a poor first choice of actions
    most_effort: int = 4  # caps the size of the MILP
    most_margin: float = 0.2  # of a move's effect, so that one bad prediction blocks no move
    listed_links: int = 2_000_000  # drawn from pools, which could fill the memory
    single_links: int = 300  # moves per ranking that flip one link; half as many swap two
    swapped_links: int = 3  # per page and direction, since their pairs grow as the square
    moves: int = 100  # per ranking and unit of effort: the MILP's binaries
    ranked_constraints: int = 6  # the most violated each get two rankings of the moves
    nodes: int = 40  # per unit of effort: the MILP is only a model, so it need not be solved
    no_effect: float = 1e-10  # a smaller relative effect is rounding error
    exact_penalty: float = 1e3  # on a count, which has no linearisation error to excuse it


TUNING = RoundingTuning()
