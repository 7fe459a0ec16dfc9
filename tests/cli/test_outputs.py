"""Nothing in --out is lost, or left stale."""

import os
import shutil
from pathlib import Path

from tests.cli.inputs import QUICK, TIMES_ONLY, WORKSHOP

PLAIN = {"workshop.json", "workshop-schedule.csv", "workshop-jobs.csv", "workshop-machines.csv"}


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def test_all_files_of_an_earlier_result_move_together(evaluate):
    evaluate(WORKSHOP, "--method", "rule", "--simulate", 2, "--bound", 0)
    before = contents("results")
    assert {"workshop-gantt.html", "workshop-simulation.png", "workshop-on-time.csv"} < set(before)
    Path("results/notes.txt").write_text("mine")
    _, output, _ = evaluate(WORKSHOP, *QUICK)
    (earlier,) = Path("results/earlier").iterdir()
    assert (contents(earlier), str(earlier) in output) == (before, True)
    assert set(contents("results")) == PLAIN | {"notes.txt"}


def test_each_run_has_its_own_earlier_folder(evaluate):
    for _ in range(3):
        evaluate(WORKSHOP, *QUICK)
    assert [set(contents(folder)) for folder in Path("results/earlier").iterdir()] == [PLAIN, PLAIN]


def test_an_input_stays_with_its_lists_and_the_output_gets_a_number(evaluate):
    evaluate(WORKSHOP, *QUICK)
    before = contents("results")
    assert evaluate(WORKSHOP, "--previous", "results/workshop.json", *QUICK)[0] == 0
    assert before.items() < contents("results").items()
    assert {"workshop-2.json", "workshop-2-moved.csv"} < set(contents("results"))


def test_a_file_that_a_mapping_names_is_an_input(evaluate):
    shutil.copy(WORKSHOP, "plant-jobs.csv")
    Path("plant.toml").write_text('[[table]]\nkind = "operations"\nfile = "plant-jobs.csv"\n')
    assert evaluate("plant.toml", "--out", ".", *QUICK)[0] == 0
    assert (Path("plant-jobs.csv").read_bytes(), Path("plant-2.json").exists()) == (WORKSHOP.read_bytes(), True)


def test_a_run_that_fails_moves_nothing(evaluate):
    evaluate(WORKSHOP, *QUICK)
    Path("workshop.csv").write_text("")
    assert (evaluate("workshop.csv", *QUICK)[0], set(os.listdir("results"))) == (2, PLAIN)


def test_a_sweep_replaces_a_sweep_at_other_weights_but_not_a_single_result(evaluate):
    for flags in ([], ["--sweep", 0.1, 0.2], ["--sweep", 0.3, 0.4]):
        evaluate(WORKSHOP, *QUICK, *flags)
    assert {path.stem for path in Path("results").glob("*.json")} == {"workshop", "workshop-w0.3", "workshop-w0.4"}


def test_a_summary_goes_with_any_result_that_it_lists(evaluate):
    evaluate(WORKSHOP, TIMES_ONLY, *QUICK)
    evaluate(WORKSHOP, *QUICK)
    assert [path.parent.parent.name for path in Path("results").rglob("summary.csv")] == ["earlier"]


def test_a_simulation_plays_the_plan_that_it_is_given(evaluate):
    evaluate(WORKSHOP, *QUICK, "--out", "monday")
    assert evaluate(WORKSHOP, "--simulate", 2, "--bound", 0, "--previous", "monday/workshop.json", "--no-plots")[0] == 0
    assert set(contents("results")) == {"workshop-simulation.csv", "workshop-simulation.tex", "workshop-on-time.csv"}
    before = contents("results")
    assert evaluate(WORKSHOP, "--simulate", 2, "--previous", TIMES_ONLY)[0] == 2
    assert contents("results") == before


def test_two_tables_of_one_name_each_keep_their_draft(evaluate):
    for folder in map(Path, "ab"):
        folder.mkdir()
        (folder / "shop.csv").write_text("job,machine,minutes,Zork\nA,Saw,5,x\n")
    assert evaluate("a", "b", *QUICK)[0] == 2
    assert set(os.listdir("results")) == {"shop-mapping.toml", "shop-mapping-2.toml"}
