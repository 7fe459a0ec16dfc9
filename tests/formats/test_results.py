import json
from dataclasses import replace
from datetime import datetime

import pytest

import prolns
from prolns import InputError
from tests import truth
from tests.formats.samples import AWKWARD_NAMES


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("number", [1, 2, 3])
def test_a_result_reads_back(tmp_path, number, seed):
    shop = truth.random_shop(seed) if number == 1 else truth.odd_shop(seed, plant=number == 3)
    shop = replace(shop, name=AWKWARD_NAMES[5], start=datetime(2026, 3, 2, 6) if number > 1 else None)
    result = prolns.solve(shop, method="rule", iterations=1)
    prolns.write_result(shop, result, tmp_path / "result")
    assert prolns.read_result(tmp_path / "result") == result
    assert json.loads((tmp_path / "result").read_text())["format"] == 4


def test_what_rescheduling_records_reads_back(tmp_path):
    shop = truth.odd_shop(1, plant=True)
    late = replace(shop, jobs=tuple(replace(job, release=500) for job in shop.jobs))
    result = prolns.solve(late, method="rule", iterations=1, previous=prolns.solve(shop, method="rule", iterations=1))
    prolns.write_result(late, result, tmp_path / "result")
    assert len(result.moved_from) == result.moved > 0
    assert prolns.read_result(tmp_path / "result") == result


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [("setups", [{"machine": 0}], "setup 0, .*: is missing"), ("schedule", 3, "schedule: .* valid list")],
)
def test_a_damaged_result_is_refused_by_place(tmp_path, key, value, cause):
    path = tmp_path / "result"
    prolns.write_result(truth.two_jobs(), prolns.solve(truth.two_jobs(), method="rule"), path)
    path.write_text(json.dumps(json.loads(path.read_text()) | {key: value}))
    with pytest.raises(InputError, match=cause):
        prolns.read_result(path)
