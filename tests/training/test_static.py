"""The compiled steps against the eager ones. Graphs are traced, but no kernels are built, as that takes minutes."""

import contextlib
from types import SimpleNamespace

import pytest
import torch
from torch._dynamo.testing import CompileCounterWithBackend

from prolns.policies.loading import BUILT_IN, make_policy
from prolns.rl import ppo
from prolns.support.errors import InputWarning
from prolns.training import acceleration as static
from prolns.training import dataset
from prolns.training.settings import settings_for
from prolns.training.trainer import Trainer

CPU = torch.device("cpu")


def trainer_for(name, shops="small"):
    given = {"shops": shops, "objective": "both", "n_envs": 4, "n_steps": 4, "batch_size": 16, "compile": True}
    settings = settings_for(name, given)
    return Trainer(make_policy(name), settings, dataset.ShopSource(settings), CPU)


@pytest.mark.parametrize("name", BUILT_IN)
def test_each_step_is_one_graph_for_all_pools_and_agrees_with_the_eager_one(name):
    trainer, counter = trainer_for(name), CompileCounterWithBackend("eager")
    policy, settings, batches = trainer.policy, trainer.settings, []
    play, loss_of = static.Compiled(ppo.play, counter), static.Compiled(ppo.ppo_loss, counter)
    for pool, step in ((1, play), (2, play), (3, play), (3, ppo.play)):
        torch.manual_seed(pool)
        trainer._open_pool(pool)
        batches.append(ppo.collect(policy, trainer.env, settings, step))
    assert torch.equal(batches[-1].action, batches[-2].action)
    torch.testing.assert_close(batches[-1].target, batches[-2].target)

    found = []
    for batch, function in zip(batches[1:], (loss_of, loss_of, ppo.ppo_loss), strict=True):
        loss, _ = function(policy, batch.take(torch.arange(16)), settings)
        found.append((loss, *torch.autograd.grad(loss, list(policy.parameters()))))
    torch.testing.assert_close(found[-1], found[-2])
    assert (counter.frame_count, play.function is play.eager, loss_of.function is loss_of.eager) == (2, False, False)


def test_if_compiling_fails_one_line_says_so_and_the_run_goes_on():
    def broken(graph, inputs):
        raise RuntimeError("no compiler")

    with pytest.warns(InputWarning, match="goes on eagerly .*no compiler") as heard:
        step = static.Compiled(ppo.relative_to_group, broken)
        assert [step(torch.tensor([1.0, 3.0]), 2).tolist() for _ in range(2)] == [[-1, 1]] * 2
    assert len(heard) == 1


@pytest.mark.parametrize("fails", [False, True])
def test_a_recorded_step_runs_once_for_each_call_on_that_calls_inputs(monkeypatch, fails):
    """A stand-in for CUDA graphs: what is recorded does not run, and a replay repeats it on the same tensors."""
    total, tape = torch.zeros(2), []

    def add(owner, x):
        if tape == ["recording"]:
            if fails:
                raise RuntimeError("not permitted while recording")
            output = torch.zeros(2)
            tape[0] = lambda: output.copy_(total.add_(x))
            return output
        return total.add_(x).clone()

    @contextlib.contextmanager
    def graph(_):
        tape[:] = ["recording"]
        try:
            yield
        except RuntimeError:
            tape.clear()
            raise

    stream = SimpleNamespace(wait_stream=lambda other: None)
    pretended = {
        "graph": graph,
        "CUDAGraph": lambda: SimpleNamespace(replay=lambda: tape[0]()),
        "stream": contextlib.nullcontext,
    }
    for name, value in (
        pretended | {"Stream": lambda: stream, "current_stream": lambda: stream, "synchronize": list}
    ).items():
        monkeypatch.setattr(torch.cuda, name, value)
    step, owners = static.Recorded(add), [object()] * 6 + [object()] * 6
    with pytest.warns(InputWarning, match="recording a CUDA graph failed") if fails else contextlib.nullcontext():
        sums = [step(owner, torch.full((2,), float(i))) for i, owner in enumerate(owners)]
    assert [float(one[0]) for one in sums] == [i * (i + 1) / 2 for i in range(12)]


def test_a_cpu_compiles_only_a_run_that_repays_it(monkeypatch):
    monkeypatch.setattr(static.shutil, "which", lambda name: name)
    runs = [settings_for("shared", {"total_timesteps": steps}) for steps in (20_000, 500_000)]
    assert [static.pays_to_compile(run, CPU) for run in runs] == [False, True]
    assert static.pays_to_compile(runs[0], torch.device("cuda"))
