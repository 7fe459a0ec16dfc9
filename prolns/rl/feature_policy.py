"""The base of every built-in network but the paper's. It observes and judges states; a subclass scores moves."""

from typing import Any, ClassVar

import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from prolns.problem.shops import Shops
from prolns.rl.candidates import Candidates
from prolns.rl.env import State
from prolns.rl.features import compute, table_of
from prolns.rl.floor import Floor, lasting_figures
from prolns.rl.policy import Observation, Policy, mlp
from prolns.rl.ppo import Features


class FeaturePolicy(Policy):
    """Subclass this, build a network for `self.sizes`, and write `logits`. It is given these features:

    "candidate" [B, A, sizes["candidate"]], the A moves to score, and whichever others `inputs` names:
    "job" [B, J, ...], "machine" [B, M, ...] and "shop" [B, 1, ...]. "mask", "job_of" and "machine_of" are [B, A].
    """

    inputs: ClassVar[tuple[str, ...]] = ("candidate",)  # what the actor needs; the critic adds "job"
    width: ClassVar[int] = 48  # --width and --depth set these two
    depth: ClassVar[int] = 2
    spread: ClassVar[int] = 8  # options of an operation among which its work counts in the machines' loads
    reads: ClassVar[dict[str, list[str]]] = {}  # the features of each kind, by name; all of them if it is not listed
    view: ClassVar[int | None] = 110  # about as many jobs as in the largest shops that it is trained on
    hyperparameters: ClassVar[dict[str, Any]] = {"shops": "varied", "scale_rewards": True, "validate_every": 2}

    def __init__(self) -> None:
        super().__init__()
        self.names = {kind: list(self.reads.get(kind, table_of(kind))) for kind in (*self.inputs, "job")}
        self.sizes = {kind: len(names) for kind, names in self.names.items()}
        self.actor: Any = nn.Identity()  # keeps the actor's weights first, as Adam's stored state goes by position
        self.critic = mlp(self.sizes["job"], max(4, self.width // 3), 4, last_gain=0.1)

    def prepare(self, shops: Shops) -> Features:
        factors = {kind: [[table_of(kind)[name][0]] for name in names] for kind, names in self.names.items()}
        columns = {kind: shops.due.new_tensor(column) for kind, column in factors.items()}
        return lasting_figures(shops, self.spread) | columns

    def observe(self, state: State, tables: Features) -> Observation:
        floor = Floor(state, tables)
        picks = Candidates(floor)
        kinds = self.names if self.training else self.inputs
        features = {kind: compute(kind, self.names[kind], tables[kind], floor, picks) for kind in kinds}
        job = picks.job_number.expand_as(picks.mask).flatten(1)  # [B, A]
        machine, mask = picks.machine_number.flatten(1), picks.mask.flatten(1)
        features |= {"mask": mask, "job_of": job, "machine_of": machine}
        return Observation(features | _outlook(floor) if self.training else features, job, machine, mask)

    def value(self, features: Features) -> Tensor:
        """Minus the cost to come. The critic guesses each job's delay and extra carbon, and the rest is known."""
        is_open, lateness_cost, overdue, finish, work, carbon_left, extra_left = features["job_outlook"].unbind(1)
        horizon, span_cost, longest_load, so_far = features["shop_outlook"].unbind(1)  # [B, 1]; the others are [B, J]
        queueing, stretch, extra, offset = self.critic(features["job"]).unbind(2)
        delay = (queueing * horizon).addcmul(stretch, work)
        cost = (carbon_left + offset).addcmul(extra, extra_left).addcmul(lateness_cost, softplus(delay + overdue))
        makespan = torch.cat([(finish + delay) * is_open, longest_load, so_far], 1).logsumexp(1, keepdim=True)
        return -(cost * is_open).sum(1, keepdim=True).addcmul(span_cost, makespan - so_far).squeeze(1)


def _outlook(f: Floor) -> Features:
    """What the critic's formula needs, unsquashed. Times count from now."""
    overdue = f.horizon.mul(0.4) - f.slack  # with the usual queueing
    by_job = f.is_open, f.lateness_cost, overdue, f.finish, f.work, f.carbon_left, f.extra_carbon_left
    by_shop = f.horizon, f.span_cost, f.longest_load, f.machine_ready.amax(2, keepdim=True) - f.now
    return {"job_outlook": torch.cat(by_job, 1), "shop_outlook": torch.cat(by_shop, 1)}
