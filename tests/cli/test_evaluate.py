import json
import os
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import prolns
from prolns.cli import evaluate as evaluate_command
from prolns.cli import solving as command
from prolns.cli import train
from tests import truth
from tests.conftest import ROOT

QUICK = ("--method", "rule", "--no-plots")
WORKSHOP, TIMES_ONLY = ROOT / "instances/workshop.csv", ROOT / "instances/times-only.fjs"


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
    assert Path("results/summary.csv").exists()


def test_no_result_overwrites_another_or_a_users_file(evaluate):
    for path in ("a/shop.txt", "b/shop.txt", "b/shop.json", "own.json", "summary.csv", "other.txt", "other.json"):
        Path(path).parent.mkdir(exist_ok=True)
        shutil.copy(TIMES_ONLY, path)
    assert evaluate("a", "b", "own.json", "other.txt", "--out", ".", *QUICK)[0] == 0
    results = {"a-shop.json", "b-shop.json", "b-shop-2.json", "own-2.json", "other-2.json"}
    assert {path.name for path in Path().glob("*.json")} == results | {"own.json", "other.json"}
    assert all(Path(path).read_text() == TIMES_ONLY.read_text() for path in ("own.json", "other.json", "summary.csv"))


@pytest.mark.parametrize(
    "bad",
    [
        *("--carbon-weight 1.5", "--carbon-weight nan", "--time-limit 0", "--time-limit inf", "--iterations -1"),
        *("--bound -1", "--samples 0", "--method best", "--device tpu", "--checkpoint no.pt", "--sweep 2", "--sweep x"),
        *(
            "--suite paper",
            "--sweep --carbon-weight 0.5",
            "--nonsense",
            "--set annealing.warm=1",
            "--destroy random",
            "--spread 0.3",
            "--simulate 1",
            "--beam 2 --samples 2",
            "--now 5",
            "--column x",
            "--sweep --objective makespan",
            f"--out {WORKSHOP}",
        ),
    ],
)
def test_bad_flags_are_refused_before_any_work(evaluate, bad):
    status, output, errors = evaluate(WORKSHOP, *bad.split(" ", 1 if bad.startswith("--out") else -1))
    assert (status, output, len(errors.splitlines()), os.listdir()) == (2, "", 1, [])


def test_a_sweep_writes_a_file_for_each_weight(evaluate):
    assert evaluate(WORKSHOP, "--sweep", *QUICK)[0] == 0
    weights = {path.stem.split("-w")[1] for path in Path("results").glob("*.json")}
    assert weights == {"1.0", "0.8", "0.7", "0.5", "0.3", "0.2", "0.0"}
    assert evaluate("--sweep", "0.25,0.75", WORKSHOP, "--method", "rule", "--out", "two")[0] == 0
    assert prolns.read_result("two/workshop-w0.25.json").carbon_weight == 0.25
    assert Path("two/workshop-trade-off.png").exists()


def test_names_are_kept_in_every_output(evaluate):
    shutil.copy(WORKSHOP, "[red]x:smile:.csv")
    assert "[red]x:smile:" in evaluate("[red]x:smile:.csv", *QUICK)[1]
    for path in (path for path in Path("results").iterdir() if not path.name.endswith("-jobs.csv")):
        assert all(name in path.read_text() for name in ("Table", "finish", "New saw"))


def test_check_verifies_and_scores_anyones_schedule(evaluate):
    evaluate(TIMES_ONLY, "--instance-seed", 5, "--carbon-weight", 0.3, *QUICK)
    result = json.loads(Path("results/times-only.json").read_text())
    as_csv = ["results/times-only-schedule.csv", "--instance-seed", 5, "--carbon-weight", 0.3]
    for arguments in (["results/times-only.json"], as_csv):
        status, output, _ = evaluate(TIMES_ONLY, "--check", *arguments)
        assert (status, f"{result['objective']:.6f}" in output) == (0, True)
    for wrong, cause in (
        ({"carbon_kg": 1}, "its carbon_kg is"),
        ({"schedule": result["schedule"][1:]}, "not scheduled"),
    ):
        Path("wrong.json").write_text(json.dumps(result | wrong))
        status, _, errors = evaluate(TIMES_ONLY, "--check", "wrong.json")
        assert (status, cause in errors) == (2, True)


