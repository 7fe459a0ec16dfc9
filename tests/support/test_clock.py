import pytest

from prolns.support import clock
from prolns.support.clock import IterationLimit, Limit


@pytest.fixture
def time(monkeypatch):
    time = [100.0]
    monkeypatch.setattr(clock.time, "perf_counter", lambda: time[0])
    return time


def test_a_share_is_of_the_time_that_is_left(time):
    limit = Limit(10)
    time[0] += 2
    part = limit.share(0.25)
    time[0] += 2
    assert (part(), part.is_run_over(), limit()) == (True, False, False)


def test_an_iteration_that_would_overrun_is_not_begun(time):
    limit = Limit(10)
    time[0] += 8
    assert (limit.progress(3), limit.progress(8)) == (1, pytest.approx(0.9))


def test_a_cap_on_the_iterations_holds_for_both_kinds(time):
    assert Limit(10).at_most(5).progress(5) == IterationLimit(99).at_most(5).progress(5) == 1
    assert IterationLimit(2).exactly(8).progress(4) == 0.5


def test_overtime_goes_on_after_a_cancellation(time):
    limit = Limit(10, cancelled=lambda: True)
    assert (limit(), limit.overtime()()) == (True, False)
