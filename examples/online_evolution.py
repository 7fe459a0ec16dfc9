"""Finish an online policy by evolution strategies: python examples/online_evolution.py RUN/last.pt finished.pt

Each environment plays a whole stream with its own perturbation of the actor's weights. Perturbations come in mirrored
pairs that play the same stream, so that luck cancels (Salimans et al., 2017). There is no discount and no critic to be
wrong, and the policy is judged as it will run: greedily. Long streams matter more than many of them: what a decision
does to the queues shows only slowly.
"""

import argparse
import random

import torch
from torch.func import functional_call, vmap

import prolns

KINDS = {  # of shop: the MLP that decides in it, and the settings of its streams
    "flexible": ("actor", {"stream_length": 1600}),
    "fixed-routes": ("sequencer", {"stream_length": 4000, "burst": 0}),
    "changeovers": ("actor", {"stream_length": 1600}),
}


class Population(prolns.OnlinePolicy):
    """Each episode of a batch is decided by the policy with its own row of `weights`."""

    def __init__(self, policy):
        super().__init__()
        self.policy = policy
        self.weights = {}

    def forward(self, features):
        """Return the logits of a single episode."""
        return self.policy.logits({name: x[None] for name, x in features.items()})[0]

    def logits(self, features):
        return vmap(functional_call, (None, 0, 0))(self, self.weights, (features,))


def evolve(policy, flags):
    population = Population(policy).to(flags.device)
    optimizer = torch.optim.AdamW(policy.parameters(), flags.learning_rate, (0.8, 0.99), weight_decay=0.05)
    rng = random.Random(flags.seed)
    torch.manual_seed(flags.seed)
    for generation in range(flags.generations):
        left = 1 - generation / flags.generations
        optimizer.param_groups[0]["lr"] = flags.learning_rate * min(1, 0.1 + 1.5 * left)
        kind = flags.kinds[generation % len(flags.kinds)]
        layers, settings = KINDS[kind]
        actor = {name: x for name, x in population.named_parameters() if f".{layers}." in name}
        noise = {name: torch.randn(flags.pairs * flags.streams, *x.shape).to(x) for name, x in actor.items()}
        population.weights = {name: actor[name] + flags.sigma * torch.cat([x, -x]) for name, x in noise.items()}

        seed = rng.getrandbits(31)
        shops = prolns.generate(kind, flags.streams, seed)
        objective = prolns.play_online(population, shops, 2 * flags.pairs, rng.uniform(0.1, 0.9), seed, **settings)
        plus, minus = objective.chunk(2)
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
    evolve(prolns.load_policy(flags.checkpoint), flags)
