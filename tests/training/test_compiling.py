"""The compiled steps against the eager ones. Graphs are traced, but no kernels are built, as that takes minutes."""

import pytest
import torch
from torch._dynamo.testing import CompileCounterWithBackend

from prolns.rl import ppo
from prolns.support.errors import InputWarning
from prolns.training import compiling
from prolns.training.building import config_for, new_trainer
from prolns.training.compiling import Compiled, pays_to_compile

CPU = torch.device("cpu")


@pytest.mark.parametrize("name", ["shared", "mlp", "attention", "graph"])
def test_each_step_is_one_graph_for_all_pools_and_agrees_with_the_eager_one(name):
    given = {"policy": name, "shops": "small", "pool_size": 3, "objective": "both", "compile": True}
    trainer = new_trainer(given | {"n_envs": 4, "n_steps": 4, "batch_size": 16}, CPU)
    policy, config, counter = trainer.policy, trainer.config, CompileCounterWithBackend("eager")
    play, loss_of = Compiled(ppo.play, counter), Compiled(ppo.ppo_loss, counter)
    batches = []
    for pool, step in ((1, play), (2, play), (2, ppo.play)):
        torch.manual_seed(pool)
        trainer.bank.open_pool(pool)
        batches.append(ppo.collect(policy, trainer.bank.env, config, step))
    assert torch.equal(batches[-1].action, batches[-2].action)
    torch.testing.assert_close(batches[-1].target, batches[-2].target)

    found = []
    for batch, function in zip(batches, (loss_of, loss_of, ppo.ppo_loss), strict=True):
        loss, _ = function(policy, batch.take(torch.arange(16)), config)
        found.append((loss, *torch.autograd.grad(loss, list(policy.parameters()))))
    torch.testing.assert_close(found[-1], found[-2])
    assert (counter.frame_count, play.function is play.eager, loss_of.function is loss_of.eager) == (2, False, False)


def test_if_the_compiler_fails_one_line_says_so_and_the_run_goes_on():
    def broken(graph, inputs):
        raise RuntimeError("no compiler")

    with pytest.warns(InputWarning, match="goes on eagerly .*no compiler") as heard:
        step = Compiled(ppo.relative_to_group, broken)
        assert [step(torch.tensor([1.0, 3.0]), 2).tolist() for _ in range(2)] == [[-1, 1]] * 2
    assert len(heard) == 1


def test_a_python_that_torch_cannot_compile_on_runs_eagerly(monkeypatch):
    def refuse(*_, **__):
        raise RuntimeError("torch.compile is not supported on this Python")

    monkeypatch.setattr(torch, "compile", refuse)
    with pytest.warns(InputWarning, match="not supported on this Python"):
        assert Compiled(ppo.relative_to_group)(torch.tensor([1.0, 3.0]), 2).tolist() == [-1, 1]


def test_a_step_that_fails_while_it_runs_is_not_run_again():
    def fails_late(graph, inputs):
        def run(*arguments):
            graph(*arguments)
            raise torch.OutOfMemoryError("out of memory")

        return run

    count = torch.zeros(1)
    with pytest.raises(torch.OutOfMemoryError):
        Compiled(lambda x: x.add_(1), fails_late)(count)
    assert count == 1


@pytest.mark.parametrize(
    ("steps", "has_triton", "pays"), [(500_000, True, True), (50_000, True, False), (500_000, False, False)]
)
def test_a_gpu_compiles_only_runs_of_many_steps_and_only_with_triton(monkeypatch, steps, has_triton, pays):
    monkeypatch.setattr(compiling, "has_triton", lambda: has_triton)
    assert pays_to_compile(config_for("shared", {"total_timesteps": steps}), torch.device("cuda")) == pays
