"""Supervised learning from the solver: python examples/learn_from_solver.py checkpoints/graph.pt better.pt

`full` labels each generated shop with an almost optimal schedule, and the network learns to build it.
"""

import argparse
import random

import torch

import prolns

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("checkpoint")
parser.add_argument("out")
parser.add_argument("--shops", nargs="+", default=["sd1:10x5", "sd2:10x5", "jsp:10x10"])
parser.add_argument("--count", type=int, default=3000)
parser.add_argument("--seconds", type=float, default=0.5, help="of the solver, for each shop")
parser.add_argument("--epochs", type=int, default=5)
flags = parser.parse_args()

labelled = []
for shop in prolns.generate(flags.shops, flags.count):
    schedule = prolns.solve(shop, objective="makespan", time_limit=flags.seconds).schedule
    labelled.append((shop, [entry.machine for entry in schedule], [entry.start for entry in schedule]))

network = prolns.load_policy(flags.checkpoint)
optimizer = torch.optim.Adam(network.parameters(), 3e-4)
for epoch in range(flags.epochs):
    random.Random(epoch).shuffle(labelled)
    losses = []
    for first in range(0, len(labelled), 16):
        shops, machines, starts = zip(*labelled[first : first + 16], strict=True)
        loss = -prolns.log_likelihood(network, shops, machines, starts, "makespan").mean()
        optimizer.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimizer.step()
        losses.append(loss.detach())
    prolns.save_policy(network, flags.out)
    print(f"epoch {epoch + 1}: loss {torch.stack(losses).mean():.2f}", flush=True)
