"""A solution verifies after pickling or copying, and only against its own problem."""

import copy
import pickle
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp

import pr_models as pr

GROW, CUT = [[0.1, 0.9, 0], [0.1, 0, 0.9], [0.1, 0, 0.9]], [[1, 0, 0]] * 3
REWARDS = [[0, 0], [0, 1], [4, 2]]
CRITERIA = [
    {},
    {"discount": 0.9},
    {"horizon": 4},
    {"until": [2], "minimize": True},
    {"reach": [2]},
    {"constraints": {"old": ([0, 0, 1], "<=", 0.5)}},
]


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


def best_within(most, slopes):
    return [most, 1 - most] if slopes[0] > slopes[1] else [1 - most, most]


def with_oracle(most):
    return beside_a_rest(pr.mdp.Oracle(np.eye(2), [1, 1], partial(best_within, most)))


def with_polytope(most):
    rows = sp.eye_array(2, format="csr")
    return beside_a_rest(pr.mdp.Polytope(rows, [1, 1], A_eq=[[1, 1]], b_eq=[1], upper=most))


def beside_a_rest(actions):
    return pr.MDP.from_actions([actions, pr.mdp.Listed([[1, 0]], [0])])


@pytest.mark.parametrize("copied", [pickled, copy.deepcopy])
def test_copies_verify(copied, nine):
    forest = pr.MDP([GROW, CUT], REWARDS)
    pairs = [(forest, pr.solve_mdp(forest, **criterion)) for criterion in CRITERIA]
    pairs += [(mdp, pr.solve_mdp(mdp)) for mdp in (with_oracle(0.75), with_polytope(0.75))]
    floor = nine.replace(constraints=[pr.rank("9") >= 0.1])
    pairs += [(problem, pr.solve(problem)) for problem in (nine, floor)]
    for problem, solution in pairs:
        assert pr.verify(problem, copied(solution)).status == "optimal"
        assert pr.verify(copied(problem), solution).status == "optimal"
        assert repr(copied(solution)) == repr(solution)


def test_another_process_verifies_against_problems_that_it_builds_itself(nine):
    forest = pr.MDP([GROW, CUT], REWARDS)
    solutions = [pr.solve(nine), *(pr.solve_mdp(forest, **criterion) for criterion in CRITERIA)]
    script = (
        "import pickle, sys, pr_models as pr\n"
        "first, *others = pickle.load(sys.stdin.buffer)\n"
        "print(pr.verify(pr.instances.load('nine-pages'), first).status)\n"
        f"for one in others: print(pr.verify(pr.MDP({[GROW, CUT]}, {REWARDS}), one).status)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script], input=pickle.dumps(solutions))
    assert printed.split() == [b"optimal"] * len(solutions)


def test_a_polytope_that_is_built_again_is_the_same():
    assert pr.verify(with_polytope(0.75), pr.solve_mdp(with_polytope(0.75))).status == "optimal"


def test_the_solution_of_another_mdp_is_refused():
    forest = pr.MDP([GROW, CUT], REWARDS)
    two = pr.instances.load("two-pages")
    floors = (two.replace(constraints={"c": pr.rank("1") >= least}) for least in (0.1, 0.2))
    for solved, other in [
        (forest, pr.MDP([GROW, CUT], [[0, 0], [0, 1], [4, 2 + 1e-12]])),
        (forest, pr.MDP([GROW, [[0, 1, 0]] * 3], REWARDS)),
        (forest, pr.MDP([GROW], [0, 0, 4])),
        (forest, with_polytope(0.75)),
        (with_polytope(0.75), with_polytope(0.7)),
        (with_polytope(0.75), with_oracle(0.75)),
        (with_oracle(0.75), with_oracle(0.7)),
        tuple(map(pr.MDP.from_problem, floors)),
    ]:
        with pytest.raises(pr.VerificationError, match="another MDP"):
            pr.verify(other, pickled(pr.solve_mdp(solved)))
