"""The files that earlier releases wrote. They never change, and every later version must open them."""

from dataclasses import replace
from datetime import datetime

import pytest

import prolns
from prolns.policies import checkpoint
from prolns.problem.schedule import Actual
from tests import truth
from tests.conftest import ROOT

STORED = ROOT / "tests/formats/format-1"


def dated_shop(seed):
    shop = truth.calendar_shop(seed, 4, 3, 3)
    jobs = [job if any(map(any, job.power_kw)) else replace(job, power_kw=None) for job in shop.jobs]
    return replace(
        shop, jobs=tuple(jobs), start=datetime.fromisoformat("2026-03-02T06:00+01:00"[: 16 + 6 * (seed % 4 > 0)])
    )


def test_files_of_format_1_still_open():
    shop, result = prolns.read(STORED / "instance.json"), prolns.read_result(STORED / "result.json")
    assert shop == truth.two_jobs()
    assert result.objective == pytest.approx(truth.value(shop, result.schedule))
    assert checkpoint.load(STORED / "last.pt")["steps"] == 32
    truth.assert_feasible(shop, prolns.solve(shop, method="policy", checkpoint=STORED / "last.pt").schedule)


def test_files_of_format_2_still_open():
    stored = STORED.with_name("format-2")
    shop, result = prolns.read(stored / "instance.json"), prolns.read_result(stored / "result.json")
    assert replace(shop, start=None) == replace(dated_shop(2), start=None)
    assert (shop.start.isoformat(), result.start, result.now) == ("2026-03-02T06:00:00+01:00", shop.start, 2)
    assert result.objective == pytest.approx(truth.value(shop, result.schedule))
    assert checkpoint.load(stored / "last.pt")["design"]["width"] == 8
    again = prolns.solve(shop, method="policy", checkpoint=stored / "last.pt", previous=stored / "result.json", now=2)
    truth.assert_feasible(shop, again.schedule)


def test_files_of_format_3_still_open():
    stored = STORED.with_name("format-3")
    shop, result = prolns.read(stored / "instance.json"), prolns.read_result(stored / "result.json")
    assert (shop.machines[0].changeovers["black"], shop.machines[0].pauses, shop.jobs[0].lags) == (
        {"white": 60},
        True,
        (30,),
    )
    assert (result.changeovers, result.changeover_minutes, result.makespan) == (1, 10, 102)
    assert checkpoint.load(stored / "last.pt")["design"] == {"width": 4, "depth": 1}
    truth.assert_feasible(shop, prolns.solve(shop, method="policy", checkpoint=stored / "last.pt").schedule)


def test_files_of_format_4_still_open():
    stored = STORED.with_name("format-4")
    shop, result = prolns.read(stored / "instance.json"), prolns.read_result(stored / "result.json")
    assert (shop.zone, shop.facility_kw, shop.machines[0].restart_kwh) == ("Europe/Berlin", 6, 20)
    assert (shop.jobs[0].extra, shop.operations[0][0].extra) == ({"fine": 5}, {"noise": 80})
    assert result.carbon_parts == {"processing": 65, "idling": 0, "restarts": 10, "building": 18}
    assert (result.switched_off, result.margin, type(result.schedule[0])) == (((0, 70, 300),), 10, Actual)
    saved = checkpoint.load(stored / "last.pt")
    assert (saved["steps"], saved["settings"]["objective"]) == (32, "flow-time")
    truth.assert_feasible(shop, prolns.solve(shop, method="policy", checkpoint=stored / "last.pt").schedule)
