import importlib
import re
import weakref
from functools import reduce

import pytest
import torch

from prolns.rl import ppo
from prolns.rl.config import LoopConfig
from prolns.rl.train import annealed_rate, balance_shops
from prolns.training.building import new_trainer
from tests.conftest import BRIEF, ROOT
from tests.networks import Line


def test_the_learning_rate_falls_linearly_and_then_stays():
    config = LoopConfig(learning_rate=2.0, anneal_timesteps=100)
    assert [annealed_rate(config, steps) for steps in (0, 25, 100, 200)] == pytest.approx([2, 1.5, 0.06, 0.06])


def test_the_optimizer_takes_the_annealed_rate():
    trainer = new_trainer(BRIEF | {"policy": Line, "learning_rate": 0.1, "anneal_timesteps": 64}, torch.device("cpu"))
    assert [trainer.learner.optimizer.param_groups[0]["lr"] for _ in trainer.iterations()] == [0.1, 0.05]


def test_a_rollout_is_freed_before_the_next_one_is_played(monkeypatch):
    collect, earlier, alive = ppo.collect, [], []

    def watched(*arguments):
        alive.extend(table() is not None for table in earlier)
        batch = collect(*arguments)
        earlier.append(weakref.ref(batch.features["candidate"]))
        return batch

    monkeypatch.setattr(ppo, "collect", watched)
    list(new_trainer(BRIEF | {"policy": Line}, torch.device("cpu")).iterations())
    assert alive == [False]


def test_each_shops_advantages_are_divided_by_their_own_spread():
    """The spreads are 1 and 19, and a tenth of their mean is added to each."""
    advantage = torch.tensor([1.0, 19.0, -1.0, -19.0])
    batch = ppo.Batch({"shop_number": torch.tensor([0, 2, 0, 2])}, None, None, None, advantage, None, None)
    assert balance_shops(batch).advantage.tolist() == pytest.approx([1 / 2, 19 / 20, -1 / 2, -19 / 20])


def test_every_function_in_the_courses_map_exists():
    mapped = re.findall(r"^ *(\w+)/(\w+)\.py: ([\w.]+)", (ROOT / "docs/ppo.md").read_text(), re.M)
    assert len(mapped) > 15
    for folder, file, name in mapped:
        assert callable(reduce(getattr, name.split("."), importlib.import_module(f"prolns.{folder}.{file}")))
