"""Proximal Policy Optimization with masked actions (Schulman et al., 2017). It knows nothing of scheduling.

One iteration, in the order of this file:
1. `collect` has `play` take T steps in each of B environments, and keeps them in a `RolloutBuffer`.
2. `estimate_advantages` judges each action against what the critic expected.
3. `update` has `learn` take a gradient step on `ppo_loss` for each of the shuffled minibatches.

A is the number of actions. The arguments `play`, `learn` and `loss_of` let a caller pass a compiled form of that
function, or a loss of its own; a first reading can ignore them.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import torch
from torch import Tensor, nn
from torch.optim import Optimizer

from prolns.rl.config import PPOConfig
from prolns.support.errors import InputError

__all__ = ["Agent", "Batch", "Environment", "PPOConfig", "collect", "estimate_advantages", "make_optimizer", "update"]

Features = dict[str, Tensor]  # each [B, ...]
Metrics = dict[str, Tensor]  # each a scalar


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


class Transition(NamedTuple):
    """One step of B environments."""

    mask: Tensor  # [B, A]
    action: Tensor  # [B], like the rest
    log_prob: Tensor
    value: Tensor
    reward: Tensor
    done: Tensor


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
    """Draw one action from each row by the Gumbel-max trick, which never waits for the host."""
    uniform = torch.rand_like(log_probs, generator=generator) if generator else torch.rand_like(log_probs)
    gumbel = -uniform.clamp(min=1e-20).log().neg().log()
    return (log_probs + gumbel).argmax(-1)


def refuse_nan(agent: nn.Module, log_prob: Tensor) -> None:
    """Raise if the logits held NaN. The check waits for the device, so it is made once after many steps."""
    if log_prob.isnan().any():
        raise InputError(f"{type(agent).__name__}: its logits hold NaN; check the features and the learning rate")


def play(agent: Agent, env: Environment) -> tuple[Features, Transition]:
    """Take one step in every environment, and return what the agent saw and what came of it."""
    features, mask = env.observe()
    features = {name: tensor.clone() for name, tensor in features.items()}  # the step may change the originals
    mask = mask.clone()
    logits, value = agent.logits_and_value(features)  # [B, A], [B]
    log_probs = masked_log_probs(logits, mask)  # [B, A]
    action = sample(log_probs)  # [B]
    log_prob = log_probs.gather(1, action[:, None]).squeeze(1)  # [B]
    reward, done = env.step(action)
    return features, Transition(mask, action, log_prob, value.to(log_prob.dtype), reward, done)


class RolloutBuffer:
    """T steps of B environments, in tables of [T, B, ...]."""

    def __init__(self, n_steps: int):
        self.n_steps = n_steps
        self.features: Features = {}
        self.tables: list[Tensor] = []  # one for each field of a `Transition`

    def add(self, features: Features, transition: Transition) -> None:
        """Write one step into row `t` of every table."""
        if not self.tables:  # the first step shows their shapes
            self.features = {name: x.new_zeros(self.n_steps, *x.shape) for name, x in features.items()}
            self.tables = [x.new_zeros(self.n_steps, *x.shape) for x in transition]
            self.t = self.tables[0].new_zeros(1, dtype=torch.long)  # a tensor, so that a CUDA graph can count
        for name, x in features.items():
            self.features[name].index_copy_(0, self.t, x[None])
        for table, x in zip(self.tables, transition, strict=True):
            table.index_copy_(0, self.t, x[None])
        self.t.add_(1).remainder_(self.n_steps)

    def finish(self, agent: Agent, env: Environment, config: PPOConfig) -> Batch:
        """Add the advantages, and return the T * B steps."""
        mask, action, log_prob, value, reward, done = self.tables
        refuse_nan(agent, log_prob)
        _, last_value = agent.logits_and_value(env.observe()[0])  # [B]
        reward, value, last_value = (relative_to_group(x, config.group_size) for x in (reward, value, last_value))
        advantage = estimate_advantages(reward, value, done, last_value, config.gamma, config.gae_lambda)
        target = advantage + value
        features = {name: table.flatten(0, 1) for name, table in self.features.items()}
        return Batch(features, *(x.flatten(0, 1) for x in (mask, action, log_prob, advantage, target, value)))


@torch.no_grad()
def collect(agent: Agent, env: Environment, config: PPOConfig, play: Callable = play) -> Batch:
    """Play one rollout."""
    buffer = RolloutBuffer(config.n_steps)
    for _ in range(config.n_steps):
        buffer.add(*play(agent, env))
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
    log_ratio = log_probs.gather(1, batch.action[:, None]).squeeze(1) - batch.log_prob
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

    metrics = {
        "policy_loss": policy_loss,
        "value_loss": value_loss,
        "entropy": entropy,
        "approx_kl": (ratio - 1 - log_ratio).mean(),
        "clip_fraction": (ratio != clipped).float().mean(),
    }
    return loss, {name: metric.detach() for name, metric in metrics.items()}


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


def learn(agent: Agent, optimizer: Optimizer, batch: Batch, config: PPOConfig, loss_of: Callable = ppo_loss) -> Metrics:
    """Take one gradient step on one minibatch."""
    loss, metrics = loss_of(agent, batch, config)
    optimizer.zero_grad()
    loss.backward()
    clip_and_step(optimizer, config)
    return metrics


def clip_and_step(optimizer: Optimizer, config: PPOConfig) -> None:
    """Scale the gradient down to `max_grad_norm` if it is longer, and let the optimizer step."""
    parameters = [weights for group in optimizer.param_groups for weights in group["params"]]
    nn.utils.clip_grad_norm_(parameters, config.max_grad_norm)
    optimizer.step()


def update(agent: Agent, optimizer: Optimizer, batch: Batch, config: PPOConfig, learn: Callable = learn) -> Metrics:
    """Learn from one rollout, and return the mean metrics of its minibatches."""
    return run_epochs(lambda rows: learn(agent, optimizer, batch.take(rows), config), batch, config)


def run_epochs(learn_from: Callable[[Tensor], Metrics], batch: Batch, config: PPOConfig) -> Metrics:
    """Call `learn_from` with the rows of each minibatch, until the epochs end or the policy has moved too far."""
    history = []
    for rows in minibatches(batch, config):
        history.append(learn_from(rows))
        if config.target_kl is not None and history[-1]["approx_kl"] > 1.5 * config.target_kl:
            break
    means = {name: torch.stack([metrics[name] for metrics in history]).mean() for name in history[0]}
    unexplained = (batch.target - batch.value).var(correction=0) / batch.target.var(correction=0).clamp(min=1e-20)
    return means | {"explained_variance": 1 - unexplained}


def minibatches(batch: Batch, config: PPOConfig) -> Iterator[Tensor]:
    """Yield the rows of each minibatch, shuffled anew for each epoch. The members of a group stay together."""
    groups = torch.arange(len(batch.action), device=batch.action.device).view(-1, config.group_size)
    for _ in range(config.n_epochs):
        shuffled = groups[torch.randperm(len(groups), device=groups.device)]
        yield from shuffled.flatten().split(config.batch_size)
