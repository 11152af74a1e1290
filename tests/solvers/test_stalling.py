from pr_models.solvers.stalling import Patience


def test_only_consecutive_stalls_exhaust_patience():
    patience = Patience(limit=2)
    for improved in (False, False, True, False, False):
        patience.record(improved)
        assert not patience.is_exhausted()
    patience.record(improved=False)
    assert patience.is_exhausted()


def test_a_gap_is_compared_with_the_least_so_far():
    patience, stalls = Patience(progress=0.9), []
    for gap in (1.0, 0.95, 2.0, 0.9, 0.5):
        patience.record_gap(gap)
        stalls.append(patience.stalls)
    assert stalls == [0, 1, 2, 3, 0]
