"""The moves that a built-in policy weighs in one step: the C most pressing jobs, each on its 3 best options.

Figures of candidates are [B, 3, C], each job's best option first, and figures of their jobs are [B, 1, C].
"""

from functools import cached_property
from types import SimpleNamespace

import torch
from torch import Tensor

from prolns.rl.floor import AHEAD, FAR, Floor, of_machines

JOBS, OPTIONS = 12, 3


class Candidates:
    def __init__(self, floor: Floor):
        self.floor = floor
        self._pick(floor)
        self.option = _looked_up(
            self.place,
            minutes=floor.minutes,
            carbon=floor.carbon,
            extra_carbon=floor.extra_carbon,
            first_regret=floor.first_regret,
            padding=floor.padding,
            ready=floor.ready,
            start=floor.start,
        )
        self.job = _looked_up(
            self.job_number,
            ready=floor.job_ready,
            due=floor.due,
            modified_due=floor.modified_due,
            weight=floor.weight,
            risk=floor.risk,
            relative_work=floor.relative_work,
            relative_burden=floor.relative_burden,
            work=floor.work,
            work_after=floor.work_after,
            steps_left=floor.steps_left,
            shortest=floor.shortest,
            loyalty=floor.loyalty,
            next_loyalty=floor.next_loyalty,
        )
        self.mask = floor.is_open.gather(2, self.job_number) & (self.option.padding == 0)
        self.start, self.minutes = self.option.start, self.option.minutes
        self.end = self.start + self.minutes
        self.margin = (self.job.due - self.job.work_after - self.end).clamp_(-1e4, 1e4)  # if the job never waits again
        self.urgency = self.job.risk * self.job.weight / (self.job.relative_work + self.job.relative_burden + 2.5)

        # What the machines can expect: the candidates that want each first, and their jobs' next operations.
        self.machine_ahead, self.minutes_ahead = map(self._of_jobs, (floor.machine_ahead, floor.minutes_ahead))
        self.wanted = torch.zeros_like(floor.busy).scatter_add_(
            2, self.machine_number[:, :1], (self.minutes * self.mask)[:, :1]
        )
        self.machine = _looked_up(
            self.machine_number,
            free=floor.machine_ready,
            busy=floor.busy,
            load=floor.load,
            price=floor.price,
            wanted=self.wanted,
        )

    def _pick(self, floor: Floor) -> None:
        """Rank options by a rough cost, and jobs by when they could start at little regret."""
        _, n_options, n_jobs = floor.minutes.shape
        haste = floor.late_cost * (0.05 + 0.7 * floor.risk) * floor.weight + 1e-6  # what a minute's wait costs the job
        rough = (floor.extra_carbon + floor.padding).addcmul_(haste, floor.start + floor.minutes - floor.now)
        price = floor.late_cost * (1 - 0.7 * floor.span_cost) * floor.price  # for the makespan, haste counts more
        rough.addcmul_(of_machines(price, floor.machine), floor.minutes)
        regret = rough - rough.amin(1, keepdim=True)  # [B, K, J]
        pressing = floor.start.addcdiv(regret, haste).amin(1, keepdim=True).add_(floor.modified_due, alpha=0.1)
        self.job_number = pressing.masked_fill_(floor.closed, torch.inf).topk(min(JOBS, n_jobs), largest=False).indices
        regret, option = self._of_jobs(regret).topk(min(OPTIONS, n_options), 1, largest=False)
        self.regret = regret.clamp_(max=100)  # rough cost over that of the job's best option
        self.place = self.job_number.add(option, alpha=n_jobs)  # in a flattened [K, J] table
        self.machine_number = self._of_jobs(floor.machine).gather(1, option)

    def _of_jobs(self, table: Tensor) -> Tensor:
        """[B, F, J] -> [B, F, C]"""
        return table.gather(2, self.job_number.expand(-1, table.shape[1], -1))

    def least(self, figure: Tensor) -> Tensor:
        """[B, 1, 1] the least of a figure among the real candidates."""
        return torch.where(self.mask, figure, FAR).amin((1, 2), keepdim=True)

    @cached_property
    def grid_carbon(self) -> Tensor:
        """What the hour of the start adds to the carbon at the grid's mean."""
        state, unit, usual = self.floor.state, self.floor.unit, self.option.carbon
        times = self.minutes * unit, self.start * unit
        return state.shops.carbon_at(usual, self.machine_number, *times, state.shop[:, None, None]) - usual

    @cached_property
    def _others(self) -> Tensor:
        """[C, 1, C] 1 for two different jobs."""
        return 1 - torch.eye(self.mask.shape[2], dtype=self.start.dtype, device=self.mask.device)[:, None]

    @cached_property
    def rivals(self) -> SimpleNamespace:
        """The other jobs whose first choice is the same machine. Pairs are [B, rival, 3, C]."""

        def theirs(figure: Tensor) -> Tensor:
            return figure[:, 0, :, None, None]

        rival = ((theirs(self.machine_number) == self.machine_number[:, None]) & theirs(self.mask)) * self._others
        lead, urgency = theirs(self.end) - self.start[:, None], theirs(self.urgency)
        caused = (self.end[:, None] - theirs(self.start)).relu_().mul_(rival)  # if this candidate goes first
        harm = caused * urgency
        suffered = lead.relu().mul_(rival).mul_(self.urgency[:, None])  # if the rival does
        delayed = caused.sign()
        return SimpleNamespace(
            count=rival.sum(1),
            delay=caused.sum(1),
            worst_harm=harm.amax(1),
            room=(1 - lead).relu_().mul_(rival).amax(1),
            net_harm=(harm - suffered).amax(1),
            urgency=(rival * urgency).amax(1),
            work_after=(delayed * theirs(self.job.work_after)).amax(1),
            overrun=(caused - theirs(self.margin)).relu_().mul_(delayed).amax(1),
            loyal_delay=(caused * theirs(self.job.loyalty)).sum(1),
        )

    @cached_property
    def arrivals(self) -> SimpleNamespace:
        """The other jobs that come to the same machine with their next operation. Pairs are [B, job, 3, C]."""
        comes = self.mask[:, :1] & (self.job.steps_left > 1)
        machine = torch.where(comes, self.machine_ahead[:, :1], -1)[:, 0, :, None, None]
        coming = (machine == self.machine_number[:, None]) * self._others
        caused = (self.end[:, None] - self.end[:, 0, :, None, None]).relu_().mul_(coming)
        return SimpleNamespace(
            count=coming.sum(1),
            worst_harm=(caused * self.urgency[:, 0, :, None, None]).amax(1),
            overrun=(caused - self.margin[:, 0, :, None, None]).relu_().mul_(caused.sign()).amax(1),
        )

    @cached_property
    def ahead(self) -> list[SimpleNamespace]:
        """The job's next operations, each on its favourite machine. All is 0 past the job's end."""
        queued = self.floor.machine_ready.add(self.wanted, alpha=0.5)
        machines = _looked_up(self.machine_ahead, clear=queued, load=self.floor.load)  # [B, AHEAD, C]
        steps = torch.arange(1, AHEAD + 1, device=self.mask.device)[:, None]
        exists = (self.job.steps_left - steps).clamp_(0, 1)
        columns = machines.clear, machines.load * exists, self.minutes_ahead * exists, exists
        found, end = [], self.end
        for clear, load, minutes, real in zip(*(column.split(1, 1) for column in columns), strict=True):
            found.append(SimpleNamespace(wait=(clear - end) * real, load=load, minutes=minutes))
            end = torch.maximum(end, clear) + minutes
        return found


def _looked_up(index: Tensor, **tables: Tensor) -> SimpleNamespace:
    """Each table (all of one shape [B, ...], read as flat) at `index`, in one gather."""
    stacked = torch.stack(list(tables.values()), 1).flatten(2)
    found = stacked.gather(2, index.flatten(1)[:, None].expand(-1, len(tables), -1)).unflatten(2, index.shape[1:])
    return SimpleNamespace(**dict(zip(tables, found.unbind(1), strict=True)))
