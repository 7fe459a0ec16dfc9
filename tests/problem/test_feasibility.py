import pytest

from prolns import InputError
from prolns.problem.feasibility import check
from prolns.problem.schedule import Entry
from tests import truth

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
