"""Self-labelling (Corsini et al., 2024): python examples/self_labelling.py checkpoints/graph.pt runs/better

The network draws many schedules of each shop, and learns to repeat the best few. It needs no critic and no solver.
It also learns to avoid the worst few, as in REINFORCE with a shared baseline; --worst 0 leaves that out.
The folder gets best.pt, the running average of the weights at its best validation. The same command goes on with a run.
"""

import argparse
import time
from pathlib import Path

import torch
from torch.optim.swa_utils import AveragedModel, get_ema_multi_avg_fn

import prolns

# Each step takes the next of these. Small shops come more often, as they teach the most for each second.
TASKS = [
    *("sd1:10x5/makespan", "sd2:10x5/makespan", "jsp:10x10/makespan", "medium/weighted"),
    *("sd1:15x10/makespan", "sd2:15x5/makespan", "jsp:15x8/makespan", "sd1:12x6/weighted"),
    *("sd1:15x5/makespan", "sd2:15x10/makespan", "jsp:10x8/makespan", "small/weighted"),
    *("sd1:10x8/makespan", "sd2:10x8/makespan", "jsp:15x15/makespan", "medium/weighted"),
]
VALIDATION = ["sd1:15x8/makespan", "sd2:15x8/makespan", "jsp:15x12/makespan", "medium/weighted"]

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("checkpoint")
parser.add_argument("out", type=Path)
parser.add_argument("--tasks", nargs="+", default=TASKS, metavar="SHOPS/OBJECTIVE")
parser.add_argument("--validation", nargs="+", default=VALIDATION, metavar="SHOPS/OBJECTIVE")
parser.add_argument("--steps", type=int, default=3200)
parser.add_argument("--every", type=int, default=320, help="steps between two validations")
parser.add_argument("--samples", type=int, default=32)
parser.add_argument("--best", type=int, default=4, help="of the samples, that are labels")
parser.add_argument("--worst", type=int, default=4, help="of the samples, that are to be avoided")
parser.add_argument("--learning-rate", type=float, default=1.5e-4)
parser.add_argument("--compile", action="store_true", help="compile the network for a CPU, in bfloat16")
flags = parser.parse_args()


def draw(network, task, count, seed, **options):
    shops, objective = task.rsplit("/", 1)
    return prolns.rollout(network, prolns.generate(shops, count, seed), objective=objective, **options)


def loss_of(drawn):
    """Return the loss of the samples that were kept, which are [shops, best + worst]."""
    if not flags.worst:
        return -drawn.log_prob.mean()
    spread, mean = torch.std_mean(drawn.objective, 1, keepdim=True)  # [shops, 1]
    advantage = (mean - drawn.objective) / (spread + 1e-4 * mean.abs() + 1e-9)
    return -(advantage * drawn.log_prob).mean()


@torch.no_grad()
def validate(network):
    """Return the greedy objectives, [tasks, 200], on the shops of seed 0, which training never draws."""
    return torch.stack([draw(network, task, 200, 0, greedily=True).objective[:, 0] for task in flags.validation])


network = prolns.load_policy(flags.checkpoint)
average = AveragedModel(network, multi_avg_fn=get_ema_multi_avg_fn(0.998))
optimizer = torch.optim.Adam(network.parameters(), flags.learning_rate)
parts = {"network": network, "average": average, "optimizer": optimizer}
at_first = validate(network)
if flags.compile:
    in_bfloat16 = torch.autocast("cpu", torch.bfloat16)(network.logits)
    options = {"force_pointwise_cat": True}  # without it, the backward pass of torch 2.13 fails when the sizes change
    network.logits = torch.compile(in_bfloat16, dynamic=True, options=options)
run = {"step": 0, "best": 1.0, "seconds": 0.0}
flags.out.mkdir(parents=True, exist_ok=True)
if (flags.out / "run.pt").exists():
    run = torch.load(flags.out / "run.pt", weights_only=True)
    for name, part in parts.items():
        part.load_state_dict(run[name])
else:
    prolns.save_policy(network, flags.out / "best.pt")
seconds_before = run["seconds"]

for step in range(run["step"] + 1, flags.steps + 1):
    torch.manual_seed(step)
    task = flags.tasks[step % len(flags.tasks)]
    loss = loss_of(draw(network, task, 4, step, samples=flags.samples, best=flags.best, worst=flags.worst))
    optimizer.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
    optimizer.step()
    average.update_parameters(network)
    seconds = seconds_before + time.process_time()
    print(f"step {step}: {seconds:.0f} CPU seconds, {task}, loss {loss.item():.1f}", flush=True)

    if step % flags.every == 0 or step == flags.steps:
        ratios = (validate(average.module) / at_first).mean(1)  # below 1 is better than the first checkpoint
        score = ratios.mean().item()
        print(f"validation at step {step}: {score:.4f}, by task", *(f"{x:.4f}" for x in ratios), flush=True)
        if score < run["best"]:
            prolns.save_policy(average.module, flags.out / "best.pt")
        run = {"step": step, "best": min(score, run["best"]), "seconds": seconds}
        torch.save(run | {name: part.state_dict() for name, part in parts.items()}, flags.out / "run.tmp")
        (flags.out / "run.tmp").replace(flags.out / "run.pt")
