import json
from pathlib import Path

from tests.cli.inputs import QUICK, TIMES_ONLY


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


def test_check_takes_titles_as_exports_spell_them_and_machines_from_0_or_1(evaluate):
    Path("shop.txt").write_text("1 2\n2 1 1 60 1 2 30\n")
    for first in (0, 1):
        rows = f"0,0,{first},0,1\n0,1,{first + 1},1,1.5\n"
        Path("plan.csv").write_text("Job ID,Task,Resource,Start Time (h),Finish (h)\n" + rows)
        status, output, _ = evaluate("shop.txt", "--check", "plan.csv", "--objective", "makespan")
        assert (status, " 90.00 " in output) == (0, True)
