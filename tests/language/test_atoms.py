"""Vectors, convex terms, ratios, `moved` and `Teleport`, against closed forms and their misuse."""

import pickle
import re

import numpy as np
import pytest
from conftest import close

import pr_models as pr

DAMPING = 0.85
SITE, REST = ["1", "2", "3", "4"], ["5", "6", "7", "8", "9"]
RANKS, TOTAL = pr.ranks(SITE), pr.rank(SITE)
FREE = pr.Weights("all", add="all", self_links=True)
HALF = pr.Weights(SITE, add="all", freedom=0.5)
#: What teleportation alone gives each of nine pages. Under `FREE`, any ranks above it can be had.
LEAST = (1 - DAMPING) / 9


@pytest.fixture
def web(nine):
    return nine.graph


def solved(web, controls, **statement):
    problem = pr.Problem(web, controls, **statement)
    solution = pr.solve(problem)
    pr.verify(problem, solution)
    assert solution.status == "optimal"
    return solution


def fundamental(web):
    """Row `j` is the PageRank when every surfer teleports to `j`, and jumps are uniform."""
    links = (pr.transition_matrix(web) - LEAST) / DAMPING
    return (1 - DAMPING) * np.linalg.inv(np.eye(9) - DAMPING * links)


SHARE = (1 - 5 * LEAST) / 4
CLOSED_FORMS = {
    "min": ({"maximize": pr.min(RANKS)}, SHARE),
    "min of a list": ({"maximize": pr.min([pr.rank(page) for page in SITE])}, SHARE),
    "logs": ({"maximize": pr.sum(pr.log(RANKS))}, 4 * np.log(SHARE)),
    "max": ({"minimize": pr.max(pr.ranks("all"))}, 1 / 9),
    "max of a generator": ({"minimize": pr.max(pr.rank(page) for page in SITE + REST)}, 1 / 9),
    "squares": ({"minimize": pr.sum((RANKS - 0.5) ** 2)}, 4 * (0.5 - SHARE) ** 2),
    "abs": ({"minimize": pr.sum(abs(RANKS - [0.3, 0.2, 0, 0]))}, 2 * LEAST),
    "shortfalls": ({"minimize": pr.sum(0.3 - RANKS + abs(0.3 - RANKS)) / 2}, 1.2 - 4 * SHARE),
    "ratio": ({"maximize": pr.rank("1") / TOTAL}, (1 - 8 * LEAST) / (1 - 5 * LEAST)),
    "least ratio": ({"minimize": pr.rank("1") / TOTAL}, LEAST / (1 - 5 * LEAST)),
}


@pytest.mark.parametrize("name", CLOSED_FORMS)
def test_an_objective_reaches_its_closed_form(web, name):
    statement, optimum = CLOSED_FORMS[name]
    solution = solved(web, FREE, **statement)
    assert solution.value == close(optimum, solution.requested_gap)


def test_the_least_change_on_two_pages():
    """If `a` keeps `t` of its surfers, `π_a = (1 + α) / (2 (1 + α − αt))`, and it moves by `2t`."""
    web = pr.Graph.from_edges([("a", "b"), ("b", "a")])
    control = pr.Weights("a", add="a", self_links=True)
    solution = solved(web, control, minimize=pr.moved("l1"), constraints=[pr.rank("a") >= 0.6])
    kept = (1 + DAMPING) * (1 - 0.5 / 0.6) / DAMPING
    assert solution.value == close(0.6 * 2 * kept, solution.requested_gap)


def test_free_teleportation_goes_to_the_best_of_its_pages(web):
    control = pr.Teleport(REST, freedom=0.4)
    solution = solved(web, control, maximize=TOTAL, dangling=web.pages())
    worth = fundamental(web)[:, web.indices(SITE)].sum(axis=1)
    best = max(web.indices(REST), key=worth.__getitem__)
    assert solution.teleport == close(0.6 / 9 + 0.4 * np.eye(9)[best])
    assert solution.value == close(solution.teleport @ worth)


def test_dangling_pages_follow_the_chosen_teleportation(web):
    solution = solved(web, [pr.Teleport(REST, max_share=0.3), HALF], maximize=TOTAL)
    assert solution.teleport.max() == close(0.3)
    assert solution.rank == close(pr.pagerank(solution.graph, teleport=solution.teleport))


@pytest.mark.parametrize("moved_left", [False, True])
def test_slack_and_price_are_looked_up_by_page_and_the_summary_shows_what_binds(web, moved_left):
    floors = {"5": 0.1, "6": 0.001, "7": 0.2, "8": 0.002, "9": 0.003}
    rule = pr.ranks(REST) - floors >= 0 if moved_left else pr.ranks(REST) >= floors
    solution = solved(web, FREE, maximize=TOTAL, constraints={"floor": rule})
    result = solution.constraints["floor"]
    assert dict(result.slack) == close({page: max(LEAST - floors[page], 0) for page in REST})
    assert dict(result.price) == close({page: float(floors[page] > LEAST) for page in REST})
    assert result.slack[6] == result.slack["6"] == np.asarray(result.slack)[1]
    assert sorted(re.findall(r"floor\[(\d)\]", repr(solution))) == ["5", "7"]
    assert "floor binds on 2 of 5 pages." in repr(solution)


def test_a_vector_in_which_nothing_binds_shows_its_nearest_entry(web):
    rule = pr.ranks(REST) - [0.001, 0.001, 0.002, 0.001, 0.001] >= 0
    summary = repr(solved(web, FREE, maximize=TOTAL, constraints={"floor": rule}))
    assert re.findall(r"floor\[(\d)\]", summary) == ["7"]
    assert "floor binds on 0 of 5 pages." in summary


