"""`prolns.Dispatcher`: what a plant's software or a simulation model calls to run a shop as it happens."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import torch

from prolns.online.features import MOST_REGRET
from prolns.online.lookahead import decide_by_lookahead
from prolns.online.playout import Decide
from prolns.online.policy import decide_by_policy, online_policy
from prolns.online.rules import RULES, decide_by_rule
from prolns.online.shop_floor import ShopFloor
from prolns.problem.instance import Instance, Job
from prolns.problem.objective import default_objective
from prolns.support.devices import torch_defaults
from prolns.support.errors import InputError, at
from prolns.support.settings import Amount, Share, Whole, checked_value
from prolns.support.tensors import seeded


class Dispatcher:
    """Tell it of each event, and then ask `decide` what to start. Times are minutes, and the shop's are estimates.

    `method` is `policy` (a network), `lookahead` (which first tries that network's likeliest actions on drawn futures),
    `rule` (the composite dispatching rule), or a textbook rule such as `ATC`.
    `policy` names the code of a checkpoint of your own, or is a built network.
    A call that cannot be true raises InputError, and changes nothing. To survive a restart, pickle the dispatcher.
    """

    def __init__(
        self,
        shop: Instance,
        method: str = "policy",
        checkpoint: Any = None,
        carbon_weight: float = 0.5,
        *,
        seed: int = 0,
        policy: Any = None,
    ):
        shop = checked_value("shop", Instance, shop)
        checked_value("method", Literal[("policy", "lookahead", *RULES)], method)
        self._floor = ShopFloor(shop, default_objective(shop, checked_value("carbon_weight", Share, carbon_weight)))
        self.next_decision: float | None = None  # a later minute at which to call `decide` even if nothing happens
        self._decide: Decide
        if method in RULES:
            self._decide = partial(decide_by_rule, RULES[method])
        else:
            network = online_policy(checkpoint, policy, torch.device("cpu"))
            rng = seeded(checked_value("seed", Whole, seed))
            lookahead = partial(decide_by_lookahead, self._floor, network, rng)
            self._decide = lookahead if method == "lookahead" else partial(decide_by_policy, network)

    def arrive(self, job: Job, now: float) -> int:
        """Take in a new job, and return its number."""
        job = checked_value("job", Job, job)
        with self._event(now) as floor, at(f"job {job.name or floor.n_jobs}"):
            job = replace(job, release=max(job.release, float(now)))
            replace(floor.shop, jobs=(job,))  # refuses a job that these machines cannot run
            floor.add(job)
            floor.recent.append(job)
        return floor.n_jobs - 1

    def finish(self, machine: int, now: float, job: int | None = None) -> None:
        """Note that the machine's operation has ended. With `job`, a message that is wrong or repeated raises."""
        with self._event(now) as floor:
            if not (order := floor.running.get(machine)):
                raise InputError(f"machine {machine} cannot finish, as it is idle")
            # The same job may have gone straight on to a further step here, which cannot have ended at once.
            is_repeated = order.last_end == now < floor.state.busy_until[0, machine]
            if job is not None and (job != order.number or is_repeated):
                raise InputError(f"machine {machine} cannot finish job {job}, as it has begun another operation")
            del floor.running[machine]
            order.last_end = float(now)
            order.ready = order.last_end + order.job.lag_after(order.step - 1)

    def cancel(self, job: int, now: float) -> None:
        """Drop the job's operations that have not begun. One that is under way goes on until `finish`."""
        with self._event(now) as floor:
            is_running = job in (order.number for order in floor.running.values())
            if not (floor.orders.pop(job, None) or is_running):
                raise InputError(f"job {job}: cannot be cancelled, as it is not in the shop")
            floor.table = None

    def stop(self, machine: int, now: float) -> None:
        """Note a breakdown. An operation under way pauses, and goes on after it."""
        with self._event(now) as floor:
            if machine in floor.down_since or machine not in range(len(floor.shop.machines)):
                raise InputError(f"machine {machine} cannot stop, as it is down already or does not exist")
            floor.down_since[machine] = now

    def resume(self, machine: int, now: float) -> None:
        with self._event(now) as floor:
            if floor.down_since.pop(machine, None) is None:
                raise InputError(f"machine {machine} cannot resume, as it is not down")

    def decide(self, now: float) -> list[tuple[int, int]]:
        """Return the (job, machine) pairs to begin now, changeover first. They count as begun."""
        with self._event(now) as floor:
            if floor.shop.has_downtime:
                self._refuse_stranded(now)
        begun = []
        later = []
        # A decision's tensors are tiny. On a busy machine, waking torch's threads for them takes ten times the work.
        with torch_defaults(one_thread=True), torch.inference_mode():
            while floor.could_start_something():
                pairs = floor.pairs()
                if pairs.regret.min() >= MOST_REGRET or not (decision := self._decide(pairs)).starts:
                    later.append(float(pairs.next_decision()))
                    break
                begun.append(floor.begin(pairs, decision))
        later += [order.ready for order in floor.orders.values()]
        self.next_decision = min((minute for minute in later if now < minute < math.inf), default=None)
        return begun

    def _refuse_stranded(self, now: float) -> None:
        """Raise if a job has missed the last window that is long enough, as it would wait for ever."""
        machines = self._floor.shop.machines
        for order in self._floor.orders.values():
            options = [(machines[machine], minutes) for machine, minutes in order.job.operations[order.step]]
            if all(minutes > one.hours.longest and one.run(now, minutes)[1] == math.inf for one, minutes in options):
                cause = f"no longer fits a free window of any of its machines; call cancel({order.number}, now)"
                raise InputError(f"job {order.job.name or order.number}, operation {order.step}: {cause}")

    @contextmanager
    def _event(self, now: float) -> Iterator[ShopFloor]:
        """Check the time. The clock moves on unless the event raises."""
        floor = self._floor
        now = checked_value("now", Amount, now)
        if now < floor.now:
            raise InputError(f"now is {now}, before an earlier call's {floor.now}; time cannot run backwards")
        yield floor
        floor.now = now
