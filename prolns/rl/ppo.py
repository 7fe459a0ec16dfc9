"""Proximal Policy Optimization with masked actions (Schulman et al., 2017). It knows nothing of scheduling.

One iteration, in the order of this file:
1. `collect` plays T steps in each of B environments, and keeps them in a `RolloutBuffer`.
2. `estimate_advantages` judges each action against what the critic expected.
3. `update` takes a gradient step on `ppo_loss` for each of the shuffled minibatches.

In shapes, A is the number of actions.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from prolns.rl.config import PPOConfig
from prolns.support import parallel
from prolns.support.errors import InputError

__all__ = ["Agent", "Batch", "Environment", "PPOConfig", "collect", "estimate_advantages", "make_optimizer", "update"]

Features = dict[str, Tensor]  # each [B, ...]
Metrics = dict[str, Tensor]  # each a scalar
Loss = Callable[["Agent", "Batch", PPOConfig], tuple[Tensor, Metrics]]


class Agent(nn.Module):
    """An actor and a critic. Write `logits` and `value`; or `logits_and_value`, where the two share their work."""

    def logits(self, features: Features) -> Tensor:
        """The actor gives [B, A], a score for each action."""
        if type(self).logits_and_value is Agent.logits_and_value:
            raise NotImplementedError(f"{type(self).__name__} must define `logits` or `logits_and_value`")
        return self.logits_and_value(features)[0]

    def value(self, features: Features) -> Tensor:
        """The critic gives [B], the expected return from here on."""
        raise NotImplementedError(f"{type(self).__name__} must define `value` or `logits_and_value`")

    def logits_and_value(self, features: Features) -> tuple[Tensor, Tensor]:
        return self.logits(features), self.value(features)

    def extra_loss(self, batch: "Batch") -> Tensor | float:
        """Optional: return a term that is added to the loss of each minibatch."""
        return 0.0


class Environment(Protocol):
    def observe(self) -> tuple[Features, Tensor]:
        """Return the features, and a mask ([B, A] bool) in which True means allowed."""

    def step(self, action: Tensor) -> tuple[Tensor, Tensor]:
        """Return the reward and whether the episode ended, [B] each. An ended episode restarts by itself.

        Where steps take unequal time, the second may be a float: the share of the future that is discounted away.
        """


class Batch(NamedTuple):
    """Steps to learn from, along the first axis of every tensor."""

    features: Features
    mask: Tensor
    action: Tensor
    log_prob: Tensor  # of the action, under the policy that chose it
    advantage: Tensor
    target: Tensor  # for the critic: `value` plus the advantage
    value: Tensor  # as the critic judged then

    def take(self, rows: Tensor) -> "Batch":
        """Return a minibatch."""
        features = {name: tensor.index_select(0, rows) for name, tensor in self.features.items()}
        return Batch(features, *(tensor.index_select(0, rows) for tensor in self[1:]))


def masked_log_probs(logits: Tensor, mask: Tensor) -> Tensor:
    """Return [B, A] log-probabilities. A masked action gets a very low logit, as -inf would give NaN gradients."""
    logits = logits.to(torch.promote_types(logits.dtype, torch.float32))  # half precision is too coarse for a ratio
    highest = torch.finfo(logits.dtype).max / 8  # keeps even a network gone wild above the masked actions
    return logits.clamp(-highest, highest).masked_fill(~mask, -4 * highest).log_softmax(-1)


def sample(log_probs: Tensor, generator: torch.Generator | None = None) -> Tensor:
    """Draw one action from each row by the Gumbel-max trick."""
    uniform = torch.rand_like(log_probs, generator=generator).clamp(min=1e-20)
    gumbel = -torch.log(-uniform.log())
    return (log_probs + gumbel).argmax(-1)


def log_prob_of(action: Tensor, log_probs: Tensor) -> Tensor:
    """Pick each row's action, [B, A] -> [B]."""
    return log_probs.gather(1, action[:, None]).squeeze(1)


def refuse_nan(agent: nn.Module, log_prob: Tensor) -> None:
    """Raise if the logits held NaN. The check waits for the device, so it is made once after many steps."""
    if log_prob.isnan().any():
        raise InputError(f"{type(agent).__name__}: its logits hold NaN; check the features and the learning rate")


