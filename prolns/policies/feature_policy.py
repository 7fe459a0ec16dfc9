"""The base of networks that read hand-made features. It observes and judges states; a subclass scores moves."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from prolns.policies.features.context import ContextFeatures
from prolns.policies.features.state import StateFeatures
from prolns.policies.features.static import static_features
from prolns.policies.features.table import PRICED, compute, table_of
from prolns.policies.features.value_baseline import baseline_inputs, cost_to_come
from prolns.problem.shops import Shops
from prolns.rl.env import State
from prolns.rl.policy import Observation, Policy, mlp
from prolns.rl.ppo import Features

UNPRICED_EVERY = 8  # in training, one shop in so many gets no prices, as the pieces of a large shop get none


class FeaturePolicy(Policy):
    """Subclass this, build a network for `self.sizes`, and write `logits`. It is given these features:

    "candidate" [B, A, sizes["candidate"]], the A moves to score, and whichever others `inputs` names:
    "job" [B, J, ...], "machine" [B, M, ...] and "shop" [B, 1, ...]. "mask", "job_of" and "machine_of" are [B, A].
    The first C moves are one for each job, and "first" [B, C] is their mask.
    """

    inputs: ClassVar[tuple[str, ...]] = ("candidate",)  # what the actor needs; the critic adds "job"
    width: ClassVar[int] = 48  # --width and --depth set these two
    depth: ClassVar[int] = 2
    spread: ClassVar[int] = 8  # options of an operation among which its work counts in the machines' loads
    reads: ClassVar[dict[str, list[str]]] = {}  # the features of each kind, by name; all of them if it is not listed
    view: ClassVar[int | None] = 110  # about as many jobs as in the largest shops that it is trained on
    hyperparameters: ClassVar[dict[str, Any]] = {
        "shops": "plain",
        "scale_rewards": True,
        "balance_shops": True,
        "validate_every": 2,
    }

    def __init__(self) -> None:
        super().__init__()
        self.names = {kind: list(self.reads.get(kind, table_of(kind))) for kind in (*self.inputs, "job")}
        self.sizes = {kind: len(names) for kind, names in self.names.items()}
        self.reads_prices = any(name in PRICED for name in self.names.get("candidate", ()))
        self.actor: Any = nn.Identity()  # keeps the actor's weights first, as Adam's stored state goes by position
        self.critic = mlp(self.sizes["job"], max(4, self.width // 3), 4, last_gain=0.1)

    def prepare(self, shops: Shops) -> Features:
        number = torch.arange(1, len(shops.due) + 1, device=shops.device)
        return self._tables(shops, (number % UNPRICED_EVERY > 0) | (not self.training))

    def prepare_piece(self, shops: Shops) -> Features:
        none = torch.zeros_like(shops.late_cost, dtype=torch.bool)
        return self._tables(shops, none) | {"is_piece": ~none}

    def _tables(self, shops: Shops, priced: Tensor) -> Features:
        factors = {kind: [[table_of(kind)[name][0]] for name in names] for kind, names in self.names.items()}
        columns = {f"{kind} factors": shops.due.new_tensor(column) for kind, column in factors.items()}
        return static_features(shops, self.spread, self.training, priced if self.reads_prices else None) | columns

    def observe(self, state: State, tables: Features) -> Observation:
        floor = StateFeatures(state, tables)
        picks = ContextFeatures(floor)
        with_critic = self.training or type(self).logits is Policy.logits
        kinds = self.names if with_critic else self.inputs
        features = {kind: compute(kind, self.names[kind], tables[f"{kind} factors"], floor, picks) for kind in kinds}
        job = picks.job.expand_as(picks.mask).flatten(1)  # [B, A]
        machine, mask = picks.machine.flatten(1), picks.mask.flatten(1)
        features |= {"mask": mask, "job_of": job, "machine_of": machine, "first": picks.mask[:, 0]}
        return Observation(features | baseline_inputs(floor) if with_critic else features, job, machine, mask)

    def value(self, features: Features) -> Tensor:
        """Minus the cost to come. Most of it is known, and the critic guesses the rest, job by job."""
        return -cost_to_come(features, self.critic(features["job"]))

    def known_cost(self, features: Features) -> Tensor | float:
        if type(self).reward is not Policy.reward or not {"job", "job_baseline", "shop_baseline"} <= features.keys():
            return 0.0  # a subclass has its own reward, or its own features
        return cost_to_come(features, features["job"].new_zeros(1, 1, 4))
