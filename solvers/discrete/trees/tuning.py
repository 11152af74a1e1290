"""The parameters of the hull LP and its tree. They affect the time and the gap, never validity."""

from typing import NamedTuple


class HullTuning(NamedTuple):
    # Where the hull LP applies
    graph_links: int = 200_000  # each bound is a linear solve on the whole graph
    candidate_links: int = 3_000_000  # with the pages: pricing visits them all
    pricing_steps: float = 3e8  # links times their pages' counts of flips, mostly shared work
    pricing_steps_by_target: float = 3e6  # counts by target cost links unequally: none is shared
    changed_pages: int = 400  # by the incumbent, each of which needs columns in a dense LP
    choices: int = 2_000  # no more than this keep the LP small, however many pages they change
    # Column and constraint generation
    new_pages: int = 80  # get a column in one round, so that the warm start stays good
    new_sides: int = 20  # violated constraints in one round, likewise
    new_ranges: int = 5  # violated rank ranges in one round: each costs a linear solve
    kept_pages: int = 130  # between rounds: the LP is dense in its pages
    kept_actions: int = 325  # between rounds: a few for each page
    most_actions: int = 1_000  # within a round, since one choice can bring very many
    idle_solves: int = 12  # an action unused for longer is dropped
    of_gap: float = 0.02  # a solve stops with this much of the gap left: branching gains more
    of_range: float = 0.03  # likewise for a rank's range
    side_tolerance: float = 1e-7  # relative: HiGHS's own feasibility tolerance
    tangent_tolerance: float = 1e-4  # relative: finer cuts hardly move the bound
    range_tolerance: float = 0.02  # relative: dual ascent deals with smaller violations
    elastic_penalty: float = 1e3  # per usual size of a constraint: above any useful multiplier
    negligible_effect: float = 3e-3  # on a rank, in gaps: dropping it only weakens the dual
    least_gap: float = 3e-5  # below it, the LP gets no denser
    digits: int = 7  # of a multiplier, to keep the certificate small
    # Dual ascent
    ascent_steps: int = 20  # each is a linear solve and a pricing step
    ascent_memory: int = 5  # of Anderson acceleration: older steps lie across other kinks
    ascent_damping: float = 0.7  # a full step overshoots where many links are added
    ascent_stalls: int = 3  # the iteration is not monotone, so one stall does not end it
    narrow_range: float = 1e-7  # relative: a narrower one has no kink worth finding
    dropping_error: float = 0.1  # of the accuracy, spent on storing fewer shifts
    rounding_error: float = 0.5  # of the accuracy, spent on storing fewer digits
    # Bound tightening
    bound_rounds: int = 4  # of generation: few, since the next solve resumes from them
    tightening_rounds: int = 3  # fewer, since many ranges are tightened for each bound
    tightened: int = 6  # ends of ranges, before their scores are brought up to date
    capped_ranks: int = 50  # an objective that adds up more ranks bounds none of them well
    progress: float = 0.01  # if tightening closes less of the gap, the node is branched on
    least_tightening: float = 0.01  # of a range: the checker pays a solve for each stored step
    first_pseudocosts: tuple[float, float] = (0.2, 1.0)  # lower bounds move less than upper ones
    tried_pseudocosts: tuple[float, float] = (0.01, 0.3)  # low, so that other ends get a turn
    recovery: float = 0.7  # a power that brings pseudocosts back towards 1
    # Branching
    rank_margin: float = 0.2  # of a range, left on each side so that both children shrink
    rank_splits: int = 4  # in a row: only branching on decisions makes the tree finite
    least_score: float = 0.5  # of the gap: a range that explains less is not worth a split
    split_inlinks: int = 3  # with more new inlinks, a fraction of one matters little
    nearly_integer: float = 0.9  # a larger fraction leaves one child almost unchanged
    easy_gap: float = 0.2  # of its parent's: a child with less is soon closed
    deferred_splits: int = 4  # on one path: each wastes a round of tightening
    memory: float = 2e8  # numbers in the open nodes, beyond which the tree stops growing
    # The cost model, in about seconds
    round_work: float = 5e-3  # building a master LP
    coefficient_work: float = 1.7e-7  # loading it
    pivot_work: float = 1.7e-9  # per coefficient
    bound_work: float = 3e-4  # the overhead of a hull bound
    bound_work_per_link: float = 7e-8  # or page
    listing_work: float = 2e-5  # bounding an enumerated strategy in a batch
    evaluation_work: float = 4e-3  # evaluating one alone
    evaluation_work_per_link: float = 2e-7  # of the graph


TUNING = HullTuning()
