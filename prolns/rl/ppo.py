"""Proximal Policy Optimization with masked actions (Schulman et al., 2017). It knows nothing of scheduling.

One iteration, in the order of this file:
1. `collect` plays T steps in each of B environments,
2. `estimate_advantages` judges each action against what the critic expected,
3. `update` takes gradient steps on `ppo_loss`, over shuffled minibatches.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import torch
from torch import Tensor, nn

Features = dict[str, Tensor]  # each [B, ...]


@dataclass(frozen=True)
class PPOConfig:
    """The defaults are those of the paper's section 3.2.4."""

    n_envs: int = 8
    n_steps: int = 2048  # of each environment in a rollout
    batch_size: int = 64
    n_epochs: int = 10
    learning_rate: float = 5e-5
    gamma: float = 0.99
    gae_lambda: float = 0.95
    clip_range: float = 0.2
    ent_coef: float = 0.001
    vf_coef: float = 0.5
    max_grad_norm: float = 0.5
    group_size: int = 1  # see `relative_to_group`


class Agent(Protocol):
    def logits(self, features: Features) -> Tensor:
        """The actor: [B, A], a score for each action."""

    def value(self, features: Features) -> Tensor:
        """The critic: [B], the expected return from here on."""


class Environment(Protocol):
    def observe(self) -> tuple[Features, Tensor]:
        """The features, and a mask ([B, A] bool) in which True means allowed."""

    def step(self, action: Tensor) -> tuple[Tensor, Tensor]:
        """The reward and whether the episode ended, [B] each. An ended episode restarts by itself."""


class Batch(NamedTuple):
    """Steps to learn from, along the first axis of every tensor."""

    features: Features
    mask: Tensor
    action: Tensor
    log_prob: Tensor  # of the action, under the policy that chose it
    advantage: Tensor
    target: Tensor  # for the critic

    def take(self, rows: Tensor) -> "Batch":
        features = {name: tensor.index_select(0, rows) for name, tensor in self.features.items()}
        return Batch(features, *(tensor.index_select(0, rows) for tensor in self[1:]))


def masked_log_probs(logits: Tensor, mask: Tensor) -> Tensor:
    """[B, A] log-probabilities. A masked action gets the lowest logit but -inf, which would give NaN gradients."""
    return logits.masked_fill(~mask, torch.finfo(logits.dtype).min / 2).log_softmax(-1)


def tamed(logits: Tensor) -> Tensor:
    """Finite and above a masked action's, so that even a network gone wild plays legal moves."""
    limit = torch.finfo(logits.dtype).max / 8
    return logits.nan_to_num().clamp(-limit, limit)


def sample(log_probs: Tensor, generator: torch.Generator | None = None) -> Tensor:
    """[B] one action from each row, by the Gumbel-max trick, which never waits for the host."""
    noise = torch.empty_like(log_probs).exponential_(generator=generator).clamp(min=1e-20).log()
    return (log_probs - noise).argmax(-1)


def relative_to_group(x: Tensor, group_size: int) -> Tensor:
    """Optional, and not in the paper: subtract the mean of each `group_size` neighbours.

    If neighbouring environments play the same problem in step, this removes how hard the problem is
    from rewards and values alike, and leaves how well it was played.
    """
    if group_size == 1:
        return x
    groups = x.view(-1, group_size)
    return (groups - groups.mean(1, keepdim=True)).view_as(x)


@torch.no_grad()
def collect(agent: Agent, env: Environment, config: PPOConfig) -> Batch:
    """Play one rollout, and return its T * B steps."""
    features, mask = env.observe()
    seen = {name: tensor.new_empty(config.n_steps + 1, *tensor.shape) for name, tensor in features.items()}
    steps = []
    for t in range(config.n_steps + 1):
        for name, tensor in features.items():
            seen[name][t] = tensor
        if t < config.n_steps:  # of the state after the last step, only the value is needed
            log_probs = masked_log_probs(tamed(agent.logits(features)), mask)  # [B, A]
            action = sample(log_probs)  # [B]
            steps.append((mask, action, log_probs.gather(1, action[:, None])[:, 0], *env.step(action)))
            features, mask = env.observe()
    masks, action, log_prob, reward, done = (torch.stack(column) for column in zip(*steps, strict=True))  # [T, B, ...]

    # No action depends on the critic, so it judges all the states afterwards, many at a time.
    chunks = zip(*(tensor.flatten(0, 1).split(max(256, config.batch_size)) for tensor in seen.values()), strict=True)
    value = torch.cat([agent.value(dict(zip(seen, chunk, strict=True))) for chunk in chunks])
    value = relative_to_group(value, config.group_size).view(config.n_steps + 1, -1)  # [T + 1, B]
    reward = relative_to_group(reward, config.group_size)
    advantage = estimate_advantages(reward, value[:-1], done, value[-1], config.gamma, config.gae_lambda)
    columns = masks, action, log_prob, advantage, advantage + value[:-1]
    return Batch({name: x[:-1].flatten(0, 1) for name, x in seen.items()}, *(x.flatten(0, 1) for x in columns))


