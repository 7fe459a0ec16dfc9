"""Proximal Policy Optimization with masked actions (Schulman et al., 2017). It knows nothing of scheduling.

One iteration, in the order of this file:
1. `collect` has `play` take T steps in each of B environments,
2. `estimate_advantages` judges each action against what the critic expected,
3. `update` has `learn` take a gradient step on `ppo_loss` for each of the shuffled minibatches.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

__all__ = ["Agent", "Batch", "Environment", "PPOConfig", "collect", "estimate_advantages", "make_optimizer", "update"]

Features = dict[str, Tensor]  # each [B, ...]
Log = dict[str, Tensor]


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
    target_kl: float | None = None  # an update ends once a minibatch finds the policy 1.5 times this far off
    clip_range_vf: float | None = None  # how far an update may move the critic's values


class Agent(nn.Module):
    """Write `logits` and `value`; or `logits_and_value`, where the two share their work."""

    def logits(self, features: Features) -> Tensor:
        """The actor: [B, A], a score for each action."""
        raise NotImplementedError

    def value(self, features: Features) -> Tensor:
        """The critic: [B], the expected return from here on."""
        raise NotImplementedError

    def logits_and_value(self, features: Features) -> tuple[Tensor, Tensor]:
        return self.logits(features), self.value(features)

    def extra_loss(self, batch: "Batch") -> Tensor | float:
        """Added to the loss of each minibatch."""
        return 0.0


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
    target: Tensor  # for the critic: `value` plus the advantage
    value: Tensor  # as the critic judged then

    def take(self, rows: Tensor) -> "Batch":
        features = {name: tensor.index_select(0, rows) for name, tensor in self.features.items()}
        return Batch(features, *(tensor.index_select(0, rows) for tensor in self[1:]))


def masked_log_probs(logits: Tensor, mask: Tensor) -> Tensor:
    """[B, A] log-probabilities. A masked action gets the lowest logit but -inf, which would give NaN gradients."""
    logits = logits.to(torch.promote_types(logits.dtype, torch.float32))  # half precision is too coarse for a ratio
    highest = torch.finfo(logits.dtype).max / 8  # keeps even a network gone wild above the masked actions
    return logits.nan_to_num().clamp(-highest, highest).masked_fill(~mask, -4 * highest).log_softmax(-1)


def sample(log_probs: Tensor, generator: torch.Generator | None = None) -> Tensor:
    """[B] one action from each row, by the Gumbel-max trick, which never waits for the host."""
    uniform = torch.rand_like(log_probs, generator=generator) if generator else torch.rand_like(log_probs)
    return (log_probs - uniform.clamp(min=1e-20).log().neg().log()).argmax(-1)


def relative_to_group(x: Tensor, group_size: int) -> Tensor:
    """Optional, and not in the paper: subtract the mean of each `group_size` neighbours.

    If neighbouring environments play the same problem in step, this removes how hard the problem is
    from rewards and values alike, and leaves how well it was played.
    """
    if group_size == 1:
        return x
    groups = x.reshape(-1, group_size)
    return (groups - groups.mean(1, keepdim=True)).view_as(x)


def play(agent: Agent, env: Environment) -> tuple[Features, tuple[Tensor, ...]]:
    """One step of every environment: what the agent saw, and what came of it."""
    features, mask = env.observe()
    features = {name: tensor.clone() for name, tensor in features.items()}  # the step may change the originals
    logits, value = agent.logits_and_value(features)  # [B, A], [B]
    log_probs = masked_log_probs(logits, mask)  # [B, A]
    action = sample(log_probs)  # [B]
    log_prob = log_probs.gather(1, action[:, None]).squeeze(1)  # [B]
    return features, (mask.clone(), action, log_prob, value.to(log_prob.dtype), *env.step(action))


@torch.no_grad()
def collect(agent: Agent, env: Environment, config: PPOConfig, play: Callable = play) -> Batch:
    """Play one rollout, and return its T * B steps."""
    for t in range(config.n_steps):
        features, outcome = play(agent, env)
        if t == 0:
            tables = [x.new_empty(config.n_steps, *x.shape) for x in (*outcome, *features.values())]
        for table, x in zip(tables, (*outcome, *features.values()), strict=True):
            table[t] = x
    mask, action, log_prob, value, reward, done, *seen = tables  # each [T, B, ...]

    _, last_value = agent.logits_and_value(env.observe()[0])  # [B]
    reward, value, last_value = (relative_to_group(x, config.group_size) for x in (reward, value, last_value))
    advantage = estimate_advantages(reward, value, done, last_value, config.gamma, config.gae_lambda)
    features = {name: table.flatten(0, 1) for name, table in zip(features, seen, strict=True)}
    return Batch(features, *(x.flatten(0, 1) for x in (mask, action, log_prob, advantage, advantage + value, value)))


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


def ppo_loss(agent: Agent, batch: Batch, config: PPOConfig) -> tuple[Tensor, Log]:
    """The loss of one minibatch, and figures to log."""
    logits, value = agent.logits_and_value(batch.features)  # [batch, A], [batch]
    log_probs = masked_log_probs(logits, batch.mask)
    log_ratio = log_probs.gather(1, batch.action[:, None]).squeeze(1) - batch.log_prob
    ratio = log_ratio.exp()  # new probability of the action over the old

    advantage = batch.advantage
    if len(advantage) > 1:  # one step has no standard deviation
        advantage = (advantage - advantage.mean()) / (advantage.std() + 1e-8)

    # Once the ratio has moved by clip_range in the advantage's direction, moving it further earns nothing.
    clipped = ratio.clamp(1 - config.clip_range, 1 + config.clip_range)
    policy_loss = -torch.minimum(ratio * advantage, clipped * advantage).mean()

    value_loss, entropy = critic_loss(value, batch, config), entropy_of(log_probs)
    loss = policy_loss + config.vf_coef * value_loss - config.ent_coef * entropy + agent.extra_loss(batch)
    log = {"policy_loss": policy_loss, "value_loss": value_loss, "entropy": entropy}
    log["approx_kl"] = (ratio - 1 - log_ratio).mean()
    log["clip_fraction"] = (ratio != clipped).float().mean()
    return loss, {name: figure.detach() for name, figure in log.items()}


def critic_loss(value: Tensor, batch: Batch, config: PPOConfig) -> Tensor:
    """The squared error of the critic's values ([batch]) against their targets."""
    value = relative_to_group(value.to(batch.target.dtype), config.group_size)
    if config.clip_range_vf is not None:
        value = batch.value + (value - batch.value).clamp(-config.clip_range_vf, config.clip_range_vf)
    return nn.functional.mse_loss(value, batch.target)


