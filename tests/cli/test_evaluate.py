import os
import subprocess
import sys
from pathlib import Path

import pytest

import prolns
from prolns.cli import command, train
from tests.cli.inputs import QUICK, WORKSHOP
from tests.conftest import ROOT


@pytest.mark.parametrize(
    "bad",
    [
        *("--carbon-weight 1.5", "--carbon-weight nan", "--time-limit 0", "--time-limit inf", "--iterations -1"),
        *("--bound -1", "--samples 0", "--method best", "--device tpu", "--checkpoint no.pt", "--sweep 2", "--sweep x"),
        *(
            "--suite paper",
            "--sweep --carbon-weight 0.5",
            "--nonsense",
            "--destroy random",
            "--spread 0.3",
            "--simulate 1",
            "--beam 2 --samples 2",
            "--now 5",
            "--column x",
            "--every 0",
            "--method lns --destroy missing.py:cut",
            "--draft --check x.json",
            "--sweep --objective makespan",
            f"--out {WORKSHOP}",
        ),
    ],
)
def test_bad_flags_are_refused_before_any_work(evaluate, bad):
    status, output, errors = evaluate(WORKSHOP, *bad.split(" ", 1 if bad.startswith("--out") else -1))
    assert (status, output, len(errors.splitlines()), os.listdir()) == (2, "", 1, [])


def test_help_explains_every_flag_and_there_is_a_version(capsys):
    for parser in (command.make_parser(), train.make_parser()):
        actions = [action for action in parser._actions if action.dest not in ("help", "version")]
        assert [action.dest for action in actions if len(action.help or "") < 8] == []
        assert "--device" in parser.format_help()
        with pytest.raises(SystemExit):
            parser.parse_args(["--version"])
        assert prolns.__version__ in capsys.readouterr().out


def test_help_and_a_bad_flag_answer_without_torch():
    program = """
import sys
from prolns.cli import evaluate, train
for command in (evaluate, train):
    assert command.main(["--nonsense"]) == 2
    try:
        command.main(["--help"])
    except SystemExit:
        assert not {"torch", "openpyxl", "matplotlib"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True)
    assert all(group in done.stdout for group in ("--carbon-weight X", "--grid PATH", "The network:"))


def test_flags_come_out_in_the_types_of_their_fields():
    words = "--ignore a x.csv --ignore b --column a=b=minutes --set annealing.hot=0.1 --simulate 2 --breakdowns 9 1"
    parsed = command.parse(words.split())
    assert (parsed.instances, parsed.reading.ignore) == ([Path("x.csv")], ("a", "b"))
    assert (parsed.reading.column, parsed.options.parameters) == ({"a=b": "minutes"}, {"annealing.hot": 0.1})
    assert parsed.simulation.breakdowns == (9, 1)
    flags = train.make_parser().parse_args(["--policy-arg", "heads=4", "--policy-arg", "kind=a=b", "--no-compile"])
    assert vars(flags) == {"policy_args": {"heads": 4, "kind": "a=b"}, "compile": False}


OPERATORS = """import torch

def first(state, count, generator):
    print("called")
    return (torch.arange(len(state.start)) == 0).repeat(count, 1)

def broken(state, count, generator):
    return torch.zeros(2) @ torch.zeros(3)
"""


def test_operators_come_from_a_file_and_an_error_names_its_line(evaluate):
    Path("mine.py").write_text(OPERATORS)
    lns = WORKSHOP, "--method", "lns", "--iterations", 2, "--no-plots", "--destroy"
    status, output, _ = evaluate(*lns, "mine.py:first")
    assert (status, "called" in output) == (0, True)
    status, _, errors = evaluate(*lns, "mine.py:broken")
    assert (status, "mine.py, line 8, in broken: RuntimeError" in errors) == (2, True)


def test_a_fault_of_prolns_keeps_its_traceback_when_a_users_file_is_loaded(evaluate, monkeypatch):
    Path("mine.py").write_text(OPERATORS)
    monkeypatch.setattr("prolns.cli.solving.sum_up", None)
    with pytest.raises(TypeError, match="not callable"):
        evaluate(WORKSHOP, "--method", "lns", "--iterations", 1, "--no-plots", "--destroy", "mine.py:first")


def test_a_table_with_an_unknown_column_leaves_a_draft_and_an_edited_one_is_kept(evaluate):
    Path("shop.csv").write_text("job,machine,minutes,Zork\nA,Saw,5,x\n")
    status, _, errors = evaluate("shop.csv", *QUICK)
    assert (status, "shop-mapping.toml" in errors, os.listdir("results")) == (2, True, ["shop-mapping.toml"])
    Path("results/shop-mapping.toml").write_text("# edited")
    assert evaluate("shop.csv", "--draft")[0] == 0
    assert "Zork" in Path("results/shop-mapping.toml").read_text()
    assert [path.read_text() for path in Path("results").glob("earlier/*/*")] == ["# edited"]
