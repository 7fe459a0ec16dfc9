"""One PPO iteration on a tiny shop, as numbers; then PPO with one part switched off at a time.

Run it with: python examples/ppo_tour.py      docs/ppo.md walks through what it prints.
"""

from dataclasses import replace

import torch

from prolns import Env, GraphNet, Instance, Job, Machine, Option, VectorEnv, ppo

# Machine 0 is fast and dirty, and machine 1 slow and clean. Three jobs have five operations in all.
SHOP = Instance(
    machines=(Machine(power_kw=60, carbon_intensity=1.0), Machine(power_kw=30, carbon_intensity=0.5)),
    jobs=(
        Job(due=10, operations=((Option(0, 4), Option(1, 8)), (Option(1, 3),))),
        Job(due=5, operations=((Option(0, 5),),)),
        Job(due=16, operations=((Option(0, 2), Option(1, 3)), (Option(0, 6), Option(1, 7)))),
    ),
)
CONFIG = ppo.PPOConfig(n_envs=16, n_steps=5, batch_size=80, n_epochs=10, learning_rate=0.003, gamma=1.0)


class PlainGraphNet(GraphNet):
    """The network of `--policy graph`, with the plain reward: minus what a step adds to the objective."""

    def reward(self, before, after, step):
        return step.reward


def start(seed=0):
    torch.manual_seed(seed)
    policy = PlainGraphNet(depth=1)
    shops = Env(SHOP, carbon_weight=0.2).state.shops  # the shop as tensors
    env = VectorEnv(policy, shops, CONFIG.n_envs, scale_rewards=True)
    return policy, env, ppo.make_optimizer(policy, CONFIG)


def show(title, values):
    print(f"  {title:18}" + "".join(f"{value:7.{2 * isinstance(value, float)}f}" for value in values.tolist()))


@torch.no_grad()
def ratios(policy, batch):
    log_probs = ppo.masked_log_probs(policy.logits(batch.features), batch.mask)
    return (ppo.log_prob_of(batch.action, log_probs) - batch.log_prob).exp()


def one_iteration():
    policy, env, optimizer = start()
    features, mask = env.observe()
    print("1. The mask, in the first state. A column is an action.")
    show("job", env.observation.job[0])
    show("machine", env.observation.machine[0])
    show("mask", mask[0])
    show("probability", ppo.masked_log_probs(policy.logits(features), mask)[0].exp())

    batch = ppo.collect(policy, env, CONFIG)
    episode = torch.arange(CONFIG.n_steps) * CONFIG.n_envs  # the rows of the first environment
    print("2. The advantages, in one episode. A column is a step.")
    show("critic's value", batch.value[episode])
    show("what followed", batch.target[episode])
    show("advantage", batch.advantage[episode])

    log = ppo.update(policy, optimizer, batch, CONFIG)
    print("3. The clipping, after ten epochs on that rollout.")
    show("normalised adv.", ((batch.advantage - batch.advantage.mean()) / batch.advantage.std())[episode])
    show("ratio", ratios(policy, batch)[episode])
    show("clipped ratio", ratios(policy, batch)[episode].clamp(0.8, 1.2))
    print(f"  {float(log['clip_fraction']):.0%} of all ratios were past the clip.")


def without_mask():
    """Return the share of a rollout's probability that would go to moves that do not exist."""
    policy, env, _ = start()
    batch = ppo.collect(policy, env, CONFIG)
    with torch.no_grad():
        return float((policy.logits(batch.features).softmax(1) * ~batch.mask).sum(1).mean())


def learn(seed, config):
    """Return the objective after twelve iterations, and the largest ratio that any of them left."""
    policy, env, optimizer = start(seed)
    largest = 0.0
    for _ in range(12):
        batch = ppo.collect(policy, env, config)
        objective = -env.episode_means()["return"]
        ppo.update(policy, optimizer, batch, config)
        largest = max(largest, float(ratios(policy, batch).max()))
    return objective, largest


def switch_off():
    variants = {
        "PPO as it is": CONFIG,
        "no advantages": replace(CONFIG, gamma=0.0),  # each move is judged by its own reward alone
        "no clipping": replace(CONFIG, clip_range=1e9),
    }
    print("4. One part off at a time, over four seeds.")
    print(f"  no mask           {without_mask():.0%} of the moves would be illegal")
    figures = {}
    for name, config in variants.items():
        objective, largest = torch.tensor([learn(seed, config) for seed in range(4)]).T
        figures[name] = float(objective.mean()), float(largest.max())
        print(f"  {name:18}objective {figures[name][0]:.3f}, largest ratio {figures[name][1]:.1f}")
    return figures


if __name__ == "__main__":
    one_iteration()
    switch_off()
