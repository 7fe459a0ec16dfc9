"""Self-labelling (Corsini et al., 2024): python examples/self_labelling.py checkpoints/graph.pt better.pt

The network draws many schedules of each shop, and learns to repeat the best one. It needs no critic and no solver.
"""

import argparse

import torch

import prolns

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("checkpoint")
parser.add_argument("out")
parser.add_argument("--shops", nargs="+", default=["sd1:10x5", "sd2:10x5", "jsp:10x8", "sd2:10x8", "jsp:14x6"])
parser.add_argument("--steps", type=int, default=2000)
parser.add_argument("--samples", type=int, default=24)
flags = parser.parse_args()

network = prolns.load_policy(flags.checkpoint)
average = torch.optim.swa_utils.AveragedModel(network, multi_avg_fn=torch.optim.swa_utils.get_ema_multi_avg_fn(0.99))
optimizer = torch.optim.Adam(network.parameters(), 2e-4)
for step in range(flags.steps):
    shops = prolns.generate(flags.shops[step % len(flags.shops)], 8, seed=step)
    with torch.no_grad():
        drawn = prolns.rollout(network, shops, flags.samples, "makespan")
    best = range(len(shops)), drawn.objective.argmin(1)
    loss = -prolns.log_likelihood(network, shops, drawn.machine[best], drawn.start[best], "makespan").mean()
    optimizer.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
    optimizer.step()
    average.update_parameters(network)
    prolns.save_policy(average.module, flags.out)
    print(f"step {step + 1}: mean makespan {drawn.objective.mean():.1f}, loss {loss.detach():.2f}", flush=True)
