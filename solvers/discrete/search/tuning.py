"""The parameters of local search. They affect the time and the gap, never a result's validity."""

from typing import NamedTuple


class SearchTuning(NamedTuple):
    """*Work* counts the numbers processed, not seconds, so that runs repeat."""

    # Screening
    rounds: int = 6  # each screens again and builds a table, at a linear solve per page
    least_gain: float = 1e-4  # relative: a round that gains less has exhausted its neighbourhood
    least_late_gain: float = 0.01  # the same, once the budget of linear solves is spent
    listed_links: int = 400_000  # drawn from pools, which could fill the memory
    pages_per_link: int = 3  # of the budget, so that each link has rivals in the table
    extra_pages: int = 40  # so that a small budget has some too
    most_pages: int = 1_000  # a move updates a dense block of `G` with this many columns
    all_pages: int = 400  # no more than this need no screening, if `G` is factorised
    most_links: int = 20_000  # each scan evaluates them all
    most_wide_links: int = 300_000  # where a move is a solve, beside which a scan is cheap
    most_numbers: int = 4_000_000  # links times forms, the size of a scan's arrays
    narrow_decision: int = 16  # links: a larger one is cheaper to solve than to update
    # Under a plain budget, where first-order effects predict well
    screened_pages: int = 6  # for each page of a table, since screening sorts all their links
    screened_links: int = 6  # drawn from pools, for each link of a table
    plain_links: int = 1_500  # in a table: below this, a scan is mostly NumPy's overhead
    links_per_page: int = 10  # more, since a strong page may take several changes
    renewal: float = 0.2  # greedy's moves in one table, for each so far: early ones matter most
    renewed_pages: int = 2  # greedy's tables take about this many times the columns of one
    brief_pages: int = 160  # in a larger table, a brief search revises only greedy's removals
    brief_work: float = 2e7  # and has only this for pairs
    # Climbing
    openings: int = 20  # first moves of a pair per ranking: each costs a scan
    block_links: int = 16  # removals on one page: making room for each takes a scan
    swapped_links: int = 3  # per page and kind, since their pairs grow as the square
    work: float = 1.2e8  # on pairs in one climb: under a second
    penalised_work: float = 2e7  # less, as such a climb only gives a strict one its start
    confirming_work: float = 2e7  # on exact values for the best of the first-order estimates
    confirmed: tuple[int, int] = (2, 20)  # the fewest and most of those, whatever a solve costs
    smoothing: tuple[float, ...] = (0.3, 0.05, 0.004)  # continuation towards a true minimum
    slight_smoothing: float = 0.002  # a second start, which only breaks its ties
    penalty_factors: tuple[float, ...] = (1.2, 3.0, 10.0)  # an exact penalty exceeds the multiplier
    least_penalty: float = 0.02  # so that a constraint whose multiplier is 0 still counts
    # Perturbation
    most_undone: int = 8  # decisions: well beyond what a pair of moves would restore
    most_made: int = 3  # fewer, since a random decision is seldom good
    penalised_chance: float = 0.7  # of first climbing through infeasible strategies
    penalty_scatter: float = 0.7  # log-normal deviation, so that those climbs end apart
    perturbed_work: float = 1e7  # little, so that many perturbations are tried
    stalls: int = 200  # perturbations in a row with no gain: most fail
    # The cost model
    scan_work: int = 100_000  # the overhead of NumPy's calls
    scan_work_per_link: int = 30  # beside one for each form
    column_seconds: float = 6e-8  # per link: twice a solve, so that a table is ready in time
    solve_work: int = 300_000  # the overhead of building a chain
    solve_work_per_link: int = 30  # its sweeps over the graph


TUNING = SearchTuning()
