"""The base of networks that see the whole shop. It offers every legal move, and raw features."""

from dataclasses import replace
from typing import Any, ClassVar

import torch
from torch import Tensor

from prolns.policies.sized_policy import SizedPolicy
from prolns.problem.plan import predecessors
from prolns.problem.shops import Shops
from prolns.rl.env import State
from prolns.rl.policy import Observation
from prolns.rl.ppo import Features
from prolns.support.tensors import one_of_each, rows, stable_order

COLUMNS = {  # the last axis of each kind of feature
    "move": (
        *("legal", "minutes", "extra carbon", "start", "end", "idle before", "changeover"),
        *("next step's minutes", "fastest work to come", "work to come"),
    ),
    "job": ("open", "ready", "least work", "steps left", "due", "cost of lateness", "cost of makespan"),
    "machine": ("in use", "free", "fastest work to come", "work to come"),
    "operation": ("to do", "ready", "placed", "least minutes", "mean minutes", "lag", "start", "end"),
    "option": ("eligible", "minutes", "extra carbon"),
}


class GraphPolicy(SizedPolicy):
    """Subclass this, build a network for `self.sizes`, and write `logits_and_value`, or `logits` and `value`.

    Action `job * M + machine` puts that job's ready operation on that machine. Times are in typical operations, from
    the earliest start of any move, and costs are in typical costs; nothing is squashed. `COLUMNS` names the columns.

    "move" [B, J, M, ...], "job" [B, J, ...] and "machine" [B, M, ...] are always there, with "mask" [B, J * M].
    Name these in `inputs` to get them too:
    - "operation" [B, N, ...], with its links, each [B, N] long and -1 for none: "job_of", "job_before", "job_after",
      and for what is placed "machine_of" and "machine_before". "ready_operation" [B, J] is each job's next.
    - "option" [B, N, M, ...]: every operation on every machine.
    """

    inputs: ClassVar[tuple[str, ...]] = ()
    hyperparameters: ClassVar[dict[str, Any]] = {"shops": "small", "scale_rewards": True}
    sizes: ClassVar[dict[str, int]] = {kind: len(names) for kind, names in COLUMNS.items()}

    def prepare(self, shops: Shops) -> Features:
        time_unit = shops.typical_minutes[:, None]  # [S, 1]
        cost_unit = shops.typical_cost[:, None]

        def by_machine(table: Tensor) -> Tensor:
            """Spread a table by option out by machine: [S, N, K] -> [S, N, M]."""
            nothing = shops.minutes.new_zeros(*shops.job.shape, shops.n_machines)
            return nothing.scatter_add(2, shops.machine, table * shops.allowed)

        eligible = by_machine(torch.ones_like(shops.minutes))
        minutes = by_machine(shops.minutes) / time_unit[..., None]
        extra_carbon = by_machine(shops.cost - shops.cost.amin(2, keepdim=True)) / cost_unit[..., None]
        fastest = by_machine((shops.minutes == shops.minutes.amin(2, keepdim=True)).to(minutes))
        last = shops.last.gather(1, shops.job)[..., None]  # [S, N, 1] of its job

        def to_come(among: Tensor) -> Tensor:
            """Sum the work from each operation to its job's end, if shared evenly among these machines: [S, N, M]."""
            shared = minutes * among / among.sum(2, keepdim=True).clamp(min=1)
            so_far = shared.cumsum(1)
            return (so_far.take_along_dim(last, 1) - so_far + shared).relu()

        following = minutes.roll(-1, 1) * (shops.operation_numbers[:, None] < last)
        return {
            "unit": time_unit,
            "option": _stacked(eligible, minutes, extra_carbon),  # [S, N, M, 3]
            "ahead": _stacked(following, to_come(fastest), to_come(eligible)),  # [S, N, M, 3]
            "least_work": (shops.minutes.amin(2) + shops.work_after) / time_unit,  # [S, N]
            "due": shops.near_due / time_unit,  # [S, J]
            "late_cost": shops.late_cost_by_job * time_unit / cost_unit,  # [S, J]
            "span_cost": shops.span_cost[:, None] * time_unit / cost_unit,  # [S, 1]
        }

    def observe(self, state: State, tables: Features) -> Observation:
        shops = state.shops
        is_open = state.open
        unit, due, late_cost, span_cost = (
            rows(tables[name], state.shop) for name in ("unit", "due", "late_cost", "span_cost")
        )
        eligible, minutes, extra_carbon = state.of_ready(tables["option"]).unbind(3)  # [B, J, M], like the next
        legal = (eligible > 0) & is_open[..., None]
        machine = shops.machine_numbers.expand_as(legal)
        job = shops.job_numbers[:, None].expand_as(legal)
        start, end = (time / unit[..., None] for time in state.times_on(machine, minutes * unit[..., None]))
        changeover = state.changeover_on(machine) / unit[..., None]
        now = torch.where(legal, start, torch.inf).amin((1, 2))[:, None].nan_to_num(posinf=0)  # [B, 1]; 0 once finished
        start = start - now[..., None]
        end = end - now[..., None]
        free = state.machine_ready / unit - now  # [B, M]
        ready = state.job_ready / unit - now  # [B, J]
        following, fastest, to_come = (state.of_ready(tables["ahead"]) * is_open[..., None, None]).unbind(3)

        by_move = [x * legal for x in (legal, minutes, extra_carbon, start, end, start - free[:, None], changeover)]
        steps_left = rows(shops.stop, state.shop) - state.next_operation
        due = (due - now) * (span_cost == 0)
        by_job = is_open, ready, state.of_ready(tables["least_work"]), steps_left, due, late_cost, span_cost
        in_use = to_come.amax(1) > 0
        features = {
            "move": _stacked(*by_move, following, fastest, to_come),
            "job": _stacked(*[x * is_open for x in by_job]),
            "machine": _stacked(in_use, free * in_use, fastest.sum(1), to_come.sum(1)),
            "mask": legal.flatten(1),
        }
        if "operation" in self.inputs:
            features |= _operations(state, unit, now)
        if "option" in self.inputs:
            features["option"] = rows(tables["option"], state.shop)
        return Observation(features, job.flatten(1), machine.flatten(1), legal.flatten(1))


