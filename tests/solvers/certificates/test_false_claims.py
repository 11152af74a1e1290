"""Certificates that are well formed, but are no proof for the problem at hand."""

import json
from dataclasses import replace

import numpy as np
import pytest

import pr_models as pr
from pr_models.compiled.bellman import Bellman
from pr_models.compiled.functionals.concave_terms import Tangents
from pr_models.io.result_writer import write_refusal
from pr_models.numerics.kernels.library import kernels
from pr_models.problems.problem import model_of
from pr_models.results import certificate as kinds
from pr_models.solvers.certificates.bound import prove
from pr_models.solvers.certificates.trees.recheck import TreeData
from pr_models.web.fundamental_matrix import FundamentalMatrix

NONE = np.zeros(0, int)


def update(file, **fields):
    file.write_text(json.dumps(json.loads(file.read_text()) | fields))


def three_links(nine, **objective):
    budget = {"budget": pr.added("all", "all") <= 3}
    goal = objective or {"maximize": pr.rank("9")}
    return pr.Problem(nine.graph, pr.Links("all", add="all"), constraints=budget, **goal)


def tree(*steps, tangents=()):
    shared = {"bias": np.zeros(9), "prices": np.zeros(1), "tangents": tangents}
    return kinds.TreeCertificate(**shared, steps=steps, left_out=NONE)


def dual(cutoff, price=1.0, tangents=()):
    return kinds.Dual(cutoff, np.array([0]), np.array([price]), NONE, NONE, NONE, NONE, tangents)


@pytest.mark.parametrize(("status", "weight"), [("optimal", 1.0), ("infeasible", 0.0)])
def test_a_null_cutoff_proves_nothing(nine, tmp_path, status, weight):
    problem = three_links(nine)
    pr.solve(problem).write(tmp_path)
    lists = ("sides", "prices", "pages", "shifts", "links", "tolls", "tangents")
    step = {"kind": "rule out", "dual": {"cutoff": None} | {key: [] for key in lists}}
    steps = [step, {"kind": "enumerated", "bound": -1.0}]
    update(tmp_path / "certificate.json", kind="tree", weight=weight, left_out=[], steps=steps)
    update(tmp_path / "result.json", status=status, conflict=["budget"])
    with pytest.raises(pr.VerificationError, match='"cutoff" must hold finite numbers'):
        pr.verify(problem, tmp_path)


@pytest.mark.parametrize("cutoff", [np.nan, -np.inf, -1e308])
def test_a_cutoff_that_is_not_finite_rules_nothing_out(nine, cutoff):
    forged = tree(kinds.FixVariables(dual(cutoff, 1e59)), kinds.Enumerated(0.1))
    with pytest.raises(pr.VerificationError, match="a cutoff that do not fit"):
        prove(model_of(three_links(nine)), forged)


def test_a_tangent_outside_the_domain_rules_nothing_out(nine):
    problem = three_links(nine, maximize=pr.log(pr.rank("9")))
    below = (Tangents(np.array([0]), np.array([[-1.0]]), np.ones(1)),)
    forged = tree(
        kinds.FixVariables(dual(-9.0, tangents=below)), kinds.Enumerated(-2.0), tangents=below
    )
    assert pr.solve(problem).value > -2
    with pytest.raises(pr.VerificationError, match="but only inf is proved"):
        prove(model_of(problem), forged)


def test_a_function_of_ones_own_has_no_tangent_outside_its_domain(nine):
    """At −1, `−x³` has a value and a slope, but that line lies below it where it is defined."""
    cube = pr.Concave("f", lambda x: -(x**3), lambda x: [-3 * x**2], positive=True)
    problem = nine.replace(maximize=cube(pr.rank("9")))
    solution = pr.solve(problem, relax=True)
    below = (Tangents(np.array([0]), np.array([[-1.0]]), np.ones(1)),)
    assert prove(model_of(problem), replace(solution.certificate, tangents=below)).bound == np.inf


def test_a_tree_is_no_bound_on_the_relaxation(nine, tmp_path):
    problem = nine.replace(constraints=[pr.rank("1") <= 0.2])
    binary = pr.solve(problem)
    assert binary.bound == pytest.approx(0.762923, abs=1e-6)
    assert pr.solve(problem, relax=True).value == pytest.approx(0.773591, abs=1e-6)
    binary.write(tmp_path)
    update(tmp_path / "result.json", relaxed=True)
    with pytest.raises(pr.VerificationError, match="binary links that are not relaxed"):
        pr.verify(problem, tmp_path)


