"""The base of online policies, and the small network that `python train.py --online` trains."""

from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from prolns.online.features import CANDIDATES, N_COLUMNS, observe
from prolns.online.routing import Pairs
from prolns.online.simulator import OnlineStep
from prolns.online.state import Decision, OnlineState
from prolns.policies.checkpoint import chosen_network
from prolns.rl.policy import Network, mlp
from prolns.rl.ppo import Features, refuse_nan
from prolns.support.errors import InputError
from prolns.support.files import shipped

CRITIC_COLUMNS = 16


class OnlinePolicy(Network):
    """Subclass this, and write `scores`. It is given these features:

    "candidate" [B, C, sizes["candidate"]], for C pairs of a job and a free machine; `online/features.py` lists them.
    "rule" [B, C, 2], the scores that the composite rule would give. "mask" [B, C + 1], whose last action is to wait.
    "only sequencing" [B] is 1 where no waiting job has a choice of machine or a family, as in a classic job shop.
    """

    sizes: ClassVar[dict[str, int]] = {"candidate": N_COLUMNS}
    hyperparameters: ClassVar[dict[str, Any]] = {
        "shops": ["fixed-routes", "flexible", "changeovers"],
        "pool_size": 128,
        "balance_shops": True,
        "n_envs": 512,
        "group_size": 8,
        "n_steps": 256,
        "batch_size": 4096,
        "n_epochs": 1,
        "learning_rate": 3e-3,
        "gamma": 1.0,
        "gae_lambda": 0.995,
        "ent_coef": 0.0,
        "max_grad_norm": 1.0,
        "validate_every": 5,
        "total_timesteps": 2_000_000,
        "anneal_timesteps": 4_000_000,
    }

    def __init__(self) -> None:
        super().__init__()
        self.critic = mlp(CRITIC_COLUMNS, 64, 64, CRITIC_COLUMNS, last_gain=0.1)

    def scores(self, features: Features) -> Tensor:
        """Return [B, C, 2]: each pair's priority, and its log-odds of being worth starting now."""
        raise NotImplementedError(f"{type(self).__name__} must define `scores` or `logits`")

    def logits(self, features: Features) -> Tensor:
        """The best log-odds decide whether anything starts, and the priorities decide what does."""
        priority, odds = self.scores(features).unbind(2)
        is_padding = ~features["mask"][:, :-1]
        start = (priority + logsigmoid(odds)).masked_fill(is_padding, -1e4).log_softmax(1)  # [B, C]
        wait = -odds.masked_fill(is_padding, -1e4).amax(1, keepdim=True)  # [B, 1]
        return torch.cat([start, wait], 1)

    def value(self, features: Features) -> Tensor:
        """Return minus the discounted cost to go, as a weighted sum of the shop's totals."""
        totals = features["totals"]  # [B, CRITIC_COLUMNS]
        return -(self.critic(totals.log1p()) * (totals + 0.1)).sum(1)

    def reward(self, before: OnlineState, after: OnlineState, step: OnlineStep) -> Tensor:
        """Optional: return what training rewards, [B]. Validation goes by the objective, whatever this is."""
        return step.reward


def masked_logits(policy: OnlinePolicy, features: Features) -> Tensor:
    """Return the policy's logits, [B, C + 1], with minus infinity for the actions that are not offered."""
    logits = policy.logits(features)
    refuse_nan(policy, logits)
    return logits.where(features["mask"], -torch.inf)


def greedy_action(logits: Tensor) -> Tensor:
    """Wait only if that is likelier than all starts together. Otherwise take the likeliest start. Return [B, 1]."""
    start, wait = logits.softmax(1).split_with_sizes((CANDIDATES, 1), 1)
    return start.argmax(1, keepdim=True).masked_fill(wait > 0.5, CANDIDATES)


def decide_by_policy(policy: OnlinePolicy, pairs: Pairs) -> Decision:
    candidates = observe(pairs)
    return candidates.decision(greedy_action(masked_logits(policy, candidates.features)))


class OnlineMLP(OnlinePolicy):
    """An MLP corrects the rule's two scores of each pair. Pure sequencing is another task, and has its own MLP."""

    def __init__(self, width: int = 32, depth: int = 1):
        super().__init__()
        self.actor = mlp(self.sizes["candidate"], *[width] * depth, 2, last_gain=0.01)
        self.sequencer = mlp(self.sizes["candidate"], *[width] * depth, 2, last_gain=0.01)

    def scores(self, features: Features) -> Tensor:
        pairs = features["candidate"]  # [B, C, columns]
        correction = self.actor(pairs).lerp(self.sequencer(pairs), features["only sequencing"][:, None, None])
        return features["rule"] + 3 * correction


def online_policy(checkpoint: Any, policy: Any, device: torch.device) -> OnlinePolicy:
    """Return the network that a user named: a built one, or a checkpoint's, by default the shipped one."""
    network = chosen_network(checkpoint, policy, shipped("checkpoints", "online.pt"), device)
    if not isinstance(network, OnlinePolicy):
        raise InputError(f"{checkpoint or type(network).__name__}: is no online policy; train one with --online")
    return network
