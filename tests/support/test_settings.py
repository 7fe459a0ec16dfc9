from dataclasses import dataclass

import numpy as np
import pytest

from prolns import InputError
from prolns.support.settings import Count, Settings, Share, checked, checked_value


@dataclass(frozen=True)
class Example(Settings):
    n_steps: Count = 1
    share: Share | None = None

    def __post_init__(self):
        if self.share and self.n_steps == 2:
            raise InputError("not together")


def test_numpys_numbers_become_pythons():
    settings = checked(Example, {"n_steps": np.int64(3), "share": np.float32(0.5)})
    assert [(value, type(value)) for value in vars(settings).values()] == [(3, int), (0.5, float)]


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"n_steps": 0}, "^--n-steps: .* 1, not 0$"),
        ({"n_steps": True}, "^--n-steps: .*integer, not True$"),
        ({"share": float("nan")}, "^--share: .*not nan$"),
        ({"n_steps": 2, "share": 1}, "^not together$"),
    ],
)
def test_a_bad_value_is_refused_by_its_flag(values, message):
    with pytest.raises(InputError, match=message):
        checked(Example, values)


def test_a_single_value_is_refused_by_its_name():
    with pytest.raises(InputError, match=r"^weight: .*not 2$"):
        checked_value("weight", Share, 2)
