import csv
from dataclasses import replace
from random import Random

import pytest

import prolns
from prolns.files import atomic_write
from prolns.formats.results import read_schedule, write_schedule_csv, write_summary_csv
from prolns.rl import checkpoint
from tests import truth
from tests.conftest import ROOT

NAMES = ["=1+1", "+x", "-2", "@a", "'q", 'a,"b";c', "line\nbreak", "$\\frac$", "機械", "007", "[red]"]
STORED = ROOT / "tests/formats/format-1"


def named_shop(seed):
    rng, shop = Random(seed), truth.random_shop(seed, 5, 3, 4)
    machines = [replace(machine, name=name) for machine, name in zip(shop.machines, rng.sample(NAMES, 4), strict=False)]
    jobs = [
        replace(job, name=name, operation_names=tuple(rng.sample(NAMES, len(job.operations))))
        for job, name in zip(shop.jobs, rng.sample(NAMES, 5), strict=False)
    ]
    return replace(
        shop, name=rng.choice(NAMES), machines=tuple(machines), jobs=tuple(jobs), baselines=prolns.Baselines(2, 0.3)
    )


@pytest.mark.parametrize("seed", range(30))
def test_what_is_written_reads_back(seed, tmp_path):
    shop, path = named_shop(seed) if seed % 2 else truth.random_shop(seed, 5, 3, 4), tmp_path / "file"
    result = prolns.solve(shop, method="rule")
    prolns.write_instance(shop, path)
    assert prolns.read(path) == shop
    prolns.write_result(shop, result, path)
    assert prolns.read_result(path) == result
    write_schedule_csv(shop, result, path)
    assert read_schedule(shop, path)[0] == result.schedule
    write_summary_csv({"stem": result}, path)
    with path.open(encoding="utf-8-sig", newline="") as file:
        (row,) = csv.DictReader(file)
    assert (row["name"].removeprefix("'"), float(row["objective"])) == (shop.name, result.objective)


def test_no_name_in_a_csv_can_run_as_a_formula(tmp_path):
    shop = named_shop(1)
    shop = replace(shop, jobs=tuple(replace(shop.jobs[0], name=name) for name in NAMES))
    write_schedule_csv(shop, prolns.solve(shop, method="rule"), tmp_path / "s.csv")
    with (tmp_path / "s.csv").open(encoding="utf-8-sig", newline="") as file:
        names = {cell for row in csv.reader(file) for cell in row[:3]}
    assert "'=1+1" in names
    assert not any(name.startswith(tuple("=+-@")) for name in names)


def test_a_failed_write_leaves_the_old_file_and_no_litter(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic_write(tmp_path / "a") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_files_of_format_1_still_open():
    """The stored files never change: every later version must open them."""
    shop, result = prolns.read(STORED / "instance.json"), prolns.read_result(STORED / "result.json")
    assert shop == truth.two_jobs()
    assert result.objective == pytest.approx(truth.value(shop, result.schedule))
    assert checkpoint.load(STORED / "last.pt")["steps"] == 32
    truth.assert_feasible(shop, prolns.solve(shop, method="policy", checkpoint=STORED / "last.pt").schedule)
