import pytest

import prolns
from prolns import InputError
from prolns.problem.feasibility import check
from prolns.problem.schedule import Entry
from tests import truth
from tests.solver.shops import paint_shop

GOOD = (Entry(0, 0, 0, 5, 9), Entry(0, 1, 1, 9, 12), Entry(1, 0, 0, 0, 5))


@pytest.mark.parametrize(
    ("schedule", "cause"),
    [
        (GOOD[:2], "is not scheduled"),
        ((*GOOD, GOOD[0]), "twice"),
        ((*GOOD, Entry(2, 0, 0, 20, 21)), "not in the instance"),
        ((*GOOD[:2], Entry(1, 0, 1, 0, 5)), "cannot run on machine 1"),
        ((*GOOD[:2], Entry(1, 0, 0, 0, 4)), "takes 5 minutes"),
        ((*GOOD[:2], Entry(1, 0, 0, float("nan"), 5)), "takes 5 minutes"),
        ((*GOOD[:2], Entry(1, 0, 0, -1, 4)), "before its job is ready"),
        ((GOOD[0], Entry(0, 1, 1, 8, 11), GOOD[2]), "before its job is ready"),
        ((*GOOD[:2], Entry(1, 0, 0, 1, 6)), "overlap"),
    ],
)
def test_check_names_the_broken_rule(schedule, cause):
    check(truth.two_jobs(), GOOD)
    with pytest.raises(InputError, match=cause):
        check(truth.two_jobs(), schedule)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([(22, 57), (88, 102), (0, 5)], "no 10 minutes to change from white to black"),
        ([(23, 58), (87, 101), (0, 5)], "before its job is ready at 88"),
        ([(23, 48), (88, 102), (0, 5)], "takes 25 minutes"),
    ],
)
def test_the_check_names_a_broken_changeover_lag_or_pause(rows, cause):
    good = prolns.solve(paint_shop(), method="rule").schedule
    with pytest.raises(prolns.InputError, match=cause):
        check(
            paint_shop(),
            tuple(row._replace(start=start, end=end) for row, (start, end) in zip(good, rows, strict=True)),
        )
