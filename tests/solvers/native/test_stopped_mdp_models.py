"""A native model whose solver was stopped gives no made-up policy."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pr_models as pr


@pytest.fixture
def mdp():
    random = np.random.default_rng(0)
    return pr.MDP(random.dirichlet(np.full(12, 0.2), (3, 12)), random.random((12, 3)))


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("criterion", [{}, {"discount": 0.9}, {"horizon": 3}], ids=str)
def test_cvxpy_after_a_time_out(mdp, caplog, whole, criterion):
    model = pr.to_cvxpy(mdp, whole=whole, **criterion)
    model.solve(solver="HIGHS", time_limit=0.0, presolve="off")
    assert model.status == "user_limit"
    with pytest.raises(pr.NoStrategyError, match="out of time"):
        model.policy()
    model.solve(solver="HIGHS", warm_start=False)
    assert model.policy().sum(axis=-1) == pytest.approx(1)
    assert not caplog.text


@pytest.mark.parametrize(
    ("whole", "value"), [(False, 0.0), (True, 0.0), (True, 0.3), (True, 1.0), (False, np.inf)]
)
def test_pyomo_with_values_that_are_no_policy(mdp, whole, value):
    model = pr.to_pyomo(mdp, discount=0.9, whole=whole)
    for variable in model.component_data_objects(pyo.Var):
        variable.set_value(value, skip_validation=True)
    with pytest.raises(pr.NoStrategyError, match="out of time"):
        model.policy()


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_an_iterate_that_is_no_flow_gives_a_warning(mdp, caplog):
    model = pr.to_cvxpy(mdp, discount=0.9)
    model.solve(solver="SCS", max_iters=3)
    assert model.policy().sum(axis=-1) == pytest.approx(1)
    assert "break the flow equations" in caplog.text