def _stacked(*columns: Tensor) -> Tensor:
    return torch.stack([column.float() for column in columns], -1)


def _operations(state: State, unit: Tensor, now: Tensor) -> Features:
    """Return every operation's features and links, [B, N] each."""
    shops = state.shops
    shop = state.shop
    own = replace(shops, windows=None, intensity=None, changeover=None)[shop]  # each environment's own tables
    number = shops.operation_numbers
    is_real = number < own.size[:, None]
    is_ready = number == state.next_operation.gather(1, own.job)
    has_next = is_real & (number + 1 < own.stop.gather(1, own.job))
    placed = state.placed
    machine = state.machine
    end = shops.end_at(machine, one_of_each(own.minutes, state.option), state.start, shop[:, None])

    machine = torch.where(placed, machine, -1)
    before = predecessors(machine, stable_order(state.start + end))

    mean = (own.minutes * own.allowed).sum(2) / own.allowed.sum(2).clamp(min=1)
    lengths = (x / unit for x in (own.minutes.amin(2), mean, own.lag))
    times = ((x / unit - now) * placed for x in (state.start, end))
    return {
        "operation": _stacked(is_real & ~placed, is_real & is_ready, placed, *lengths, *times),
        "job_of": torch.where(is_real, own.job, -1),
        "job_before": torch.where(has_next.roll(1, 1), number - 1, -1),
        "job_after": torch.where(has_next, number + 1, -1),
        "machine_of": machine,
        "machine_before": torch.where(placed & (before < shops.n_operations), before, -1),
        "ready_operation": torch.where(state.open, state.next_operation, -1),
    }
