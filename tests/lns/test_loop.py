import math

import pytest
import torch

from prolns.lns import Metropolis, RouletteWheel


def test_metropolis_accepts_a_loss_with_the_boltzmann_probability():
    gain = torch.full((100_000,), -2.0)
    allowance = Metropolis(hot=4, cold=1)(gain, 0.5, torch.Generator().manual_seed(0))
    assert float((gain + allowance > 0).float().mean()) == pytest.approx(math.exp(-2 / 2), abs=0.005)


def test_the_roulette_wheel_tries_each_operator_and_then_favours_the_one_that_gains():
    wheel, chosen = RouletteWheel(3), []
    for _ in range(2000):
        chosen.append(wheel.choose())
        wheel.update(chosen[-1], float(chosen[-1] == 1))
    assert chosen[:3] == [0, 1, 2]
    assert chosen.count(1) / len(chosen) == pytest.approx(1.05 / 1.15, abs=0.02)
