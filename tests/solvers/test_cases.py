"""The paper's examples, and real crawls with answers from an independent implementation."""

import pytest

import pr_models as pr


@pytest.mark.parametrize("method", ["lp", "value-iteration", "policy-iteration"])
def test_the_papers_examples(nine, method):
    added = {(c.source, c.target, c.action) for c in pr.solve(nine, method).changes}
    assert added == {(s, t, "add") for s, t in ("12", "31", "32", "41", "42", "43")}
    two = pr.solve(pr.instances.load("two-pages"), method)
    assert two.value == pytest.approx(5.6625, rel=1e-12)
    assert two.bias == pytest.approx([39.73, 35.77], abs=0.005)


def test_coupling_leaves_no_master_page():
    solution = pr.solve(pr.instances.load("two-pages-coupled"))
    assert solution.rank == pytest.approx([0.5, 0.5])
    assert solution.constraints["order"].price == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *((name, "lp") for name in ("nine-pages", "two-pages", "two-pages-coupled")),
        *((f"hollins-{kind}", "lp") for kind in ("links", "weights", "coupled")),
        *((name, "value-iteration") for name in ("nine-pages", "two-pages")),
        *((f"hollins-{kind}", "value-iteration") for kind in ("links", "weights")),
    ],
)
def test_shared_cases(shared, expected, name, method):
    problem, known = pr.read_problem(shared / "cases" / f"{name}.toml"), expected[name]
    solution = pr.solve(problem, method, relax="relaxed_optimum" in known)
    optimum = known.get("optimum", known.get("relaxed_optimum"))
    assert (solution.status, solution.value) == ("optimal", pytest.approx(optimum, rel=1e-7))
    assert solution.baseline == pytest.approx(known["baseline"], rel=1e-7)