def play(agent: Agent, env: Environment) -> tuple[Features, dict[str, Tensor]]:
    """Take one step in every environment, and return what the agent saw and what came of it."""
    features, mask = env.observe()
    features = {name: tensor.clone() for name, tensor in features.items()}  # the step may change the originals
    mask = mask.clone()
    logits, value = agent.logits_and_value(features)  # [B, A], [B]
    log_probs = masked_log_probs(logits, mask)  # [B, A]
    action = sample(log_probs)  # [B], like all that follows
    reward, done = env.step(action)
    return features, {
        "mask": mask,
        "action": action,
        "log_prob": log_prob_of(action, log_probs),
        "value": value.to(log_probs.dtype),
        "reward": reward,
        "done": done,
    }


class RolloutBuffer:
    """What `play` returned in T steps, in tables of [T, B, ...]."""

    def __init__(self, n_steps: int):
        self.n_steps = n_steps
        self.features: Features = {}
        self.outcomes: dict[str, Tensor] = {}

    def store(self, t: int, features: Features, outcomes: dict[str, Tensor]) -> None:
        """Write one step into row `t` of every table."""
        for tables, step in ((self.features, features), (self.outcomes, outcomes)):
            for name, tensor in step.items():
                if name not in tables:  # the first step shows the shapes
                    tables[name] = tensor.new_zeros(self.n_steps, *tensor.shape)
                tables[name][t] = tensor

    def finish(self, agent: Agent, env: Environment, config: PPOConfig) -> Batch:
        """Add the advantages, and return the T * B steps."""
        mask, action, log_prob, value, reward, done = self.outcomes.values()
        refuse_nan(agent, log_prob)
        _, last_value = agent.logits_and_value(env.observe()[0])  # [B]
        reward, value, last_value = (relative_to_group(x, config.group_size) for x in (reward, value, last_value))
        advantage = estimate_advantages(reward, value, done, last_value, config.gamma, config.gae_lambda)
        target = advantage + value
        features = {name: table.flatten(0, 1) for name, table in self.features.items()}
        return Batch(features, *(x.flatten(0, 1) for x in (mask, action, log_prob, advantage, target, value)))


@torch.no_grad()
def collect(agent: Agent, env: Environment, config: PPOConfig, play: Callable = play) -> Batch:
    """Play one rollout. A long run passes `play` through `torch.compile` first."""
    buffer = RolloutBuffer(config.n_steps)
    for t in range(config.n_steps):
        buffer.store(t, *play(agent, env))
    return buffer.finish(agent, env, config)


def estimate_advantages(
    reward: Tensor, value: Tensor, done: Tensor, last_value: Tensor, gamma: float, gae_lambda: float
) -> Tensor:
    """Generalized Advantage Estimation. All are [T, B], but `last_value` ([B]), the value after the rollout's cut.

    delta_t = r_t + gamma * V(s_t+1) - V(s_t)
    A_t     = delta_t + gamma * lambda * A_t+1        Nothing flows back across the end of an episode.
    """
    discount = gamma * (1 - done.to(reward.dtype))
    next_value = torch.cat([value[1:], last_value[None]])
    advantage = reward + discount * next_value - value  # delta, until the loop adds what follows it
    for t in reversed(range(len(reward) - 1)):
        advantage[t].addcmul_(discount[t], advantage[t + 1], value=gae_lambda)
    return advantage


def relative_to_group(x: Tensor, group_size: int) -> Tensor:
    """Subtract the mean of each `group_size` neighbours: a shared baseline as in POMO (Kwon et al., 2020).

    If neighbouring environments play the same problem in step, this removes how hard the problem is from rewards and
    values alike, and leaves how well it was played. The paper has no groups.
    """
    if group_size == 1:
        return x
    groups = x.reshape(-1, group_size)
    return (groups - groups.mean(1, keepdim=True)).view_as(x)


