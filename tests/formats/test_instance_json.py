import json
import pickle
import re
from dataclasses import replace
from datetime import datetime

import numpy as np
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
        (JSON[:-9], "not valid JSON: .*line 1 column"),
        ("[" * 100_000, "not valid JSON"),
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


def test_the_zone_is_stored_and_dates_follow_its_clock(tmp_path):
    shop = replace(truth.two_jobs(), start=datetime(2026, 3, 28, 6), zone="Europe/Berlin")
    prolns.write_instance(shop, tmp_path / "shop.json")
    assert prolns.read(tmp_path / "shop.json") == shop
    assert prolns.read(tmp_path / "shop.json").date_at(1440).isoformat() == "2026-03-29T07:00:00+02:00"
    with pytest.raises(prolns.InputError, match="Berln"):
        replace(shop, zone="Europe/Berln")


def test_a_null_is_no_key_and_a_whole_float_is_an_index(read):
    assert read(JSON.replace('"due"', '"release": null, "due"').replace('"machine": 0', '"machine": 0.0')) == read(JSON)


def test_numpy_numbers_are_written_as_plain_ones(tmp_path):
    job = prolns.Job(np.float32(4), ((prolns.Option(np.int64(0), np.float32(2.5)),),))
    shop = prolns.Instance((prolns.Machine(np.int64(10), 0.5),), (job,))
    prolns.write_instance(shop, tmp_path / "shop.json")
    prolns.write_result(shop, prolns.solve(shop, method="rule"), tmp_path / "result.json")
    assert prolns.read(tmp_path / "shop.json") == shop
    assert prolns.read_result(tmp_path / "result.json").schedule == ((0, 0, 0, 0, 2.5),)


@pytest.mark.parametrize(
    ("head", "energy"),
    [('"format": 3', "processing"), ('"format": 4', "total"), ('"format": 4, "energy": "processing"', "processing")],
)
def test_only_format_4_counts_all_energy_unasked(read, head, energy):
    assert read(JSON.replace('"format": 1', head)).energy == energy


def test_energy_states_and_extra_numbers_read_back(tmp_path):
    option = prolns.Option(0, 25, extra={"noise": 80})._replace(minutes=30)
    machine = prolns.Machine(12, 0.4, idle_kw=5, restart_kwh=0, restart_minutes=10, extra={"wage": 31.5})
    shop = prolns.Instance((machine,), (prolns.Job(400, ((option,),), extra={"fine": -2}),), facility_kw=20)
    prolns.write_instance(pickle.loads(pickle.dumps(shop)), tmp_path / "shop.json")
    back = prolns.read(tmp_path / "shop.json")
    assert (back, back.energy, back.operations[0][0].extra) == (shop, "total", {"noise": 80})
    with pytest.raises(prolns.InputError, match="noise"):
        prolns.Option(0, 25, extra={"noise": "loud"})
