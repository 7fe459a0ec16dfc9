"""Finish an online policy by evolution strategies: python examples/online_evolution.py RUN/last.pt finished.pt

Each environment plays a whole stream with its own perturbation of the actor's weights. Perturbations come in mirrored
pairs that play the same stream, so that luck cancels (Salimans et al., 2017). There is no discount and no critic to be
wrong, and the policy is judged as it will run: greedily. Long streams matter more than many of them: what a decision
does to the queues shows only slowly.
"""

import argparse

import torch
from torch.func import functional_call, vmap

import prolns
from prolns.online import features
from prolns.online.policy import greedy_action
from prolns.online.simulator import Simulator, World
from prolns.online.streams import draw_streams
from prolns.training.config import TrainConfig
from prolns.training.dataset import Dataset

KINDS = {  # of shop: the MLP that decides in it, a stream's operations, its slots, and its first burst of jobs
    "flexible": ("actor", 1600, 48, 2.5),
    "fixed-routes": ("sequencer", 4000, 64, 0.0),
    "changeovers": ("actor", 1600, 48, 2.5),
}


class Logits(torch.nn.Module):
    def __init__(self, policy):
        super().__init__()
        self.policy = policy

    def forward(self, observed):
        return self.policy.logits({name: x[None] for name, x in observed.items()})[0]


@torch.no_grad()
def play(network, weights, simulator, shop):
    """Return the objective of each environment, which has its own row of `weights`."""
    world, cost = simulator.begin(shop), torch.zeros(len(shop), device=shop.device)
    running = torch.arange(len(shop), device=shop.device)
    while len(running):
        for _ in range(50):
            pairs = simulator.pairs(world)
            seen = features.observe(pairs, simulator.table, simulator.shops)
            logits = vmap(functional_call, (None, 0, 0))(network, weights, (seen.features,))
            world, step = simulator.step(world, pairs, seen.decision(greedy_action(logits, seen.features["mask"])))
            cost[running] += simulator.shops.objective(step.carbon_cost, step.tardiness, 0, world.shop)[:, 0]
        goes_on = ~step.done[:, 0]  # streams end at different steps
        world, running = World(*(x[goes_on] for x in world)), running[goes_on]
        weights = {name: x[goes_on] for name, x in weights.items()}
    return cost


def evolve(policy, flags):
    network = Logits(policy)
    optimizer = torch.optim.AdamW(network.parameters(), flags.learning_rate, (0.8, 0.99), weight_decay=0.05)
    datasets = {
        kind: Dataset(TrainConfig(shops=kind, pool_size=flags.streams, seed=flags.seed)) for kind in flags.kinds
    }
    rng = torch.Generator(flags.device).manual_seed(flags.seed)
    shop = torch.arange(flags.streams, device=flags.device).repeat(2 * flags.pairs)
    for generation in range(flags.generations):
        left = 1 - generation / flags.generations
        optimizer.param_groups[0]["lr"] = flags.learning_rate * min(1, 0.1 + 1.5 * left)
        kind = flags.kinds[generation % len(flags.kinds)]
        layers, n_operations, n_slots, burst = KINDS[kind]
        actor = {name: x for name, x in network.named_parameters() if f".{layers}." in name}
        streams = draw_streams(datasets[kind].pool(generation, 0, flags.device), n_operations, rng, burst)
        noise = {
            name: torch.randn(len(shop) // 2, *x.shape, generator=rng, device=x.device) for name, x in actor.items()
        }
        weights = {name: actor[name].detach() + flags.sigma * torch.cat([x, -x]) for name, x in noise.items()}
        plus, minus = play(network, weights, Simulator(streams, n_slots), shop).view(2, flags.pairs, -1)
        loss = plus - minus  # [pairs, streams]; dividing by its spread gives every stream the same say
        loss = (loss / (loss.square().mean(0).sqrt() + 1e-9)).flatten()
        optimizer.zero_grad()
        for name, x in actor.items():
            x.grad = torch.tensordot(loss, noise[name], 1) / len(loss)
        optimizer.step()
        prolns.save_policy(policy, flags.out)
        print(f"generation {generation + 1}, {kind}: {(plus + minus).mean() / 2:.4f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkpoint")
    parser.add_argument("out")
    parser.add_argument("--kinds", nargs="+", choices=KINDS, default=list(KINDS))
    parser.add_argument("--generations", type=int, default=120)
    parser.add_argument("--streams", type=int, default=20, help="in a generation")
    parser.add_argument("--pairs", type=int, default=5, help="of perturbations, on each stream")
    parser.add_argument("--sigma", type=float, default=0.08)
    parser.add_argument("--learning-rate", type=float, default=0.025)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--device", type=torch.device, default="cpu")
    flags = parser.parse_args()
    evolve(prolns.load_policy(flags.checkpoint).to(flags.device), flags)
