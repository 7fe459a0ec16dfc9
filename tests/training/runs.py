"""Helpers for the tests that make whole, brief runs."""

import pytest
import torch

from prolns.cli.train import main
from tests.conftest import BRIEF, ROOT
from tests.networks import weights_of

FLAGS = [word for name, value in BRIEF.items() for word in ("--" + name.replace("_", "-"), value)]
MY_NET = f"{ROOT}/examples/my_net.py:MyNet"
brief = pytest.mark.usefixtures("no_pictures")


def train(*arguments):
    return main([str(argument) for argument in arguments])


def same_weights(a, b):
    return torch.equal(weights_of(a / "last.pt"), weights_of(b / "last.pt"))