def estimate_advantages(
    reward: Tensor, value: Tensor, done: Tensor, last_value: Tensor, gamma: float, gae_lambda: float
) -> Tensor:
    """Generalized Advantage Estimation. All are [T, B], but `last_value` ([B]), the value after the rollout's cut.

    delta_t = r_t + gamma * V(s_t+1) - V(s_t)
    A_t     = delta_t + gamma * lambda * A_t+1        Nothing flows back across the end of an episode.
    """
    discount = gamma * (~done).to(reward.dtype)
    delta = reward + discount * torch.cat([value[1:], last_value[None]]) - value
    advantage = delta.clone()
    for t in reversed(range(len(reward) - 1)):
        advantage[t].addcmul_(discount[t], advantage[t + 1], value=gae_lambda)
    return advantage


def ppo_loss(agent: Agent, batch: Batch, config: PPOConfig) -> tuple[Tensor, dict[str, Tensor]]:
    """The loss of one minibatch, and figures to log."""
    log_probs = masked_log_probs(agent.logits(batch.features), batch.mask)  # [batch, A]
    log_ratio = log_probs.gather(1, batch.action[:, None]).squeeze(1) - batch.log_prob
    ratio = log_ratio.exp()  # new probability of the action over the old

    advantage = batch.advantage
    if len(advantage) > 1:  # one step has no standard deviation
        advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)

    # Once the ratio has moved by clip_range in the advantage's direction, moving it further earns nothing.
    clipped = ratio.clamp(1 - config.clip_range, 1 + config.clip_range)
    policy_loss = -torch.minimum(ratio * advantage, clipped * advantage).mean()

    value = relative_to_group(agent.value(batch.features), config.group_size)
    value_loss = nn.functional.mse_loss(value, batch.target)

    entropy = -(log_probs.exp() * log_probs).sum(-1).mean()  # masked actions add exactly 0

    loss = policy_loss + config.vf_coef * value_loss - config.ent_coef * entropy
    log = {"policy_loss": policy_loss, "value_loss": value_loss, "entropy": entropy, "log_ratio": log_ratio}
    return loss, {name: figure.detach() for name, figure in log.items()}


def make_optimizer(network: nn.Module, config: PPOConfig) -> torch.optim.Optimizer:
    """One Adam for actor and critic. The fused form passes over the weights once."""
    return torch.optim.Adam(network.parameters(), config.learning_rate, eps=1e-5, fused=True)


def update(
    agent: Agent,
    optimizer: torch.optim.Optimizer,
    batch: Batch,
    config: PPOConfig,
    after_backward: Callable[[], None] = lambda: None,
) -> dict[str, Tensor]:
    """Learn from one rollout. `after_backward` is where parallel processes average their gradients."""
    parameters = optimizer.param_groups[0]["params"]
    groups = torch.arange(len(batch.action), device=batch.action.device).view(-1, config.group_size)
    logs = []
    for _ in range(config.n_epochs):
        shuffled = groups[torch.randperm(len(groups), device=groups.device)].flatten()
        for rows in shuffled.split(config.batch_size):
            loss, log = ppo_loss(agent, batch.take(rows), config)
            optimizer.zero_grad()
            loss.backward()
            after_backward()
            nn.utils.clip_grad_norm_(parameters, config.max_grad_norm)
            optimizer.step()
            logs.append(log)

    log_ratio = torch.cat([log.pop("log_ratio") for log in logs])
    unexplained = batch.advantage.var(correction=0) / batch.target.var(correction=0).clamp(min=1e-20)
    return {name: torch.stack([log[name] for log in logs]).mean() for name in logs[0]} | {
        "approx_kl": (log_ratio.expm1() - log_ratio).mean(),
        "clip_fraction": (log_ratio.expm1().abs() > config.clip_range).float().mean(),
        "explained_variance": 1 - unexplained,
    }
