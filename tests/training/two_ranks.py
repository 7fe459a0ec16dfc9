"""What each rank does in the torchrun test. One launch serves several commands, as starting torch is slow."""

import sys
import weakref
from pathlib import Path

import torch

from prolns.cli import evaluate, train
from prolns.support import parallel
from prolns.training import dataset
from prolns.training import train as training
from tests.conftest import POOL_SIZE, ROOT

folder, flags = Path(sys.argv[1]), sys.argv[2:]
real_run = training.run


def run_and_tell(trainer, *arguments):
    real_run(trainer, *arguments)
    weights = torch.nn.utils.parameters_to_vector(trainer.policy.parameters())
    torch.save({"weights": weights, "times": trainer.env.state.job_ready}, folder / f"rank{parallel.rank()}.pt")


training.run, dataset.POOL_SIZE = run_and_tell, POOL_SIZE
with parallel.process_group(torch.device("cpu")):
    group = weakref.ref(torch.distributed.group.WORLD)
    assert train.main([*flags, "--total-timesteps", "1280", "--out", str(folder / "whole")]) == 0
    assert train.main([*flags, "--total-timesteps", "640", "--out", str(folder / "halves")]) == 0
    torch.distributed.barrier()
    assert train.main(["--resume", str(folder / "halves"), "--total-timesteps", "1280"]) == 0
    assert (
        evaluate.main([str(ROOT / "instances"), "--method", "rule", "--no-plots", "--out", str(folder / "results")])
        == 0
    )
assert group() is None, "the group is still alive, and its threads can abort the process as it exits"
