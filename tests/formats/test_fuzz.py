"""Every parser ends in a result or a short InputError. PROLNS_FUZZ=5000 gives the long form."""

import json
import os
import re
from contextlib import suppress
from datetime import datetime, time, timedelta
from random import Random

import pytest

import prolns
from prolns import InputError
from prolns.formats.results import write_schedule_csv
from prolns.formats.schedules import read_schedule
from tests.conftest import ROOT
from tests.formats import test_readers as texts
from tests.formats import test_tables as tables
from tests.formats.test_grid_files import series

ROUNDS = int(os.environ.get("PROLNS_FUZZ", 100))
JUNK = ["", "0", "1", "-1", "1.5", "1e400", "9" * 5000, "null", "true", "[]", "{}", '"', "\n", ",", ";", "é", "\0"]
JUNK += ["NaN", "#", "-", " ", ":", "1:30", "2 h", "9999-12-31 23:59-12:00", "0001-01-01", "13/13/13", "May", "²", "٣"]
STORED = ROOT / "tests/formats/format-2"
DATED = tables.with_column("Release", "4.5.2026 08:10", text=tables.with_column("Seq", 1, 1, 2, 1))
SHOPS = [
    *(texts.FJSP, texts.SHEET, texts.JSON, texts.CLASSIC, json.dumps(texts.LAB), json.dumps(texts.LIBRARY), DATED),
    "Nb of jobs\n2 3 8\nTimes\n" + texts.TAILLARD.format("Machines\n"),
    "Job,Order,Step,M1,M2 (h)\na,x,1,3,\na,x,2,-,0:30\n",
]
BESIDE = {
    "grid": series("Datetime (UTC),actual,forecast", "400,1", ",200", "100,3", first=tables.START),
    "downtime": "machine,start,end,every\nLathe,22:00,06:00,day\n*,2026-05-04 12:00,250,\n",
}


def mutants(text):
    rng = Random(text)
    for _ in range(ROUNDS):
        tokens = re.findall(r'"[^"]*"|[\w.]+|.', text, re.S)
        for _ in range(rng.randint(1, 2)):
            tokens[rng.randrange(len(tokens))] = rng.choice(JUNK + tokens[:8])
        yield "".join(tokens[: rng.choice([None, None, None, rng.randrange(len(tokens))])])


def outcomes(attempt, contents):
    found = set()
    for content in contents:
        try:
            attempt(content)
            found.add("read")
        except InputError as error:
            assert len(str(error).split(".any: ")[-1]) < 400
            found.add("refused")
    return found


@pytest.mark.parametrize("text", [*SHOPS, STORED / "instance.json"], ids=range(len(SHOPS) + 1))
def test_shops(read, text):
    contents = mutants(text if isinstance(text, str) else text.read_text())
    assert outcomes(lambda one: prolns.solve(read(one), method="rule"), contents) == {"read", "refused"}


@pytest.mark.parametrize("flag", BESIDE)
def test_grids_and_downtime(read, flag):
    def attempt(text):
        prolns.solve(read(tables.SHOP, start=tables.START, **{flag: text}), method="rule")

    assert outcomes(attempt, mutants(BESIDE[flag])) == {"read", "refused"}


def test_workbooks(read):
    rng, odd = (
        Random(0),
        [None, True, -1, 1e300, "=A1", "#N/A", datetime(2026, 5, 4), time(1), timedelta(days=2), "job"],
    )

    def books():
        for _ in range(ROUNDS // 2):
            rows = tables.typed()
            rng.choice(rows)[rng.randrange(7)] = rng.choice(odd)
            data = bytearray(tables.workbook(["A2:A3"], Plan=rows))
            data[rng.randrange(len(data))] ^= rng.choice([0, 0, 255])
            yield bytes(data)

    assert outcomes(lambda data: read(data, start=tables.START), books()) == {"read", "refused"}


def test_results_and_schedules(tmp_path):
    shop, path = prolns.read(STORED / "instance.json"), tmp_path / "result.any"
    write_schedule_csv(shop, prolns.read_result(STORED / "result.json"), path)

    def attempt(text):
        path.write_text(text)
        with suppress(InputError):
            prolns.solve(shop, method="rule", previous=path, now=3)
        with suppress(InputError):
            prolns.read_result(path)
        read_schedule(shop, path)

    for text in (path.read_text(), (STORED / "result.json").read_text()):
        assert outcomes(attempt, mutants(text)) == {"read", "refused"}
