"""Every atom with every control, through every back end."""

from dataclasses import dataclass, replace
from itertools import cycle

import highspy
import numpy as np
import pytest
from conftest import seeds

import pr_models as pr
from pr_models.compiled.functionals.rewards import Reward
from pr_models.io.fingerprint import fingerprint
from pr_models.language import atoms, controls
from pr_models.language.expressions import Constraint, of_atom, varying_atoms
from pr_models.numerics.arrays import csr
from pr_models.problems.problem import model_of

WEB = pr.read_graph([("a", "b"), ("b", "c"), ("c", "d"), ("b", "d")], directed=False)
RANKS = pr.ranks(["a", "c"])
#: For each atom, something to maximise. A constraint stands beside the rank of "a".
ATOMS = {
    "rank": pr.rank("a"),
    "ranks": pr.min(RANKS),
    "flow": pr.flow("c", "a"),
    "flows": pr.min(pr.flows(["c", "d"], "a")),
    "clicks": pr.clicks("all", "a"),
    "reward": pr.reward({("c", "a"): 1.0}, on="moves"),
    "visits": pr.visits("a"),
    "compiled": of_atom(
        "compiled", replace(Reward.of_pages(np.ones(4)), pairs=csr(1, [2], [0], (5, 5)))
    ),
    "links": pr.links("all", "a", by="target") <= 2,
    "added": pr.added("all", "all", cost=[1, 2, 3, 4]) <= 4,
    "removed": pr.removed("all", "all") <= 0,
    "chosen": pr.chosen() <= 1,
    "stranded": pr.reaches("a", "d"),
    "concave": pr.log(pr.rank("a")),
    "max": -pr.max(RANKS),
    "square": -((pr.rank("a") - 0.2) ** 2),
    "abs": -abs(pr.rank("a") - 0.2),
    "ratio": pr.rank("a") / pr.rank(["a", "b"]),
    "moved": pr.rank("a") - 0.1 * pr.moved("l1"),
    "entropy": pr.entropy(),
    "current": pr.rank("a") - pr.current(pr.rank("a")),
    "table": pr.min(RANKS - [0.1, 0.2]),
    "sum": pr.sum(RANKS),
    "times": pr.rank("a") * pr.current(pr.rank("b")),
    "over": pr.rank("a") / pr.current(pr.rank("b")),
    "share": pr.share("a"),
}
CONTROLS = {
    "links": pr.Links(["c", "d"], add="a", remove="b", max_changed=1),
    "undirected": pr.Links("a", add="all", undirected=True),
    "weights": pr.Weights(["b", "c"], freedom=0.5),
    "teleport": pr.Teleport(freedom=0.5),
    "choices": pr.Choices({"deal": {"add": [("c", "a")], "remove": [("d", "b")]}}),
    "menu": pr.Menu(["c", "d"], add="a", remove="b"),
}


def test_every_atom_and_control_has_an_example():
    assert ATOMS.keys() == atoms.ATOMS.keys()
    assert {control.kind for control in CONTROLS.values()} == controls.CONTROLS.keys()


def stated(goal, control):
    if isinstance(goal, Constraint):
        return pr.Problem(WEB, control, maximize=pr.rank("a"), constraints=[goal])
    return pr.Problem(WEB, control, maximize=goal)


ALL_ATOMS = " ".join(ATOMS)
ALL_CONTROLS = " ".join(CONTROLS)
TIED = "undirected choices menu"
COUNTS = "links added removed stranded"
CURVED = "concave square entropy"
NONLINEAR = f"{CURVED} ranks flows max abs moved table"
#: Every refusal that is expected: who refuses, which atoms, under which controls, and why.
REFUSALS = [
    ("solve", COUNTS, "weights teleport", "reaches and choices need"),
    ("solve", "flow flows reward entropy", "teleport", "counts teleports"),
    ("solve", "chosen", "links weights teleport", "no choices"),
    ("solve", "share", ALL_CONTROLS, "one page's row"),
    ("solve", "moved", "teleport", "measures links"),
    ("cvxpy", CURVED, f"links {TIED}", "with binaries cannot hold"),
    ("cvxpy pyomo export", "ratio", ALL_CONTROLS, "is a ratio"),
    ("pyomo export", CURVED, ALL_CONTROLS, "not piecewise linear"),
    ("dense", "ratio", "links weights teleport", "is a ratio"),
    ("dense", ALL_ATOMS, TIED, "no binaries"),
    ("dense", COUNTS, "links", "no binaries"),
    ("exact", f"{NONLINEAR} {COUNTS} ratio compiled sum", ALL_CONTROLS, "exact mode cannot take"),
    ("exact", ALL_ATOMS, f"teleport {TIED}", "exact mode cannot take"),
    ("explain", f"{NONLINEAR} {COUNTS} ratio", ALL_CONTROLS, "explain (cannot take|takes linear)"),
    ("explain", ALL_ATOMS, f"teleport {TIED}", "explain (cannot take|takes linear)"),
]


