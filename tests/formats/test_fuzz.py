"""Every parser ends in a result or a short InputError. PROLNS_FUZZ=5000 gives the long form."""

import json
import os
import re
import tomllib
from contextlib import suppress
from datetime import datetime, time, timedelta
from itertools import islice
from random import Random

import pytest

import prolns
from prolns import InputError
from prolns.formats.reader import read_schedule
from prolns.report.lists import schedule_list
from prolns.report.tables import write_csv
from tests.conftest import ROOT
from tests.formats import samples

ROUNDS = int(os.environ.get("PROLNS_FUZZ", 50))
JUNK = ["", "0", "1", "-1", "1.5", "1e400", "9" * 5000, "null", "true", "[]", "{}", '"', "\n", ",", ";", "é", "\0"]
JUNK += ["NaN", "#", "-", " ", ":", "1:30", "2 h", "9999-12-31 23:59-12:00", "0001-01-01", "13/13/13", "May", "²", "٣"]
STORED = ROOT / "tests/formats/format-2"
DATED = samples.with_column("Release", "4.5.2026 08:10", text=samples.with_column("Seq", 1, 1, 2, 1))
SHOPS = [
    *(
        samples.FJSP,
        samples.SHOP,
        samples.JSON,
        samples.CLASSIC,
        json.dumps(samples.LAB),
        json.dumps(samples.LIBRARY),
        DATED,
    ),
    "Nb of jobs\n2 3 8\nTimes\n" + samples.TAILLARD.format("Machines\n"),
    "Job,Step,Eligible machines,Time (h)\na,1,M1;M2,3\na,2,M2,0:30\n",
]
BESIDE = {
    "grid": samples.series(
        "Datetime (UTC),intensity (g/kWh),forecast (g/kWh)", "400,1", ",200", "100,3", first=samples.START
    ),
    "downtime": "machine,start,end,every\nLathe,22:00,06:00,day\n*,2026-05-04 12:00,250,\n",
    "shifts": "machine,day,start,end,shift\nLathe,Mon-Fri,6:00,14:00,early\nGrinder,2026-05-09,08:00,12:00,late\n",
}


def mutants(text):
    yield text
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
            tomllib.loads(getattr(error, "draft", ""))
            assert "\n" not in str(error)
            assert len(str(error).split(".any: ")[-1]) < 2100
            found.add("refused")
    return found


@pytest.mark.parametrize("text", [*SHOPS, STORED / "instance.json"], ids=range(len(SHOPS) + 1))
def test_a_damaged_shop_is_solved_or_refused(read, text):
    contents = mutants(text if isinstance(text, str) else text.read_text())
    assert outcomes(lambda one: prolns.solve(read(one), method="rule"), contents) == {"read", "refused"}


@pytest.mark.parametrize("flag", BESIDE)
def test_a_damaged_file_of_a_flag_is_read_or_refused(read, flag):
    def attempt(text):
        prolns.solve(read(samples.SHOP, start=samples.START, **{flag: text}), method="rule")

    assert outcomes(attempt, mutants(BESIDE[flag])) == {"read", "refused"}


def test_a_damaged_workbook_is_read_or_refused(read):
    rng, odd = (
        Random(0),
        [None, True, -1, 1e300, "=A1", "#N/A", datetime(2026, 5, 4), time(1), timedelta(days=2), "job"],
    )

    def books():
        for _ in range(ROUNDS // 3):
            rows = samples.typed(samples.SHOP)
            rng.choice(rows)[rng.randrange(7)] = rng.choice(odd)
            data = bytearray(samples.workbook({"Plan": rows}))
            data[rng.randrange(len(data))] ^= rng.choice([0, 0, 255])
            yield bytes(data)

    assert outcomes(lambda data: read(data, start=samples.START), books()) == {"read", "refused"}


def test_a_damaged_result_or_schedule_is_read_or_refused(tmp_path):
    shop, path = prolns.read(STORED / "instance.json"), tmp_path / "result.any"
    write_csv(path, schedule_list(shop, prolns.read_result(STORED / "result.json")))

    def attempt(text):
        path.write_text(text)
        with suppress(InputError):
            prolns.solve(shop, method="rule", previous=path, now=3)
        with suppress(InputError):
            prolns.read_result(path)
        read_schedule(shop, path)

    for text in (path.read_text(), (STORED / "result.json").read_text()):
        assert outcomes(attempt, mutants(text)) == {"read", "refused"}


def test_damaged_sheets_of_a_plant_are_read_or_refused(read):
    sheets = {
        "Orders": "Order,Product,Qty,Due\nS1,Knob,2,2026-05-07\nS2,Knob,3,2026-05-08\nS3,Rod,1,-",
        "Routing": "Product,Step,Machine,Minutes per piece,Alternative,Family\nKnob,1,L2,2,,Knob\nRod,1,Saw,3,L1,Rod",
        "Machines": "Machine,Copies\nL1,1\nL2,2\nSaw,1",
        "Roster": "Machine,Date,From,To\nSaw,2026-05-06,06:00,14:00\nL2,2026-05-07,22:00,06:00",
        "Changeovers": "From,Knob,Rod\nKnob,0,5\nRod,7,0",
    }
    damaged = ({**sheets, name: text} for name in sheets for text in islice(mutants(sheets[name]), ROUNDS // 8))
    books = ({name: text.replace("\0", "") for name, text in book.items()} for book in damaged)
    assert outcomes(lambda book: read(book, start=samples.START), books) == {"read", "refused"}


def test_a_damaged_mapping_is_read_or_refused(mapped):
    text = (
        'start = "2026-03-27 06:00"\nzone = "Europe/Berlin"\n[[table]]\nkind = "operations"\nfile = "a.csv"\n'
        "keep = { due = [90] }\nvalues = { power = { 6 = 7.5 } }\nconstants = { weight = 2 }\n"
        'columns = { due = "due (h)", job = ["job", "product"] }\n'
    )
    assert outcomes(lambda one: mapped(one, a=samples.SHOP), mutants(text)) == {"read", "refused"}
