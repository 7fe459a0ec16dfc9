"""`prolns.Env`: shops to step through by hand, as in a notebook."""

import os
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from prolns.policies.feature_policy import FeaturePolicy
from prolns.policies.graph_policy import FIGURES, GraphPolicy
from prolns.policies.loading import PolicyChoice
from prolns.problem.instance import Instance
from prolns.problem.objective import default_objective
from prolns.problem.schedule import Schedule, schedule_of
from prolns.problem.shops import Shops
from prolns.rl.env import State, Step, advance, initial_state, time_moves
from prolns.rl.policy import Observation, Policy
from prolns.rl.ppo import masked_log_probs
from prolns.rl.vector_env import CHANGING
from prolns.solver.options import Options
from prolns.support.errors import InputError, quoted

Numbers = int | Sequence[int] | Tensor


class Env:
    """One environment for each shop. A move is a job and a machine: the job's next operation goes there."""

    def __init__(
        self,
        shops: Instance | Sequence[Instance],
        carbon_weight: float = 0.5,
        objective: str = "weighted",
        device: str = "cpu",
    ):
        self.instances = list(shops) if isinstance(shops, Sequence) else [shops]
        if not (self.instances and all(isinstance(shop, Instance) for shop in self.instances)):
            raise InputError(f"Env takes an Instance or a list of them, not {quoted(shops)}")
        chosen = Options(carbon_weight=carbon_weight, objective=objective, device=device).chosen_device()
        objectives = [default_objective(shop, carbon_weight, objective) for shop in self.instances]
        self._shops = Shops.build(self.instances, objectives).on(chosen)
        self.reset()

    def reset(self) -> State:
        self.state = initial_state(self._shops, torch.arange(len(self.instances), device=self._shops.device))
        self._played: list[list[tuple[int, int, int, float]]] = [[] for _ in self.instances]
        return self.state

    @property
    def done(self) -> bool:
        """Whether every shop is scheduled."""
        return not self.state.open.any()

    @property
    def mask(self) -> Tensor:
        """[B, J, M] bool, True for the legal moves."""
        machine, is_open = self.state.of_ready(self._shops.machine), self.state.open[..., None]
        return is_open.new_zeros(*machine.shape[:2], self._shops.n_machines).scatter(
            2, machine, is_open.expand_as(machine)
        )

    def legal_moves(self, shop: int = 0) -> list[tuple[int, int]]:
        return [(job, machine) for job, machine in self.mask[shop].nonzero().tolist()]

    def step(self, job: Numbers, machine: Numbers) -> Step:
        """One move in each shop. A shop that is finished ignores its move, while others go on."""
        before, is_running = self.state, self.state.open.any(1)
        jobs, machines = self._for_each_shop("job", job), self._for_each_shop("machine", machine)
        after, step = advance(before, jobs, machines)
        if self.done:
            raise InputError("every operation is placed; call reset")
        for b in (is_running & ~step.legal).nonzero()[:1, 0].tolist():
            able = [m for j, m in self.legal_moves(b) if j == jobs[b]]
            cause = f"its next operation runs on machines {able}" if able else "there is no such job, or it is finished"
            raise InputError(
                f"{self.instances[b].name}: job {int(jobs[b])} on machine {int(machines[b])} is illegal: {cause}"
            )
        for b in is_running.nonzero()[:, 0].tolist():
            operation = step.operation[b] - self._shops.first[b, jobs[b]]
            self._played[b].append((int(jobs[b]), int(operation), int(machines[b]), 0.0))
        for name in CHANGING:
            getattr(after, name)[~is_running] = getattr(before, name)[~is_running]
        self.state = after
        counted = {name: getattr(step, name) * is_running for name in ("reward", "carbon_kg", "tardiness_penalty")}
        return step._replace(**counted, done=~after.open.any(1), legal=torch.ones_like(is_running))

    def schedule(self, shop: int = 0) -> Schedule:
        """What is placed so far, with exact times."""
        return schedule_of(self.instances[shop], self._played[shop])

    @torch.no_grad()
    def explain(
        self,
        checkpoint: str | os.PathLike[str] | None = None,
        policy: PolicyChoice | Policy | None = None,
        shop: int = 0,
    ) -> list[dict[str, Any]]:
        """A row for each move that a policy weighs now, the likeliest first: its times, probability and features.

        The policy is a checkpoint's (by default the shipped one), or a network that you built.
        """
        if not isinstance(policy, Policy):
            path = os.fspath(checkpoint) if checkpoint else None
            policy = Options("policy", checkpoint=path, policy=policy, device=str(self._shops.device)).load_policy()
        if not self.state.open[shop].any():
            return []
        own = {name: getattr(self.state, name)[shop, None] for name in CHANGING}
        state, was_training = State(self._shops, **own), policy.training
        seen = policy.eval().observe(state, policy.prepare(self._shops))
        probability = masked_log_probs(policy.logits(seen.features), seen.mask).exp()
        policy.train(was_training)
        moves = time_moves(state, seen.job, seen.machine)
        columns = {"job": seen.job, "machine": seen.machine, "probability": probability}
        columns |= {"starts_at": moves.start, "ends_at": moves.end} | _named_features(policy, seen)
        values = zip(*(column[seen.mask].tolist() for column in columns.values()), strict=True)
        return sorted((dict(zip(columns, row, strict=True)) for row in values), key=lambda row: -row["probability"])

    def _for_each_shop(self, what: str, given: Any) -> Tensor:
        try:
            numbers = torch.as_tensor(given, device=self._shops.device).expand(len(self.instances))
            if not (numbers.is_floating_point() or numbers.dtype == torch.bool):
                return numbers.long()
        except (TypeError, ValueError, RuntimeError):
            pass
        raise InputError(f"{what} must be a whole number, or one for each shop, not {quoted(given)}")


def _named_features(policy: Policy, seen: Observation) -> dict[str, Tensor]:
    """[B, A] each, as the network is given them."""
    if isinstance(policy, FeaturePolicy) and "candidate" in seen.features:
        return dict(zip(policy.names["candidate"], seen.features["candidate"].unbind(2), strict=True))
    if isinstance(policy, GraphPolicy):
        return dict(zip(FIGURES["move"], seen.features["move"].flatten(1, 2).unbind(2), strict=True))
    by_move = {name: x for name, x in seen.features.items() if x.dim() == 3 and x.shape[:2] == seen.mask.shape}
    return {f"{name} {i}": column for name, x in by_move.items() for i, column in enumerate(x.unbind(2))}
