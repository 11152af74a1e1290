"""Numbers on which a floating-point branch and bound goes wrong."""

import numpy as np
import pytest
from conftest import seeds
from hard_numbers import KINDS, hard_case

import pr_models as pr
from pr_models.solvers.discrete import stages

WIDE = [
    *((0, 1, 1), (1, 0, 3889), (1, 4, 712770), (2, 0, 229637), (2, 1, 444), (3, 4, 11326)),
    *((3, 5, 1667862), (4, 2, 4), (4, 5, 258917), (5, 0, 52418), (5, 3, 40)),
]
ADD = [(0, 4), (2, 4), (2, 5), (3, 0), (4, 0), (4, 1)]
REMOVE = [(1, 0), (1, 4), (2, 0), (2, 1), (3, 4), (0, 1)]


@pytest.mark.parametrize(("remove", "method"), [(REMOVE, "auto"), (REMOVE[:-1], "milp")])
def test_wide_weights_and_a_narrow_band(remove, method):
    problem = pr.Problem(
        pr.Graph.from_edges(WIDE),
        pr.Links("all", add=ADD, remove=remove),
        maximize=pr.rank("4"),
        constraints=[pr.rank("5") >= 0.2701, pr.rank("5") <= 0.2717],
    )
    solution = pr.solve(problem, method)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(0.187491, abs=5e-7)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("seed", seeds(2))
def test_every_ending_is_proved_and_agrees_with_enumeration(seed, kind):
    problem, optimum = hard_case(seed, kind, decisions=8 + seed % 7)
    if optimum is None:
        with pytest.raises(pr.InfeasibleError) as raised:
            pr.solve(problem)
        assert raised.value.certificate is not None
        return
    solution = pr.verify(problem, pr.solve(problem)).solution
    assert (solution.status, solution.bound_source) == ("optimal", "certificate")
    assert optimum * (1 - 1e-6) <= solution.value <= optimum * (1 + 1e-8)
    assert solution.bound >= optimum * (1 - 1e-8)


@pytest.mark.parametrize("control", [pr.Links("a", add="b"), pr.Weights("a", add="b")])
@pytest.mark.parametrize("goal", [pr.log(pr.rank("c")), pr.sum(pr.log(pr.ranks("all")))])
def test_the_logarithm_of_an_unreachable_page_names_it(control, goal):
    web = pr.Graph.from_edges([("a", "a"), ("b", "a"), ("c", "a")])
    with pytest.raises(pr.InputError, match='no surfer can reach "c"'):
        pr.solve(pr.Problem(web, control, maximize=goal, teleport={"a": 1}))
    reaching = pr.Links("a", add="all")
    assert pr.solve(pr.Problem(web, reaching, maximize=goal, teleport={"a": 1})).value > -10


def test_ranks_of_zero_do_not_trouble_the_proof_that_no_strategy_exists(monkeypatch):
    # The tree's bounds leave out `reaches`, so it cannot close this, and HiGHS takes over.
    monkeypatch.setattr(stages, "TUNING", stages.TUNING._replace(small_tree_work=1.0))
    weights = np.zeros((10, 10))
    weights[[3, 4, 5], [4, 2, 0]] = 3, 1, 5
    added = ["32 53 12", "05", "52", "45 41", "51 24 35", "54", "03", "04 13", "10 31"]
    choices = {
        f"c{k}": {"add": list(map(tuple, links.split())), "remove": []}
        for k, links in enumerate(added)
    }
    choices["c1"]["remove"], choices["c8"]["remove"] = [("4", "2")], [("5", "0")]
    controls = [
        pr.Choices(choices),
        pr.Links(["0", "1"], add=[("1", "4"), ("0", "1")], max_added=1, max_changed=0),
        pr.Links(list("6789"), add=list("6789")),
    ]
    teleport = np.zeros(10)
    teleport[[0, 2, 4]] = 0.46414307137344607, 0.5076809028985789, 0.028176025727975028
    wanted = np.array([0.2961811639062981, 0.1519384362052458, 0.22770364192267042])
    problem = pr.Problem(
        pr.Graph(weights),
        controls,
        minimize=pr.sum(abs(pr.ranks(["1", "4", "5"]) - wanted)),
        constraints=[pr.reaches(list("012345"), ["4", "5"])],
        damping=0.999,
        teleport=teleport,
    )
    with pytest.raises(pr.InfeasibleError):
        pr.solve(problem)
