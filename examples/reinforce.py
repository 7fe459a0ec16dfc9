"""REINFORCE with a shared baseline, on shops of unequal length: python examples/reinforce.py [STEPS]"""

import sys

import torch

import prolns

torch.manual_seed(0)
network = prolns.GraphNet()
optimizer = torch.optim.Adam(network.parameters(), 2e-3)
for step in range(int(sys.argv[1]) if sys.argv[1:] else 150):
    shops = prolns.generate(["sd1:6x4", "sd2:8x4"], 8, seed=step)
    drawn = prolns.rollout(network, shops, samples=8, objective="makespan")
    advantage = 1 - drawn.objective / drawn.objective.mean(1, keepdim=True)  # each shop's samples are its baseline
    optimizer.zero_grad()
    (-advantage * drawn.log_prob).mean().backward()
    torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
    optimizer.step()
prolns.save_policy(network, "reinforce.pt")

suite = prolns.suite("mk")  # pairs of a shop and its best known makespan
results = [prolns.solve(shop, method="policy", checkpoint="reinforce.pt", objective="makespan") for shop, _ in suite]
above = [100 * (result.objective / best - 1) for result, (_, best) in zip(results, suite, strict=True)]
print(f"Brandimarte's shops: {sum(above) / len(above):.1f}% above the best known")
