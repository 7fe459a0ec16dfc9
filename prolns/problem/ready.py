"""Placing an operation: when it can run, and what that leaves of its job and its machine.

Whatever builds a schedule step by step does it here: the environment, the dispatching rules, the repair operators and
the online shop. A second kind of resource, such as a worker, would be one more field of `Ready`.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from prolns.problem.shops import Shops
from prolns.support.tensors import in_rows


class Ready(NamedTuple):
    """When the jobs and the machines of B partial schedules can go on."""

    job: Tensor  # [B, J] when the job's last placed operation has ended, and its lag has passed
    machine: Tensor  # [B, M] when the machine's last placed operation ends
    set_up: Tensor  # [B, M] long, the setup state: the family that the machine is set up for

    @classmethod
    def at_first(cls, shop: Shops, count: int) -> "Ready":
        """Return `count` empty schedules of one shop."""
        return cls(*(table.repeat(count, 1) for table in (shop.release, shop.free, shop.set_up)))

    def changeover(self, shops: Shops, machine: Tensor, family: Tensor, shop: Tensor | int = 0) -> Tensor:
        """Return the minutes that each machine ([B, A, K]) needs before it can run each family ([B, A])."""
        if not shops.has_changeovers:
            return self.machine.new_zeros(())
        before = in_rows(self.set_up, machine)
        return shops.changeover_minutes(machine, before, family[..., None], shop)

    def earliest(
        self, shops: Shops, job: Tensor, machine: Tensor, minutes: Tensor, changeover: Tensor, shop: Tensor | int = 0
    ) -> tuple[Tensor, Tensor]:
        """Return when the next operations of A jobs ([B, A]) would start and end on K machines each ([B, A, K]).

        In a pool of shops, `shop` is [B, 1, 1].
        """
        machine_ready = in_rows(self.machine, machine)
        return shops.place(machine, minutes, changeover, self.job.gather(1, job)[..., None], machine_ready, shop)

    def commit(self, shops: Shops, job: Tensor, machine: Tensor, end: Tensor, lag: Tensor, family: Tensor) -> "Ready":
        """Place A operations in each schedule, on different machines. All are [B, A].

        An entry whose `end`, `lag` and `family` are 0 places nothing, so a mask can multiply those.
        """
        set_up = self.set_up
        if shops.has_changeovers:  # an operation of no family leaves its machine as it is
            newest = torch.zeros_like(set_up).scatter_reduce_(1, machine, family, "amax")
            set_up = newest.where(newest > 0, set_up)
        job_ready = self.job.scatter_reduce(1, job, end + lag, "amax")
        return Ready(job_ready, self.machine.scatter_reduce(1, machine, end, "amax"), set_up)