def test_a_problem_with_counts_has_no_relaxation(nine, tmp_path):
    pr.solve(three_links(nine)).write(tmp_path)
    update(tmp_path / "result.json", relaxed=True)
    with pytest.raises(pr.VerificationError, match="which this problem cannot be"):
        pr.verify(three_links(nine), tmp_path)


@pytest.mark.parametrize("weight", [0.0, 1.0])
def test_an_old_kind_of_certificate_takes_no_costs(nine, weight):
    """Its relaxation counts a link as at most 1, which is the wrong side under a negative cost."""
    refund = pr.added("all", "all", cost=dict.fromkeys(nine.graph.names, -1.0))
    problem = nine.replace(constraints={"many": refund <= -12})
    assert pr.solve(problem).constraints["many"].value <= -12
    blank = {"bias": np.zeros(9), "prices": np.ones(1)}
    priced = kinds.PricedCertificate(**blank, weight=weight, earlier=kinds.Certificate(**blank))
    with pytest.raises(pr.VerificationError, match="that format 2 can state"):
        prove(model_of(problem), priced)


def test_a_conflict_must_name_a_budget_that_acts_without_a_dual_value(nine, tmp_path):
    control, wanted = pr.Links("1", add="all"), pr.rank("9") >= 1.02 * pr.current(pr.rank("9"))
    free = pr.Problem(nine.graph, control, maximize=pr.rank("9"), constraints={"more": wanted})
    assert pr.solve(free).status == "optimal"
    problem = free.replace(constraints={"more": wanted, "none": pr.added("all", "all") <= 0})
    with pytest.raises(pr.InfeasibleError) as refusal:
        pr.solve(problem)
    assert type(refusal.value.certificate) is kinds.Certificate
    write_refusal(problem, refusal.value, tmp_path)
    assert pr.verify(problem, tmp_path).checks == ("no strategy meets all of: more, none",)
    update(tmp_path / "result.json", conflict=["more"])
    with pytest.raises(pr.VerificationError, match="does not prove that the conflict"):
        pr.verify(problem, tmp_path)


def test_an_infinite_baseline_excuses_no_other_number(tmp_path):
    web = pr.Graph(np.array([[0, 1, 0], [1, 0, 0], [1, 0, 0.0]]))
    goal = {"maximize": pr.log(pr.rank("2")), "teleport": np.array([1, 0, 0.0])}
    problem = pr.Problem(web, pr.Weights("all", add="all", freedom=0.5), **goal)
    solution = pr.solve(problem)
    solution.write(tmp_path)
    assert solution.baseline == pr.verify(problem, tmp_path).solution.baseline == -np.inf
    update(tmp_path / "result.json", baseline=5.0)
    with pytest.raises(pr.VerificationError, match="the baseline is 5"):
        pr.verify(problem, tmp_path)


@pytest.mark.parametrize(
    "control",
    [
        pr.Links("1", add="all", max_added=1),
        pr.Links("1", add=[("1", "9"), ("1", "8")]),
        pr.Links("1", add="all", remove="all", max_changed=1),
        pr.Weights("1", add="all"),
    ],
)
def test_the_greedy_step_bounds_nothing_beside_a_nan(nine, control):
    model = model_of(nine.replace(controls=[control]))
    bias = np.linspace(0, 1, 10)
    bias[nine.graph.indices(["9"])] = np.nan
    assert Bellman(model.action_sets, model.objective.reward).best(bias).ceiling[0] == np.inf


def test_the_hull_step_propagates_a_nan(nine):
    model = model_of(three_links(nine))
    ground = TreeData(model, (), FundamentalMatrix(model.surfer.present))
    lifted = ground.hull_bound(ground.root, dual(0.0))
    lifted.gains[0] = np.nan
    terms = np.zeros((2, 9))
    kernels.best_terms(*lifted._records, *terms, *lifted.flips)
    assert np.isnan(terms[:, 0]).all()
    assert np.isfinite(terms[:, 1:]).all()
    may_flip, may_stay = np.zeros((2, len(lifted.binaries)), bool)
    most = np.zeros((2, 9), np.int64)
    kernels.rows_above(*lifted._records, np.full(9, np.nan), may_flip, may_stay, *most)
    assert may_flip.all()
    assert may_stay.all()