def ppo_loss(agent: Agent, batch: Batch, config: PPOConfig) -> tuple[Tensor, Metrics]:
    """Return the loss of one minibatch, and its metrics."""
    logits, value = agent.logits_and_value(batch.features)  # [batch, A], [batch]
    log_probs = masked_log_probs(logits, batch.mask)
    log_ratio = log_prob_of(batch.action, log_probs) - batch.log_prob
    ratio = log_ratio.exp()  # new probability of the action over the old

    advantage = batch.advantage
    if len(advantage) > 1:  # one step has no standard deviation
        advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)

    # Once the ratio has moved by clip_range in the advantage's direction, moving it further earns nothing.
    clipped = ratio.clamp(1 - config.clip_range, 1 + config.clip_range)
    policy_loss = -torch.minimum(ratio * advantage, clipped * advantage).mean()
    value_loss = critic_loss(value, batch, config)
    entropy = entropy_of(log_probs)
    loss = policy_loss + config.vf_coef * value_loss - config.ent_coef * entropy + agent.extra_loss(batch)

    return loss, {
        "policy_loss": policy_loss.detach(),
        "value_loss": value_loss.detach(),
        "entropy": entropy.detach(),
        "approx_kl": (ratio - 1 - log_ratio).mean().detach(),
        "clip_fraction": (ratio != clipped).float().mean(),
    }


def critic_loss(value: Tensor, batch: Batch, config: PPOConfig) -> Tensor:
    """Return the mean squared error of the critic's values ([batch]) against their targets."""
    value = relative_to_group(value.to(batch.target.dtype), config.group_size)
    if config.clip_range_vf is not None:
        value = batch.value + (value - batch.value).clamp(-config.clip_range_vf, config.clip_range_vf)
    return nn.functional.mse_loss(value, batch.target)


def entropy_of(log_probs: Tensor) -> Tensor:
    """Return the mean entropy, which says how undecided the policy is. Masked actions add exactly 0."""
    return -(log_probs.exp() * log_probs).sum(-1).mean()


def make_optimizer(network: nn.Module, config: PPOConfig) -> Optimizer:
    """Make one Adam for actor and critic. The fused form passes over the weights once."""
    return torch.optim.Adam(network.parameters(), config.learning_rate, eps=1e-5, fused=True)


def update(agent: Agent, optimizer: Optimizer, batch: Batch, config: PPOConfig, loss_of: Loss = ppo_loss) -> Metrics:
    """Learn from one rollout, and return the mean metrics of its minibatches. Imitation passes a loss of its own."""
    history = []
    for rows in minibatches(batch, config):
        metrics = learn(agent, optimizer, batch.take(rows), config, loss_of)
        history.append(metrics)
        if has_moved_too_far(metrics, config):
            break
    return summarise(history, batch)


def minibatches(batch: Batch, config: PPOConfig) -> Iterator[Tensor]:
    """Yield the rows of each minibatch, shuffled anew for each epoch. The members of a group stay together."""
    device = batch.action.device
    groups = torch.arange(len(batch.action), device=device).view(-1, config.group_size)
    for _ in range(config.n_epochs):
        shuffled = groups[torch.randperm(len(groups), device=device)]
        yield from shuffled.flatten().split(config.batch_size)


def learn(agent: Agent, optimizer: Optimizer, batch: Batch, config: PPOConfig, loss_of: Loss) -> Metrics:
    """Take one step down the loss of one minibatch, with a gradient that is no longer than `max_grad_norm`."""
    loss, metrics = loss_of(agent, batch, config)
    optimizer.zero_grad()
    loss.backward()
    parameters = [weights for group in optimizer.param_groups for weights in group["params"]]
    parallel.average(*metrics.values(), *(weights.grad for weights in parameters))  # does nothing without torchrun
    nn.utils.clip_grad_norm_(parameters, config.max_grad_norm)
    optimizer.step()
    return metrics


def has_moved_too_far(metrics: Metrics, config: PPOConfig) -> bool:
    """Tell whether an update should end before its epochs do."""
    return config.target_kl is not None and float(metrics["approx_kl"]) > 1.5 * config.target_kl


def summarise(history: list[Metrics], batch: Batch) -> Metrics:
    """Return the mean of each metric, and the share of the targets' variance that the critic explained."""
    means = {name: torch.stack([metrics[name] for metrics in history]).mean() for name in history[0]}
    unexplained = (batch.target - batch.value).var(correction=0) / batch.target.var(correction=0).clamp(min=1e-20)
    return means | {"explained_variance": 1 - unexplained}