def test_ctrl_c_writes_the_best_schedule_so_far(evaluate, monkeypatch):
    solve_with = command.solve_with

    def interrupted(instance, options, listener, cancelled):
        return solve_with(instance, options, lambda *_: cancelled() or signal.raise_signal(signal.SIGINT), cancelled)

    monkeypatch.setattr(command, "solve_with", interrupted)
    assert evaluate(WORKSHOP, TIMES_ONLY, "--time-limit", 1000, "--no-plots")[0] == 130
    truth.assert_feasible(prolns.read(WORKSHOP), prolns.read_result("results/workshop.json").schedule)
    assert not Path("results/times-only.json").exists()


def test_help_explains_every_flag_and_there_is_a_version(capsys):
    for parser in (evaluate_command.make_parser(), train.make_parser()):
        actions = [action for action in parser._actions if action.dest not in ("help", "version")]
        assert [action.dest for action in actions if len(action.help or "") < 8] == []
        assert "--device" in parser.format_help()
        with pytest.raises(SystemExit):
            parser.parse_args(["--version"])
        assert prolns.__version__ in capsys.readouterr().out


def test_the_paper_suite_prints_the_papers_rows_beside_ours(evaluate, public_data):
    status, output, _ = evaluate("--suite", "paper", *QUICK)
    assert (status, output.count("\n  paper "), "1499.46" in output) == (0, 15, True)
    assert prolns.read_result("results/med04_5.json").baselines == prolns.Baselines(2005.0144, 2878.902)


def test_help_and_a_bad_flag_answer_without_torch():
    program = """
import sys
from prolns.cli import evaluate, train
for command in (evaluate, train):
    assert command.main(["--nonsense"]) == 2
    try:
        command.main(["--help"])
    except SystemExit:
        assert "torch" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True)
    assert all(group in done.stdout for group in ("what to minimise:", "reading a file:", "The network:"))


def test_a_week_is_planned_checked_and_planned_again(evaluate):
    week = ROOT / "examples/week"
    shop = week / "orders.csv", "--start", "2026-03-02 06:00", "--grid", week / "grid.csv"
    shop += "--shifts", week / "shifts.csv", "--changeovers", week / "colours.csv", "--pauses"
    status, output, _ = evaluate(*shop, "--downtime", week / "service.csv", *QUICK)
    assert (status, "the timing saves" in output, "orders.csv: grid grid.csv: minute 0" in output) == (0, True, True)
    assert "2026-03-02 " in Path("results/orders-schedule.csv").read_text()
    for schedule in ("results/orders.json", "results/orders-schedule.csv"):
        assert evaluate(*shop, "--downtime", week / "service.csv", "--check", schedule)[0] == 0
    before = Path("results/orders.json").read_bytes()
    again = "--downtime", week / "breakdown.csv", "--previous", "results/orders.json", "--now", "2026-03-03 10:00"
    status, output, _ = evaluate(*shop, *again, *QUICK)
    assert (status, "operations moved" in output, Path("results/orders.json").read_bytes()) == (0, True, before)


def test_check_takes_titles_as_exports_spell_them_and_machines_from_0_or_1(evaluate):
    Path("shop.txt").write_text("1 2\n2 1 1 60 1 2 30\n")
    for first in (0, 1):
        rows = f"0,0,{first},0,1\n0,1,{first + 1},1,1.5\n"
        Path("plan.csv").write_text("Job ID,Task,Resource,Start Time (h),Finish (h)\n" + rows)
        status, output, _ = evaluate("shop.txt", "--check", "plan.csv", "--objective", "makespan")
        assert (status, " 90.00 " in output) == (0, True)
