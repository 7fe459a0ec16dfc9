import pytest

import prolns
from prolns import InputError
from tests import truth
from tests.conftest import ROOT


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"timelimit": 1}, "'time_limit'"),
        ({"method": "x"}, "should be .full"),
        ({"carbon_weight": 2}, "less than or equal to 1"),
        ({"seed": 0.5}, "integer"),
        ({"now": 5}, "needs previous"),
    ],
)
def test_a_bad_option_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        prolns.solve(truth.two_jobs(), **options)


def test_instance_seed_is_an_option_too():
    path = ROOT / "instances/times-only.fjs"
    by_option, by_read = (
        prolns.solve(prolns.read(path), method="rule", instance_seed=7),
        prolns.solve(prolns.read(path, 7), method="rule"),
    )
    assert by_option.carbon_kg == by_read.carbon_kg != prolns.solve(prolns.read(path), method="rule").carbon_kg
