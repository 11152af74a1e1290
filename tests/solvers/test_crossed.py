import pytest
from conftest import seeds
from crossed.judge import judge


@pytest.mark.parametrize("seed", seeds(168))
def test_no_claim_is_false_when_the_options_are_crossed(seed):
    """Three times each objective with each kind of constraint."""
    method, ending = judge(seed)
    assert ending != "none found" or method not in ("auto", "milp")
