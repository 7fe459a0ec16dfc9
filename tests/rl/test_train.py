import re
import sys
from pathlib import Path

import pytest
import torch

from prolns.rl import ppo
from prolns.rl.config import LoopConfig
from prolns.rl.train import anneal_learning_rate, balance_shops
from tests.conftest import ROOT
from tests.training.runs import FLAGS, train


def test_the_learning_rate_falls_linearly_and_then_stays():
    config = LoopConfig(learning_rate=2.0, anneal_timesteps=100)
    optimizer = torch.optim.SGD([torch.zeros(1)])
    rates = [anneal_learning_rate(optimizer, config, steps) for steps in (0, 25, 100, 200)]
    assert rates == pytest.approx([2, 1.5, 0.06, 0.06])
    assert optimizer.param_groups[0]["lr"] == rates[-1]


def test_each_shops_advantages_are_divided_by_their_own_spread():
    """The spreads are 1 and 19, and a tenth of their mean is added to each."""
    advantage = torch.tensor([1.0, 19.0, -1.0, -19.0])
    batch = ppo.Batch({"shop_number": torch.tensor([0, 2, 0, 2])}, None, None, None, advantage, None, None)
    assert balance_shops(batch).advantage.tolist() == pytest.approx([1 / 2, 19 / 20, -1 / 2, -19 / 20])


def calls_in_the_students_map():
    """Pairs of a caller and what it calls, each as "folder/file.py: function"."""
    lines = re.search(r"```text\n(.*?)```", (ROOT / "docs/ppo.md").read_text(), re.S)[1].splitlines()
    above = {}
    for line in lines:
        indent, function = re.match(r"( *)(\S+: \S+)", line).groups()
        above[len(indent)] = function
        if indent:
            yield above[len(indent) - 2], function


def name_of(frame):
    """That of a function of prolns; None for a lambda, a comprehension, or torch's wrappers."""
    path = Path(frame.f_code.co_filename)
    if path.is_relative_to(ROOT / "prolns") and "<" not in frame.f_code.co_qualname:
        return f"{path.relative_to(ROOT / 'prolns').as_posix()}: {frame.f_code.co_qualname}"


@pytest.mark.usefixtures("no_pictures")
def test_the_students_map_of_calls_leaves_out_no_function_on_the_way(tmp_path):
    mapped = set(calls_in_the_students_map())
    names = {function.partition(": ")[2] for _, function in mapped}
    made = set()

    def note_call(frame, event, _):
        if frame.f_code.co_qualname in names:
            caller = frame.f_back
            while caller and not name_of(caller):
                caller = caller.f_back
            made.add((caller and name_of(caller), name_of(frame)))

    before = sys.gettrace()
    sys.settrace(note_call)
    try:
        assert train(*FLAGS, "--out", tmp_path) == 0
    finally:
        sys.settrace(before)
    assert len(mapped) > 20
    assert mapped <= made
