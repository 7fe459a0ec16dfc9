import json
import os
from dataclasses import replace
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from prolns.cli.outputs import Outputs
from prolns.report.lists import summary_list
from tests.report.shops import after_a_breakdown

FILES = {
    "a.json",
    "a-schedule.csv",
    "a-jobs.csv",
    "a-machines.csv",
    "a-moved.csv",
    "a-gantt.png",
    "a-gantt.html",
    "summary.csv",
}


@pytest.fixture
def write_all(tmp_path, monkeypatch):
    monkeypatch.setattr("prolns.report.gantt.gantt_chart", lambda *_: Figure((1, 1)).add_subplot().figure)

    def write(shop, result):
        outputs = Outputs(tmp_path, [Path("a.txt")], None, plots=True)
        stem = outputs.stems[Path("a.txt")]
        outputs.write(shop, stem, result)
        outputs.plot(shop, stem, {stem: result})
        outputs.write_list("summary", summary_list({stem: result}))
        return set(os.listdir(tmp_path))

    return write


def test_a_second_run_replaces_its_own_files(write_all):
    assert write_all(*after_a_breakdown()) == write_all(*after_a_breakdown()) == FILES


def test_somebody_elses_json_with_the_keys_of_a_result_is_kept(write_all, tmp_path):
    theirs = json.dumps({"format": 1, "name": "a", "method": "cp-sat", "schedule": []}, indent=1)
    (tmp_path / "a.json").write_text(theirs)
    assert "a-2.json" in write_all(*after_a_breakdown())
    assert (tmp_path / "a.json").read_text() == theirs


def test_somebody_elses_lists_and_charts_are_kept_and_ours_get_a_number(write_all, tmp_path, capsys):
    Figure((1, 1)).savefig(tmp_path / "a-gantt.png")
    for name in FILES - {"a.json", "a-gantt.png"}:
        (tmp_path / name).write_text("file,name,method,job,operation,machine,start,end,due,minutes_late\n")
    theirs = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert write_all(*after_a_breakdown()) == FILES | {name.replace(".", "-2.") for name in FILES - {"a.json"}}
    assert {path: path.read_bytes() for path in theirs} == theirs
    assert "the new one is a-gantt-2.png" in capsys.readouterr().out


def test_a_list_that_was_saved_again_with_a_remark_is_kept(write_all, tmp_path):
    write_all(*after_a_breakdown())
    path = tmp_path / "a-jobs.csv"
    path.write_bytes(path.read_bytes().replace(b"due_date", b"due_date,remark"))
    assert write_all(*after_a_breakdown()) == FILES | {"a-jobs-2.csv"}


def test_the_list_of_what_moved_goes_with_the_result_that_it_was_for(write_all):
    shop, result = after_a_breakdown()
    write_all(shop, result)
    assert write_all(shop, replace(result, moved_from=None)) == FILES - {"a-moved.csv"}
