import os
import subprocess
import sys

import pytest

import prolns
from prolns.cli import evaluate as evaluate_command
from prolns.cli import train
from tests.cli.inputs import WORKSHOP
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


def test_help_explains_every_flag_and_there_is_a_version(capsys):
    for parser in (evaluate_command.make_parser(), train.make_parser()):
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
        assert "torch" not in sys.modules
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True, check=True)
    assert all(group in done.stdout for group in ("what to minimise:", "reading a file:", "The network:"))