def entropy_of(log_probs: Tensor) -> Tensor:
    """How undecided the policy is, in the mean. Masked actions add exactly 0."""
    return -(log_probs.exp() * log_probs).sum(-1).mean()


def make_optimizer(network: nn.Module, config: PPOConfig) -> Optimizer:
    """One Adam for actor and critic. The fused form passes over the weights once."""
    return torch.optim.Adam(network.parameters(), config.learning_rate, eps=1e-5, fused=True)


def learn(agent: Agent, optimizer: Optimizer, batch: Batch, config: PPOConfig, loss_of: Callable = ppo_loss) -> Log:
    """One gradient step."""
    loss, log = loss_of(agent, batch, config)
    optimizer.zero_grad()
    loss.backward()
    nn.utils.clip_grad_norm_(optimizer.param_groups[0]["params"], config.max_grad_norm)
    optimizer.step()
    return log


def update(agent: Agent, optimizer: Optimizer, batch: Batch, config: PPOConfig, learn: Callable = learn) -> Log:
    """Learn from one rollout, and return the means of what the minibatches logged."""
    groups = torch.arange(len(batch.action), device=batch.action.device).view(-1, config.group_size)
    epochs = (groups[torch.randperm(len(groups), device=groups.device)].flatten() for _ in range(config.n_epochs))
    logs = []
    for rows in (rows for shuffled in epochs for rows in shuffled.split(config.batch_size)):
        logs.append(learn(agent, optimizer, batch.take(rows), config))
        if config.target_kl is not None and logs[-1]["approx_kl"] > 1.5 * config.target_kl:
            break
    unexplained = (batch.target - batch.value).var(correction=0) / batch.target.var(correction=0).clamp(min=1e-20)
    means = {name: torch.stack([log[name] for log in logs]).mean() for name in logs[0]}
    return means | {"explained_variance": 1 - unexplained}
