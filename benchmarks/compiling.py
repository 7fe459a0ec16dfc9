"""The compiled training step against the eager one: whether they agree, how fast each is, and what a step costs.

With a GPU, this is the check to run first: python -m benchmarks.compiling --device cuda
"""

import argparse
import time

import torch
from torch._dynamo.utils import counters
from torch.profiler import ProfilerActivity, profile

from benchmarks.common import print_row
from prolns.policies.loading import make_policy
from prolns.rl import ppo
from prolns.support.devices import pick_device
from prolns.training.dataset import ShopSource
from prolns.training.settings import settings_for
from prolns.training.trainer import Trainer


def trainer_for(name, device, compiled, **given):
    settings = settings_for(name, {"compile": compiled, **given})
    torch.manual_seed(0)
    return Trainer(make_policy(name), settings, ShopSource(settings), device)


def timed(trainer, n_pools):
    """The seconds of the first iteration, and the steps a second over so many later pools, their making included."""
    began = time.perf_counter()
    trainer.iterate()
    first, steps, began = time.perf_counter() - began, trainer.steps, time.perf_counter()
    for _ in range(n_pools):
        pool = trainer.pool_number
        trainer.iterate()
        while trainer.source.renews and trainer.pool_number == pool:
            trainer.iterate()
    return first, (trainer.steps - steps) / (time.perf_counter() - began)


def host_calls(function):
    """Those that the host makes: operators, compiled graphs, and launches on a GPU."""
    with profile(activities=[ProfilerActivity.CPU]) as found:
        function()
    return sum(event.cpu_parent is None or "CompiledFxGraph" in event.cpu_parent.name for event in found.events())


def differences(trainer):
    """The largest differences from eager code: in what a replayed rollout saw and earned, and in a gradient step."""
    policy, env, settings = trainer.policy, trainer.env, trainer.settings
    before = {name: tensor.clone() for name, tensor in env.state_dict().items()}
    worst = 0.0
    for _ in range(20):
        with torch.no_grad():
            _, (mask, action, log_prob, value, reward, _) = trainer.static.play(policy, env)
            after = {name: tensor.clone() for name, tensor in env.state_dict().items()}
            for name, tensor in env.state_dict().items():
                tensor.copy_(before[name])
            features, eager_mask = env.observe()
            logits, eager_value = policy.logits_and_value(features)
            eager_log_prob = ppo.masked_log_probs(logits, eager_mask).gather(1, action[:, None])[:, 0]
            eager_reward, _ = env.step(action)
            pairs = (mask, eager_mask), (log_prob, eager_log_prob), (value, eager_value), (reward, eager_reward)
            differs = torch.stack(
                [~torch.isclose(a.float(), b.float(), 1e-3, 1e-3).view(len(a), -1).all(1) for a, b in pairs]
            )
            worst += float(differs.any(0).float().mean()) / 20
            for name, tensor in env.state_dict().items():
                tensor.copy_(after[name])
            before = after

    batch = ppo.collect(policy, env, settings, trainer.static.play)
    batch, gradients = batch.take(torch.arange(settings.batch_size, device=trainer.device)), []
    trainer.static.set_learning_rate(trainer.optimizer, 0.0)
    for learn in (trainer.static.learn, ppo.learn):
        loss = learn(policy, trainer.optimizer, batch, settings)["policy_loss"]
        gradients.append(
            torch.cat([loss[None], *(x.grad.flatten() for x in policy.parameters() if x.grad is not None)])
        )
    return 100 * worst, float((gradients[0] - gradients[1]).abs().max())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", nargs="*", default=["scorer"])
    parser.add_argument("--device", default="auto")
    parser.add_argument("--pools", type=int, default=2)
    flags = parser.parse_args()
    torch.set_flush_denormal(True)
    print_row(
        "policy",
        "step",
        "first iteration, s",
        "steps a second",
        "graphs",
        "host calls of a rollout step",
        "of a gradient step",
    )
    for name in flags.policies:
        speeds = []
        for compiled in (False, True):
            trainer, graphs = trainer_for(name, pick_device(flags.device), compiled), counters["stats"]["unique_graphs"]
            first, speed = timed(trainer, flags.pools)
            graphs, speeds = counters["stats"]["unique_graphs"] - graphs, [*speeds, speed]
            parts = trainer.policy, trainer.env, trainer.settings
            batch = ppo.collect(*parts, trainer.static.play).take(
                torch.arange(trainer.settings.batch_size, device=trainer.device)
            )
            with torch.no_grad():
                rollout = host_calls(lambda trainer=trainer: trainer.static.play(trainer.policy, trainer.env))
            gradient = host_calls(lambda t=trainer, b=batch: t.static.learn(t.policy, t.optimizer, b, t.settings))
            print_row(name, "compiled" if compiled else "eager", first, round(speed), graphs, rollout, gradient)
        share, error = differences(trainer)
        print(f"{name}: {speeds[1] / speeds[0]:.2f} times as fast. Gradients differ by {error:.1e}.")
        print(f"{share:.1f}% of the steps differ, as is expected where rounding breaks a tie between candidates.")
        assert error < 1e-3 and share < 25, "the compiled path does not agree with the eager one"
