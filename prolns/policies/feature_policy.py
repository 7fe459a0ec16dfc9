"""The base of networks that read hand-made features. It observes and brings a critic; a subclass is the actor."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn

from prolns.policies.features.candidates import Candidates
from prolns.policies.features.state import StateFeatures
from prolns.policies.features.static import static_features
from prolns.policies.features.table import PRICED, compute, table_of
from prolns.policies.features.value_baseline import baseline_inputs, cost_to_go
from prolns.policies.sized_policy import SizedPolicy
from prolns.problem.shops import Shops
from prolns.rl.env import State
from prolns.rl.policy import Observation, Policy, mlp
from prolns.rl.ppo import Features
from prolns.support.errors import InputError, check_names
from prolns.support.tensors import indices_along

UNPRICED_EVERY = 8  # in training, one shop in so many gets no multipliers, as the subshops of a large shop get none


class FeaturePolicy(SizedPolicy):
    """Subclass this, build a network for `self.sizes`, and write `logits`. It is given these features:

    "candidate" [B, A, sizes["candidate"]], the A moves to score, and whichever others `inputs` names:
    "job" [B, J, ...], "machine" [B, M, ...] and "shop" [B, 1, ...]. "mask", "job_of" and "machine_of" are [B, A].
    The first C moves are one for each job, and "first" [B, C] is their mask.
    """

    inputs: ClassVar[tuple[str, ...]] = ("candidate",)  # what the actor needs; the critic adds "job"
    width = 48
    spread = 8  # options of an operation among which its work counts in the machines' loads
    reads: dict[str, list[str]] = {}  # noqa: RUF012 - the features of each kind, by name; all, if it is not listed
    hyperparameters: ClassVar[dict[str, Any]] = {
        "shops": "plain",
        "scale_rewards": True,
        "balance_shops": True,
        "validate_every": 2,
    }

    def __init__(self, width: int | None = None, depth: int | None = None):
        super().__init__(width, depth)
        for kind, names in self.reads.items():
            check_names(names, table_of(kind), f"{kind} feature")
        self.names = {kind: list(self.reads.get(kind, table_of(kind))) for kind in (*self.inputs, "job")}
        self.sizes = {kind: len(names) for kind, names in self.names.items()}
        self.actor: Any = nn.Identity()  # keeps the actor's weights first, as Adam's stored state goes by position
        self.critic = mlp(self.sizes["job"], max(4, self.width // 3), 4, last_gain=0.1)

    def design(self) -> dict[str, Any]:
        return super().design() | {"spread": self.spread, "reads": dict(self.names)}

    def take_weights(self, old: "FeaturePolicy") -> None:
        """Copy the weights of the same network on other features. A feature that is new starts with weights of 0."""
        weights = old.state_dict()
        for name, own in self.state_dict().items():
            if own.shape != weights[name].shape:
                widths = weights[name].shape[-1], own.shape[-1]
                kinds = [kind for kind in old.sizes if (old.sizes[kind], self.sizes[kind]) == widths]
                if len(kinds) != 1 or own.shape[:-1] != weights[name].shape[:-1]:
                    raise InputError(f"--add-features cannot tell which features {name} reads")
                is_same = [[before == now for now in self.names[kinds[0]]] for before in old.names[kinds[0]]]
                weights[name] = weights[name] @ own.new_tensor(is_same)
        self.load_state_dict(weights)

    def prepare(self, shops: Shops) -> Features:
        number = indices_along(shops.due) + 1
        return self._tables(shops, priced=(number % UNPRICED_EVERY > 0) | (not self.training))

    def prepare_subshop(self, shops: Shops) -> Features:
        none = torch.zeros_like(shops.late_cost, dtype=torch.bool)
        return self._tables(shops, priced=none) | {"is_subshop": ~none}

    def _tables(self, shops: Shops, priced: Tensor) -> Features:
        needs_multipliers = PRICED.keys() & self.names.get("candidate", ())
        tables = static_features(shops, self.spread, self.training, priced if needs_multipliers else None)
        for kind, names in self.names.items():
            tables[f"{kind} factors"] = shops.due.new_tensor([[table_of(kind)[name][0]] for name in names])
        return tables

    def observe(self, state: State, tables: Features) -> Observation:
        s = StateFeatures(state, tables)
        c = Candidates(s)
        # Decoding calls only `logits`, so it skips the critic's features, unless one pass gives logits and value.
        with_critic = self.training or type(self).logits is Policy.logits
        kinds = self.names if with_critic else self.inputs
        features = {kind: compute(kind, self.names[kind], tables[f"{kind} factors"], s, c) for kind in kinds}
        job = c.job.expand_as(c.mask).flatten(1)  # [B, A], like the next two
        machine = c.machine.flatten(1)
        mask = c.mask.flatten(1)
        features |= {"mask": mask, "job_of": job, "machine_of": machine, "first": c.mask[:, 0]}
        if with_critic:
            features |= baseline_inputs(s)
        return Observation(features, job, machine, mask)

    def value(self, features: Features) -> Tensor:
        """Return minus the cost to go. A formula knows most of it, and the critic estimates the rest, job by job."""
        return -cost_to_go(features, self.critic(features["job"]))

    def known_cost(self, features: Features) -> Tensor | float:
        if type(self).reward is not Policy.reward or not {"job", "job_baseline", "shop_baseline"} <= features.keys():
            return 0.0  # the formula is not true of a subclass's own reward, and needs these features
        return cost_to_go(features, features["job"].new_zeros(1, 1, 4))