def refusal(who, kind, control):
    for *listed, reason in REFUSALS:
        asked = zip((who, kind, control), listed, strict=True)
        if all(name in names.split() for name, names in asked):
            return reason
    return None


def pairs():
    """With one seed, the atoms take turns at two halves of the controls."""
    halves = cycle([("links", "teleport", "choices"), ("weights", "undirected", "menu")])
    for kind, half in zip(ATOMS, halves, strict=False):
        for control in CONTROLS:
            if len(seeds(1)) > 1 or control in half or refusal("solve", kind, control):
                yield kind, control


@pytest.mark.parametrize(("kind", "control"), list(pairs()))
def test_each_back_end_agrees_or_refuses_as_listed(kind, control, tmp_path):
    if reason := refusal("solve", kind, control):
        with pytest.raises(pr.InputError, match=reason):
            pr.solve(stated(ATOMS[kind], CONTROLS[control]))
        return
    problem = stated(ATOMS[kind], CONTROLS[control])
    solution = pr.solve(problem)
    assert solution.status == pr.verify(problem, solution).status == "optimal"
    assert solution.evaluate(problem.objective) == pytest.approx(solution.value, abs=1e-10)
    discrete = model_of(problem).discrete
    back_ends = {
        "cvxpy": lambda: pr.to_cvxpy(problem, whole=discrete).solve().value,
        "pyomo": lambda: pr.to_pyomo(problem, whole=discrete).solve().value,
        "exact": lambda: float(pr.solve(problem, exact=True).exact),
        "dense": lambda: pr.to_cvxpy(problem, form="dense").solve().value,
        "export": lambda: exported_optimum(problem, tmp_path / "model.lp", discrete),
        "explain": lambda: str(pr.explain(problem)),
    }
    for who, back_end in back_ends.items():
        if reason := refusal(who, kind, control):
            with pytest.raises(pr.InputError, match=reason):
                back_end()
        elif who == "explain":
            assert "max Σ" in back_end()
        elif who == "dense" and discrete and model_of(problem).nonlinear:
            assert back_end() == pytest.approx(pr.solve(problem, relax=True).value, abs=1e-6)
        else:
            assert back_end() == pytest.approx(solution.value, abs=1e-6), who


def exported_optimum(problem, path, discrete):
    pr.export(problem, path, whole=discrete)
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("mip_rel_gap", 0)
    solver.readModel(str(path))
    solver.run()
    return solver.getObjectiveValue()


@pytest.mark.parametrize("kind", sorted(atoms.kinds_of(atoms.Nature.LINEAR)))
def test_an_atom_counts_teleports_exactly_if_it_says_so(kind):
    """Its coefficients then change with the teleportation vector."""
    problem = stated(ATOMS[kind], CONTROLS["weights"])
    models = [model_of(problem.replace(teleport=z)) for z in ([1, 2, 3, 4], [4, 3, 2, 1])]
    chain = models[0].surfer.present
    values = [model.objective.value(chain) for model in models]
    is_declared = any(atom.counts_teleports for atom in varying_atoms(ATOMS[kind]))
    assert is_declared == (values[0] != values[1])


def test_an_atom_must_be_declared_and_is_then_refused_where_it_is_not_supported(monkeypatch):
    with pytest.raises(pr.Error, match="not declared"):
        of_atom("landings", "a", "b")
    monkeypatch.setitem(atoms.ATOMS, "landings", atoms.ATOMS["flow"])
    with pytest.raises(pr.InputError, match="compiler does not support"):
        stated(of_atom("landings", "a", "b"), CONTROLS["links"])
    with pytest.raises(pr.InputError, match="counts teleports"):
        stated(of_atom("landings", "a", "b"), CONTROLS["teleport"])


def test_a_control_of_an_unknown_kind_is_refused():
    @dataclass(frozen=True, eq=False)
    class Banner(pr.Links):
        kind = "banner"

    with pytest.raises(pr.InputError, match="cannot take a banner control"):
        stated(ATOMS["rank"], Banner("a", add="all"))


def test_no_two_examples_share_a_fingerprint():
    goals = [goal for kind, goal in ATOMS.items() if kind != "share"]
    problems = [stated(goal, CONTROLS["menu"]) for goal in goals]
    problems += [stated(pr.rank("b"), control) for control in CONTROLS.values()]
    assert len(set(map(fingerprint, problems))) == len(problems)
