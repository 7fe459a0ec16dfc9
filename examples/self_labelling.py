"""Self-labelling (Corsini et al., 2024): python examples/self_labelling.py checkpoints/graph.pt better.pt

The network draws many schedules of each shop, and learns to repeat the best few. It needs no critic and no solver.
"""

import argparse

import torch

import prolns

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("checkpoint")
parser.add_argument("out")
parser.add_argument("--shops", nargs="+", default=["sd1:10x5", "sd2:10x5", "jsp:10x8", "sd2:10x8", "jsp:14x6"])
parser.add_argument("--steps", type=int, default=1500)
parser.add_argument("--samples", type=int, default=16)
parser.add_argument("--best", type=int, default=4, help="of the samples, that are labels")
flags = parser.parse_args()

network = prolns.load_policy(flags.checkpoint)
average = torch.optim.swa_utils.AveragedModel(network, multi_avg_fn=torch.optim.swa_utils.get_ema_multi_avg_fn(0.99))
optimizer = torch.optim.Adam(network.parameters(), 1e-4)
for step in range(flags.steps):
    shops = prolns.generate(flags.shops[step % len(flags.shops)], 4, seed=step)
    drawn = prolns.rollout(network, shops, flags.samples, "makespan")
    labels = drawn.log_prob.gather(1, drawn.objective.topk(flags.best, largest=False).indices)
    loss = drawn.log_prob.mean() - labels.mean()  # the first term has no gradient on average, and cancels noise
    optimizer.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(network.parameters(), 1.0)
    optimizer.step()
    average.update_parameters(network)
    prolns.save_policy(average.module, flags.out)
    print(
        f"step {step + 1}: mean makespan {drawn.objective.mean():.1f}, entropy {-drawn.log_prob.detach().mean():.1f}",
        flush=True,
    )
