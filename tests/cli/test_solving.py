import csv
import json
import os
import shutil
import signal
from pathlib import Path

import pytest

import prolns
from prolns.cli import solving
from tests import truth
from tests.cli.inputs import QUICK, TIMES_ONLY, WORKSHOP
from tests.conftest import ROOT


def test_with_no_instance_it_solves_the_example_and_prints_plain_text(evaluate):
    status, output, errors = evaluate("--iterations", 2)
    assert (status, errors, "\x1b" in output) == (0, "", False)
    assert all(column in output for column in ("Carbon", "Tardiness", "Energy", "Makespan", "Time", "Proven gap"))
    endings = ["-gantt.html", "-gantt.png", "-jobs.csv", "-machines.csv", "-schedule.csv", "-trace.png", ".json"]
    assert sorted(os.listdir("results")) == [f"flow-shop{ending}" for ending in endings]
    keys = {"format", "name", "method", "seed", "carbon_weight", "baselines", "objective", "carbon_kg", "energy_kwh"}
    keys |= {"tardiness_penalty", "makespan", "seconds", "lower_bound", "gap", "schedule"}
    assert keys <= set(json.loads(Path("results/flow-shop.json").read_text()))


def test_one_bad_file_does_not_stop_the_rest(evaluate):
    Path("bad.txt").write_text("2 2\n1")
    status, output, errors = evaluate("bad.txt", "missing.txt", TIMES_ONLY, *QUICK)
    assert status == 2
    assert [line.split(":")[1].strip() for line in errors.splitlines()] == ["bad.txt", "missing.txt"]
    assert "extended with the paper's power draws" in output
    assert [path.name for path in Path("results").glob("*.json")] == ["times-only.json"]


def test_no_result_overwrites_another_or_a_users_file(evaluate):
    for path in ("a/shop.txt", "b/shop.txt", "b/shop.json", "own.json", "summary.csv", "other.txt", "other.json"):
        Path(path).parent.mkdir(exist_ok=True)
        shutil.copy(TIMES_ONLY, path)
    assert evaluate("a", "b", "own.json", "other.txt", "--out", ".", *QUICK)[0] == 0
    results = {"a-shop.json", "b-shop.json", "b-shop-2.json", "own-2.json", "other.json"}
    assert {path.name for path in Path().glob("*.json")} == results | {"own.json"}
    kept = {path.name: path.read_text() for path in (Path("own.json"), *Path().glob("earlier/*/*"))}
    assert kept == dict.fromkeys(["own.json", "other.json", "summary.csv"], TIMES_ONLY.read_text())


def test_a_sweep_writes_a_file_for_each_weight(evaluate):
    assert evaluate(WORKSHOP, "--sweep", *QUICK)[0] == 0
    weights = {path.stem.split("-w")[1] for path in Path("results").glob("*.json")}
    assert weights == {"1.0", "0.8", "0.7", "0.5", "0.3", "0.2", "0.0"}
    assert evaluate(WORKSHOP, "--sweep", 0.25, 0.75, "--method", "rule", "--out", "two")[0] == 0
    assert prolns.read_result("two/workshop-w0.25.json").carbon_weight == 0.25
    assert Path("two/workshop-trade-off.png").exists()


def test_names_are_kept_in_every_output(evaluate):
    shutil.copy(WORKSHOP, "[red]x:smile:.csv")
    assert "[red]x:smile:" in evaluate("[red]x:smile:.csv", *QUICK)[1]
    for path in (path for path in Path("results").iterdir() if not path.name.endswith("-jobs.csv")):
        assert all(name in path.read_text() for name in ("Table", "finish", "New saw"))


def test_ctrl_c_writes_the_best_schedule_so_far(evaluate, monkeypatch):
    solve_with = solving.solve_with

    def interrupted(instance, options, cancelled):
        signal.raise_signal(signal.SIGINT)
        return solve_with(instance, options, cancelled=cancelled)

    monkeypatch.setattr(solving, "solve_with", interrupted)
    assert evaluate(WORKSHOP, TIMES_ONLY, "--time-limit", 1000, "--no-plots")[0] == 130
    truth.assert_feasible(prolns.read(WORKSHOP), prolns.read_result("results/workshop.json").schedule)
    assert not Path("results/times-only.json").exists()


def test_a_week_is_planned_checked_and_planned_again(evaluate):
    week = ROOT / "examples/week"
    shop = week / "orders.csv", "--start", "2026-03-02 06:00", "--grid", week / "grid.csv"
    shop += "--shifts", week / "shifts.csv", "--changeovers", week / "colours.csv", "--pauses"
    status, output, _ = evaluate(*shop, "--downtime", week / "service.csv", *QUICK)
    assert (status, "the timing saves" in output) == (0, True)
    assert "2026-03-02 " in Path("results/orders-schedule.csv").read_text()
    for schedule in ("results/orders.json", "results/orders-schedule.csv"):
        assert evaluate(*shop, "--downtime", week / "service.csv", "--check", schedule)[0] == 0
    before = Path("results/orders.json").read_bytes()
    again = "--downtime", week / "breakdown.csv", "--previous", "results/orders.json", "--now", "2026-03-03 10:00"
    status, output, _ = evaluate(*shop, *again, *QUICK)
    assert (status, "operations moved" in output, Path("results/orders.json").read_bytes()) == (0, True, before)


