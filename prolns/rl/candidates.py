"""The moves that a built-in policy weighs in one step: the C most pressing jobs, each on its 3 best options.

Figures of candidates are [B, 3, C], each job's best option first, and figures of their jobs are [B, 1, C].
"""

from collections.abc import Callable
from functools import cached_property
from types import SimpleNamespace

import torch
from torch import Tensor

from prolns.rl.floor import AHEAD, FAR, JOBS, OPTIONS, Floor, of_machines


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
            due_in=floor.due_in,
            modified_due=floor.modified_due,
            extra_weight=floor.extra_weight,
            weighted_risk=floor.weighted_risk,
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
        self.end, self.delay = self.start + self.minutes, self.start - floor.now
        margin = self.job.due_in - self.job.work_after - self.delay - self.minutes  # if the job never waits again
        self.margin = margin.clamp_(-1e4, 1e4)
        self.urgency = self.job.weighted_risk / (self.job.relative_work + self.job.relative_burden + 2.5)

        # What the machines can expect: the candidates that want each first, and their jobs' next operations.
        self.machine_ahead = self._of_jobs(floor.machine_ahead)
        self.minutes_ahead, self.exists_ahead = self._of_jobs(floor.later).chunk(2, 1)
        first_choice, its_minutes = self.machine_number[:, :1], (self.minutes * self.mask)[:, :1]
        self.wanted = torch.zeros_like(floor.busy).scatter_add_(2, first_choice, its_minutes)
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
        haste = floor.least_haste.addcmul(floor.haste_at_risk, floor.risk)  # what a unit's wait costs the job
        rough = (floor.extra_carbon + floor.padding).addcmul_(haste, floor.start + floor.minutes - floor.now)
        rough.addcmul_(of_machines(floor.machine_cost * floor.price, floor.machine), floor.minutes)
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

    @cached_property
    def first(self) -> SimpleNamespace:
        """[B, 1, 1] the earliest start and the earliest end among the real candidates."""
        times = torch.stack([self.start, self.end]).masked_fill_(~self.mask, FAR).amin((2, 3), keepdim=True)
        return SimpleNamespace(start=times[0], end=times[1])

    @cached_property
    def grid_carbon(self) -> Tensor:
        """What the hour of the start adds to the carbon at the grid's mean."""
        state, unit, usual = self.floor.state, self.floor.unit, self.option.carbon
        times = self.minutes * unit, self.start * unit
        return state.shops.carbon_at(usual, self.machine_number, *times, state.shop[:, None, None]) - usual

    @cached_property
    def rivals(self) -> SimpleNamespace:
        """The other jobs whose first choice is the same machine. Pairs are [B, rival, 3, C]."""
        rival = ((theirs(self.machine_number) == self.machine_number[:, None]) & theirs(self.mask)) * self.floor.others
        lead, urgency = theirs(self.end) - self.start[:, None], theirs(self.urgency)
        caused = (self.end[:, None] - theirs(self.start)).relu_().mul_(rival)  # if this candidate goes first
        harm, delayed = caused * urgency, caused.sign()
        totals = _reduced(torch.sum, count=rival, delay=caused, loyal_delay=caused * theirs(self.job.loyalty))
        highest = _reduced(
            torch.amax,
            worst_harm=harm,
            room=(1 - lead).mul_(rival),
            net_harm=harm.addcmul(lead.relu().mul_(rival), self.urgency[:, None], value=-1),  # less if the rival does
            urgency=rival * urgency,
            work_after=delayed * theirs(self.job.work_after),
            overrun=(caused - theirs(self.margin)).mul_(delayed),
        )
        return SimpleNamespace(**totals, **highest)

    @cached_property
    def arrivals(self) -> SimpleNamespace:
        """The other jobs that come to the same machine with their next operation. Pairs are [B, job, 3, C]."""
        same = theirs(self.machine_ahead) == self.machine_number[:, None]
        coming = same * (theirs(self.exists_ahead[:, :1] * self.mask) * self.floor.others)
        caused = (self.end[:, None] - theirs(self.end)).relu_().mul_(coming)
        overrun = (caused - theirs(self.margin)).mul_(caused.sign())
        highest = _reduced(torch.amax, worst_harm=caused * theirs(self.urgency), overrun=overrun)
        return SimpleNamespace(count=coming.sum(1), **highest)

    @cached_property
    def ahead(self) -> list[SimpleNamespace]:
        """The job's next operations, each on its favourite machine. All is 0 past the job's end."""
        queued = self.floor.machine_ready.add(self.wanted, alpha=0.5)
        machines = _looked_up(self.machine_ahead, clear=queued, load=self.floor.load)  # [B, AHEAD, C]
        columns = machines.clear, machines.load * self.exists_ahead, self.minutes_ahead, self.exists_ahead
        found, end = [], self.end
        for clear, load, minutes, exists in zip(*(column.split(1, 1) for column in columns), strict=True):
            found.append(SimpleNamespace(wait=(clear - end).mul_(exists), load=load, minutes=minutes))
            end = torch.maximum(end, clear).add_(minutes) if len(found) < AHEAD else end
        return found


def theirs(figure: Tensor) -> Tensor:
    """[B, 3, C] -> [B, C, 1, 1]: each job's figure on its first choice, to be paired with every candidate."""
    return figure[:, 0, :, None, None]


def _reduced(reduce: Callable[[Tensor, int], Tensor], **pairs: Tensor) -> dict[str, Tensor]:
    """Each table of pairs reduced over the other jobs, in one call."""
    return dict(zip(pairs, reduce(torch.stack(list(pairs.values())), 2), strict=True))


def _looked_up(index: Tensor, **tables: Tensor) -> SimpleNamespace:
    """Each table (all of one shape [B, ...], read as flat) at `index`, in one gather."""
    stacked = torch.stack(list(tables.values()), 1).flatten(2)
    found = stacked.gather(2, index.flatten(1)[:, None].expand(-1, len(tables), -1)).unflatten(2, index.shape[1:])
    return SimpleNamespace(**dict(zip(tables, found.unbind(1), strict=True)))
