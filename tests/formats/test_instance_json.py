import json
import re
from dataclasses import replace

import pytest

import prolns
from tests import truth
from tests.formats.samples import CLASSIC, FJSP, JSON, LAB, LIBRARY


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("number", [1, 2, 3])
def test_an_instance_reads_back(tmp_path, number, seed):
    shop = truth.random_shop(seed) if number == 1 else truth.odd_shop(seed, plant=number == 3)
    prolns.write_instance(shop, tmp_path / "shop")
    assert prolns.read(tmp_path / "shop") == shop
    assert json.loads((tmp_path / "shop").read_text())["format"] == 4


def test_the_power_of_single_options_reads_back(tmp_path):
    shop = truth.two_jobs()
    shop = replace(shop, jobs=(replace(shop.jobs[0], power_kw=((None, 7), (None,))),))
    prolns.write_instance(shop, tmp_path / "shop")
    assert prolns.read(tmp_path / "shop").powers(0, 0) == [60, 7]


@pytest.mark.parametrize(("document", "text"), [(LAB, FJSP), (LIBRARY, CLASSIC)], ids=["SchedulingLab", "job_shop_lib"])
def test_other_projects_json_gives_the_same_shop_as_text(read, document, text):
    assert read(json.dumps(document, indent=1)) == read(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (JSON[:-9], "line 1, column .*JSON"),
        ("[" * 100_000, "nested too deeply"),
        (JSON.replace('"due"', '"dues"'), "job 0, dues: is not a known key"),
        (JSON.replace('"due": 40', '"due": 40, "due": 4'), "'due' appears twice"),
        (JSON.replace("25", "NaN"), "job 0: operation 0, option 0, minutes: .* finite number"),
        (JSON.replace("25", "true"), "minutes: .* valid number, not True"),
        (JSON.replace("12.5", '"12.5"'), "machine 0, power_kw: .* valid number"),
        (JSON.replace('"format": 1', '"format": 5'), "format 5"),
    ],
    ids=range(8),
)
def test_bad_json_is_refused_by_place_and_cause(refusal, text, message):
    assert re.search(message, refusal(text))


def test_a_failed_write_names_the_users_file(tmp_path):
    (tmp_path / "result.json").mkdir()
    with pytest.raises(OSError, match=r"result\.json") as failure:
        prolns.write_instance(truth.two_jobs(), tmp_path / "result.json")
    assert ".tmp" not in str(failure.value)
