"""What each rank does in the torchrun test. One launch serves several commands, as starting torch is slow."""

import sys
import weakref
from pathlib import Path

import torch

from prolns.cli import evaluate, train
from prolns.support import parallel
from prolns.training import dataset
from prolns.training import train as training
from tests.conftest import ROOT, VALIDATION_SHOPS

folder, flags = Path(sys.argv[1]), sys.argv[2:]
real_run = training.run


def run_and_tell(trainer, *arguments):
    real_run(trainer, *arguments)
    weights = torch.nn.utils.parameters_to_vector(trainer.policy.parameters())
    torch.save({"weights": weights, "minutes": trainer.bank.env.shops.minutes}, folder / f"rank{parallel.rank()}.pt")


training.run, dataset.VALIDATION_SHOPS = run_and_tell, VALIDATION_SHOPS
with parallel.process_group(torch.device("cpu")):
    group = weakref.ref(torch.distributed.group.WORLD)
    assert train.main([*flags, "--total-timesteps", "128", "--out", str(folder / "whole")]) == 0
    assert train.main([*flags, "--total-timesteps", "64", "--out", str(folder / "halves")]) == 0
    torch.distributed.barrier()
    assert train.main(["--resume", str(folder / "halves"), "--total-timesteps", "128"]) == 0
    assert (
        evaluate.main([str(ROOT / "instances"), "--method", "rule", "--no-plots", "--out", str(folder / "results")])
        == 0
    )
assert group() is None, "the group is still alive, and its threads can abort the process as it exits"
