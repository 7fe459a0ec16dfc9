"""`prolns.Dispatcher`: what a plant's software or a simulation model calls to run a shop as it happens."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import torch

from prolns.online.lookahead import Lookahead
from prolns.online.playout import Decide, by_policy, by_rule
from prolns.online.policy import online_policy
from prolns.online.shop_floor import ShopFloor
from prolns.online.state import FAR
from prolns.problem.instance import Instance, Job
from prolns.problem.objective import default_objective
from prolns.rl.ppo import refuse_nan
from prolns.support.checks import check_choice, check_number, check_whole, plain_number
from prolns.support.devices import torch_defaults
from prolns.support.errors import InputError, quoted


@contextmanager
def _on_one_thread() -> Iterator[None]:
    """A decision's tensors are tiny. On a busy machine, waking torch's threads for them takes ten times the work."""
    with torch_defaults(one_thread=True), torch.inference_mode():
        yield


class Dispatcher:
    """Tell it of each event, and then ask `decide` what to start. Times are minutes, and the shop's are estimates.

    `method` is `policy` (a network), `lookahead` (which first tries that network's likeliest actions on drawn futures),
    or `rule` (the composite dispatching rule). `policy` names the code of a checkpoint of your own, or is a network.
    A call that cannot be true raises InputError, and changes nothing.
    """

    def __init__(
        self,
        shop: Instance,
        method: str = "policy",
        checkpoint: Any = None,
        carbon_weight: float = 0.5,
        time_limit: float | None = None,
        seed: int = 0,
        *,
        policy: Any = None,
    ):
        if not isinstance(shop, Instance):
            raise InputError(f"Dispatcher takes an Instance, as prolns.read returns, not {quoted(shop)}")
        check_choice("method", method, ("policy", "lookahead", "rule"))
        check_number("carbon-weight", plain_number(carbon_weight), high=1)
        check_number("time-limit", 1 if time_limit is None else plain_number(time_limit), low=1e-6)
        check_whole("seed", plain_number(seed), high=2**63 - 1)
        objective = default_objective(shop, float(carbon_weight))
        self._floor = ShopFloor(replace(shop, baselines=objective.baselines), objective)
        self._network = None
        self._decide: Decide = by_rule()
        if method in ("policy", "lookahead"):
            self._network = network = online_policy(checkpoint, policy, torch.device("cpu"))
            self._decide = by_policy(network) if method == "policy" else Lookahead(self._floor, network, int(seed))
        self.next_decision: float | None = None  # a later minute at which to call `decide` even if nothing happens
        with _on_one_thread():
            for job in shop.jobs:
                self._floor.add(job, 0.0)

    def arrive(self, job: Job, now: float) -> int:
        """Take in a new job, and return its number."""
        now = self._checked_time(now)
        with _on_one_thread():
            order = self._floor.add(job, now)
        self._floor.now = now
        if isinstance(self._decide, Lookahead):
            self._decide.recent.append(order.job)
        return order.number

    def finish(self, machine: int, now: float) -> None:
        """Note that the machine's operation has ended, sooner or later than its estimate."""
        now = self._checked_time(now)
        if self._checked_machine(machine) not in self._floor.running:
            raise InputError(f"machine {self._floor.shop.machine_name(machine)}: cannot finish, as it is idle")
        self._floor.now = now
        self._floor.finish(int(machine))

    def stop(self, machine: int, now: float) -> None:
        """Note a breakdown. An operation under way pauses, and goes on after it."""
        self._set_down(machine, now, True)

    def resume(self, machine: int, now: float) -> None:
        self._set_down(machine, now, False)

    def decide(self, now: float) -> list[tuple[int, int]]:
        """Return the (job, machine) pairs to begin now, changeover first. They count as begun."""
        floor = self._floor
        floor.now = self._checked_time(now)
        begun = []
        wake = math.inf
        with _on_one_thread():
            while floor.could_start_something():
                move, wake = self._choose()
                if move is None:
                    break
                slot, machine = move
                begun.append((floor.orders[slot].number, machine))
                floor.begin(slot, machine)
        wake = float(floor.ready_at.min(initial=wake, where=floor.ready_at > floor.now))
        self.next_decision = wake if floor.now < wake < math.inf else None
        return begun

    def _choose(self) -> tuple[tuple[int, int] | None, float]:
        """Return the slot and the machine to begin, if any, and when the calendar next allows something new."""
        floor = self._floor
        pairs = self._floor.pairs()
        assert floor.table
        wake = pairs.next_opening.item()
        _, options, slots = pairs.offered.nonzero()
        if len(slots) == 0:
            return None, wake
        slot = slots[0]
        option = options[0]
        could_gain_by_waiting = pairs.delay[0, option, slot] != 0 or (pairs.cost[0, :, slot] < FAR).sum() > 1
        if len(slots) > 1 or could_gain_by_waiting:
            starts, slot, option, check = self._decide(pairs, floor.table, floor.shops)
            if self._network:
                refuse_nan(self._network, check)
            if not starts:
                return None, wake
        slot = slot.item()
        option = option.item()
        return (slot, int(pairs.machine[0, option, slot])), wake

    def _set_down(self, machine: int, now: float, is_down: bool) -> None:
        now = self._checked_time(now)
        if self._floor.is_down[0, self._checked_machine(machine)] == is_down:
            cause = "cannot stop, as it is down already" if is_down else "cannot resume, as it is not down"
            raise InputError(f"machine {self._floor.shop.machine_name(machine)}: {cause}")
        self._floor.now = now
        self._floor.is_down[0, machine] = is_down
        self._floor.down_since[0, machine] = now

    def _checked_time(self, now: float) -> float:
        check_number("now", plain_number(now))
        if now < self._floor.now:
            raise InputError(f"now is {now:g}, before an earlier call's {self._floor.now:g}; time cannot run backwards")
        return float(now)

    def _checked_machine(self, machine: int) -> int:
        check_whole("machine", plain_number(machine), high=len(self._floor.shop.machines) - 1)
        return int(machine)