def test_an_array_follows_the_order_in_which_the_pages_are_listed(web):
    rank = dict(zip(web.names, pr.pagerank(web), strict=True))
    found = pr.evaluate(web, pr.ranks(["9", "1"]) * [2, 3] - pr.ranks(["1", "9"]))
    assert list(found) == ["9", "1"]
    assert dict(found) == close({"9": rank["9"], "1": 2 * rank["1"]})


def test_the_least_of_one_total_points_to_ranks(web, caplog):
    solution = solved(web, FREE, maximize=pr.min(TOTAL))
    assert "write min(ranks(" in caplog.text
    assert solution.value == close(4 * SHARE)


def test_a_problem_is_the_same_after_pickling(web):
    problem = pr.Problem(
        web,
        [HALF, pr.Teleport(SITE, 0.2, max_share={"1": 0.1})],
        maximize=pr.min(RANKS) - pr.max(abs(RANKS - 0.1)),
        constraints={"floor": pr.ranks(REST) >= 0.5 * pr.current(pr.ranks(REST))},
    )
    assert pr.verify(pickle.loads(pickle.dumps(problem)), pr.solve(problem))


def test_a_sweep_varies_the_floor_of_every_page(web):
    problem = pr.Problem(web, FREE, maximize=TOTAL, constraints={"floor": pr.ranks(REST) >= 0})
    low, high, too_high = pr.sweep(problem, "floor", [0.01, 0.1, 0.3]).rows
    assert (low["value"], low["price"]) == close((1 - 5 * LEAST, 0))
    assert (high["value"], high["price"]) == close((0.5, 5))
    assert too_high["status"] == "infeasible"


def test_why_names_the_page_that_teleportation_prefers(web):
    solution = solved(web, pr.Teleport(), maximize=pr.rank("7"))
    assert web.names[solution.teleport.argmax()] == "7"
    assert "master page: 7" in repr(pr.why(solution))


def test_terms_are_printed_with_the_brackets_that_they_need():
    one, two = pr.rank("1"), pr.rank("2")
    assert repr(one / two) == 'rank("1") / rank("2")'
    assert repr(one**2 / (1 - two)) == '(rank("1") ** 2) / (-rank("2") + 1)'


def misuses(site, rest):
    ranks, total = pr.ranks(site), pr.rank(site)
    return {
        "2 values, and ranks(site) has 4 pages": lambda: ranks >= [0.1, 0.1],
        'no value for "2", a page of ranks(site)': lambda: ranks >= {"1": 0.1},
        "is for links, and ranks(site) needs": lambda: ranks >= {("1", "2"): 0.1},
        "ranks(site) and ranks(rest) are on different pages": lambda: ranks >= pr.ranks(rest),
        "goes with a vector such as ranks": lambda: total >= [0.1, 0.2],
        "ranks(site) ** 2 is convex": lambda: pr.sum(ranks**2) >= 0.1,
        "abs(rank(site) - 0.5) is convex": lambda: abs(total - 0.5) == 0.1,
        "max(ranks(site)) is convex": lambda: pr.max(ranks) >= 0.1,
        'moved("l1") is convex': lambda: pr.moved("l1") >= 0.1,
        "min(ranks(site)) is concave": lambda: pr.min(ranks) <= 0.1,
        "rank(rest) / rank(site) is not linear": lambda: pr.rank(rest) / total <= 1,
        "ranks(site) / rank(site) is a ratio for each page": lambda: ranks / total <= 1,
        "the only power is 2": lambda: total**3 <= 1,
        "max(0, -ranks(site) + 0.1) is one number": lambda: pr.sum(pr.max(0, 0.1 - ranks)) <= 1,
        "cannot loop over ranks(site): use pr.sum": lambda: sum(ranks) <= 1,
        "use pr.min or pr.max": lambda: max(total, pr.rank(rest)) <= 1,
    }


@pytest.mark.parametrize("message", misuses(SITE, REST))
def test_a_misuse_is_refused_by_name(web, message):
    rule = misuses(web.pages(SITE).named("site"), web.pages(REST).named("rest"))[message]
    with pytest.raises(pr.InputError, match=re.escape(message)):
        pr.Problem(web, HALF, maximize=TOTAL, constraints=[rule()])


def test_a_vector_is_no_objective(web):
    with pytest.raises(pr.InputError, match=r"objective: ranks\(.*\) is a vector"):
        pr.Problem(web, HALF, maximize=RANKS)


def test_a_denominator_that_may_be_0_is_refused_unless_a_constraint_prevents_it(web):
    below = pr.clicks("1", "5")
    with pytest.raises(pr.InputError, match=re.escape(f"denominator of {TOTAL} / {below}")):
        pr.solve(pr.Problem(web, HALF, maximize=TOTAL / below))
    solution = solved(web, HALF, maximize=TOTAL / below, constraints=[below >= 0.01])
    assert solution.evaluate(below) == close(0.01)


@pytest.mark.parametrize(
    "term", [pr.flow("1", "5"), pr.flows("1", "5"), pr.entropy()], ids=["flow", "flows", "entropy"]
)
def test_atoms_that_count_teleports_are_refused_under_teleport(web, term):
    with pytest.raises(pr.InputError, match=re.escape(f"{term} counts teleports")):
        pr.Problem(web, pr.Teleport(), maximize=pr.sum(term))