@pytest.fixture
def small_suite(monkeypatch):
    """Three shops of different sizes stand in for the public files, so each is a batch of its own."""
    paths = [ROOT / "instances" / name for name in ("times-only.fjs", "workshop.csv", "flow-shop.json")]
    monkeypatch.setattr(solving, "public_files", lambda names: paths)
    return paths


def test_a_batched_suite_reads_each_file_once(evaluate, small_suite, monkeypatch):
    seen = []
    monkeypatch.setattr("prolns.cli.files.read", lambda path, *_, **__: seen.append(path) or prolns.read(path))
    assert evaluate("--suite", "behnke", "--method", "policy", "--no-plots")[0] == 0
    assert seen == small_suite


def test_the_summary_says_where_a_limit_cut_the_policy_short(evaluate):
    evaluate(ROOT / "instances", "--method", "policy", "--samples", 3, "--time-limit", 1e-6, "--no-plots")
    rows = list(csv.DictReader(Path("results/summary.csv").read_text("utf-8-sig").splitlines()))
    assert rows and all("3 samples" in row["how"] and "a quick rule" in row["how"] for row in rows)


def test_a_sweep_lists_its_front_and_says_its_hypervolume(evaluate):
    prolns.write_instance(prolns.generate("speeds:5x3", 1)[0], "shop.json")
    status, output, _ = evaluate("shop.json", "--sweep", 0.1, 0.5, 0.9, "--iterations", 1, "--no-plots")
    rows = csv.DictReader(Path("results/shop-trade-off.csv").read_text("utf-8-sig").splitlines())
    carbon, penalty = zip(*((float(row["carbon_kg"]), float(row["tardiness_penalty"])) for row in rows), strict=True)
    assert len(carbon) > 2 and carbon == tuple(sorted(set(carbon))) and penalty == tuple(sorted(set(penalty)))[::-1]
    assert status == 0 and f"points on the front: {len(carbon)}; its hypervolume is" in output


def test_an_objective_from_a_file_needs_no_bound_in_any_output(evaluate):
    code = "def last(shop, times): return times.end.amax(1)\ngoal = prolns.ScheduleCost(last) + 2 * prolns.Carbon()"
    Path("goal.py").write_text(f"import prolns\n{code}")
    Path("known.csv").write_text("file,custom\nworkshop.csv,1\ntimes-only.fjs,1\n")
    flags = "--objective", "goal.py:goal"
    status, output, errors = evaluate(WORKSHOP, TIMES_ONLY, *flags, "--iterations", 1, "--best-known", "known.csv")
    result = prolns.read_result("results/workshop.json")
    assert (status, errors, result.gap, "median" in output) == (0, "", None, False)
    assert result.terms == pytest.approx({"last": result.makespan, "carbon": 2 * result.carbon_kg})
    assert f"workshop: the objective's terms: last {result.makespan:g}, carbon" in output
    assert "last_term" in Path("results/summary.csv").read_text()
    assert evaluate(WORKSHOP, "--check", "results/workshop.json", *flags)[0] == 0
    assert evaluate(WORKSHOP, "--objective", "goal.py:last")[0] == 2


def test_the_parts_of_the_carbon_are_printed_and_a_machine_is_switched_off(evaluate):
    """The oven works for two hours at 30 kW. Its four idle hours would take 60 kWh, and a restart takes 20."""
    titles = "Job,Step,Machine,Minutes,Lag (min),Power,Intensity,Idle,Restart kWh,Building load"
    Path("oven.csv").write_text(f"{titles}\nloaf,1,oven,60,240,30,1,15,20,10\nloaf,2,oven,60,,30,1,,,\n")
    assert "oven: kg of CO2: processing 60, idling 0, restarts 20, building 60" in evaluate("oven.csv", *QUICK)[1]
    assert '"oven","switch off","","",240.0,60.0,300.0' in Path("results/oven-machines.csv").read_text()
    assert "kg of CO2:" not in evaluate("oven.csv", *QUICK, "--energy", "processing")[1]


def test_the_flags_that_say_how_a_table_is_written_hold_for_the_actuals_too(evaluate):
    Path("shop.csv").write_text("Job,Machine,Minutes\nA,Säge,60\n", "utf-8")
    Path("done.csv").write_text("Job,Machine,Start,Fertig\nA,Säge,02/03/2026 07:00,02/03/2026 08:30\n", "cp850")
    flags = "--date-order", "dmy", "--encoding", "cp850", "--column", "Fertig=end"
    status, _, errors = evaluate("shop.csv", "--start", "2026-03-02 06:00", "--actuals", "done.csv", *flags, *QUICK)
    assert (status, errors) == (0, "")
    assert prolns.read_result("results/shop.json").schedule == ((0, 0, 0, 60, 150),)
