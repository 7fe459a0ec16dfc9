"""The tensor form of instances, with the timing rule and the objective's costs of each shape.

Letters in shapes, here and everywhere: S shops, J jobs, M machines, N operations (numbered job after job),
K options of an operation, F families, B a batch of environments or schedules.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import itemgetter

import torch
from torch import Tensor

from prolns.problem.calendar import TOLERANCE
from prolns.problem.custom_terms import job_terms, with_fitted_tardiness
from prolns.problem.energy_states import EnergyStates
from prolns.problem.instance import Instance
from prolns.problem.objective import Objective
from prolns.problem.padding import BY_OPTION, Sizes, stacked_tables
from prolns.problem.tensor_calendar import Intensity, Tables, Windows
from prolns.problem.terms import JobCost, Makespan, ScheduleCost, Term
from prolns.support.tensors import flatnonzero, indices_along, look_up

CARBON_AT_STAKE = 0.3  # of an operation's least carbon: about how far its options lie apart
JOBS_DELAYED = 0.5  # times the root of the jobs: about how many a decision holds up


@dataclass(frozen=True)
class Shops(Tables):
    """Shops padded to one size. `shops[i]` is one shop: the same fields without the S.

    A padding option repeats its operation's first one, so a minimum over K needs no mask.
    A padding operation takes no time, and a padding job has no operations.
    """

    machine: Tensor  # [S, N, K] long
    minutes: Tensor  # [S, N, K]
    cost: Tensor  # [S, N, K] what the option's carbon adds to the objective, at the grid's mean
    allowed: Tensor  # [S, N, K] bool, False for padding
    job: Tensor  # [S, N] long
    work_after: Tensor  # [S, N] least minutes that the job still needs after this operation, lags included
    first: Tensor  # [S, J] long, the job's first operation
    stop: Tensor  # [S, J] long, one past its last
    due: Tensor  # [S, J]
    late_cost: Tensor  # [S] what one late minute of a job of weight 1 adds to the objective
    carbon_per_minute: Tensor  # [S, M] kg, at the machine's own power and the grid's mean
    tardiness_rate: Tensor  # [S]
    carbon: Tensor  # [S, N, K] kg, at the grid's mean
    release: Tensor  # [S, J]
    weight: Tensor  # [S, J]
    free: Tensor  # [S, M] when each machine is done with what was scheduled before
    span_cost: Tensor  # [S] what one minute of makespan adds to the objective
    pressure: Tensor  # [S] the share of a delay that ends as tardiness; it steers, and is no part of Z
    lag: Tensor  # [S, N] least minutes between this operation and its job's next
    family: Tensor  # [S, N] long; 0 is none, and leaves a machine set up as it is
    set_up: Tensor  # [S, M] long, the family that each machine is set up for when it is `free`
    windows: Windows | None  # None if no machine is ever down
    intensity: Intensity | None  # None if there is no grid
    changeover: Tensor | None  # [S, M, F, F] minutes from one family to the next; None if there are none
    carbon_cost: Tensor  # [S] what one kg adds to the objective
    idle_kw: Tensor  # [S, M]
    energy_states: EnergyStates | None  # None if only processing counts
    machine_extra: dict[str, Tensor]  # [S, M] the user's own numbers by name; 0 where one is not given
    job_extra: dict[str, Tensor]  # [S, J]
    option_extra: dict[str, Tensor]  # [S, N, K]
    # The terms beyond carbon and tardiness. With any, `due`, `weight` and `late_cost` are fitted to them, and only
    # steer the rules and the networks. `given` then keeps the true "due", "weight", "release" and "late_cost", [S, J].
    custom_terms: tuple[tuple[float, Term], ...]
    given: dict[str, Tensor]

    @classmethod
    def build(
        cls,
        instances: Sequence[Instance],
        objectives: Sequence[Objective],
        at_least: Sizes | None = None,
        now: float = 0,
    ) -> "Shops":
        """Build shops in float64 on the CPU; `on` makes the fast copy. Downtime is laid out past `now`."""
        tables, sizes = stacked_tables(instances, objectives, at_least or Sizes())
        shops = cls(
            **tables,
            windows=Windows.build(instances, sizes, now),
            intensity=Intensity.build(instances, sizes),
            energy_states=EnergyStates.build(instances, sizes),
            custom_terms=objectives[0].custom_terms,
            given={},
        )
        or_first = shops.arange(sizes.options) * shops.allowed  # a padding option repeats the first
        shops = replace(shops.keep(or_first), allowed=shops.allowed)
        return with_fitted_tardiness(shops) if shops.custom_terms else shops

    # In the next methods the arguments broadcast, and `shop` says which of a pool's shops each entry is of.

    def place(
        self,
        machine: Tensor,
        minutes: Tensor,
        changeover: Tensor,
        job_ready: Tensor,
        machine_ready: Tensor,
        shop: Tensor | int = 0,
    ) -> tuple[Tensor, Tensor]:
        """The timing rule: return the earliest start and end of an option, after its job and its machine's changeover.

        A shop without changeovers or downtime pays for neither: its start is the later of the two ready times.
        """
        ready = torch.maximum(job_ready, self.set_up_at(machine, changeover, machine_ready, shop))
        start = self.start_at(machine, minutes, ready, shop)
        return start, self.end_at(machine, minutes, start, shop)

    def job_cost(self, job: Tensor, end: Tensor, shop: Tensor | int = 0) -> Tensor:
        """Return the cost by job: what each adds to the objective if it ends then."""
        row = job + shop * self.n_jobs
        if self.custom_terms:
            return reduce(torch.add, job_terms(self, row, end).values())
        return look_up(self.late_cost_by_job, row) * (end - look_up(self.due, row)).relu()

    def gap_carbon(self, machine: Tensor, begin: Tensor, end: Tensor, shop: Tensor | int = 0) -> Tensor:
        """Return the kg of a machine between two of its operations: idle while it is open, or off if that is less."""
        assert self.energy_states
        row = self._row(machine, shop)
        idle = self.idle_carbon(machine, end, shop) - self.idle_carbon(machine, begin, shop)
        may_stop = end - begin >= look_up(self.energy_states.restart_minutes, row) - TOLERANCE
        return idle.minimum(self.restart_carbon(machine, end, shop)).where(may_stop, idle).to(end.dtype)

    def idle_carbon(self, machine: Tensor, time: Tensor, shop: Tensor | int = 0) -> Tensor:
        """Return the kg of idling in all open minutes until this time, up to a constant of each machine."""
        assert self.energy_states
        row = self._row(machine, shop)
        time, down, skipped = self.windows.next_open(row, time) if self.windows else (time, 0, 0)
        minutes = time - down
        if self.intensity:
            excess = self.intensity.excess_over(row, time, torch.zeros_like(time)) - skipped
            minutes = minutes + excess * look_up(self.intensity.follows, row)
        return look_up(self.energy_states.idle, row) * minutes

    def restart_carbon(self, machine: Tensor, time: Tensor, shop: Tensor | int = 0) -> Tensor:
        """Return the kg of switching a machine on again at this time."""
        assert self.energy_states
        row = self._row(machine, shop)
        grid = self.intensity
        factor = 1 + grid.excess_at(row, time) * look_up(grid.follows, row) if grid else torch.ones_like(time)
        return look_up(self.energy_states.restart, row) * factor

    def building_carbon(self, makespan: Tensor, shop: Tensor | int = 0) -> Tensor:
        """Return the kg of the building's load from minute 0 to the last end."""
        assert self.energy_states
        shop = torch.as_tensor(shop, device=self.device)
        grid = self.intensity
        excess = grid.excess_over(shop * self.n_machines, makespan, torch.zeros_like(makespan)) if grid else 0
        return (look_up(self.energy_states.building, shop) * (makespan + excess)).to(makespan.dtype)

    def end_cost(self, makespan: Tensor) -> Tensor:
        """Of one shop: return what the last end adds to the objective, as the makespan and by the building's load."""
        cost = self.makespan_cost * makespan
        return cost + self.carbon_cost * self.building_carbon(makespan) if self.energy_states else cost

    def changeover_minutes(self, machine: Tensor, before: Tensor, family: Tensor, shop: Tensor | int = 0) -> Tensor:
        """Return what a machine that is set up for `before` needs until it can run `family`."""
        if self.changeover is None:
            return self.due.new_zeros(())
        row = self._row(machine, shop)
        return look_up(self.changeover, (row * self.n_families + before) * self.n_families + family)

    def set_up_at(self, machine: Tensor, changeover: Tensor, free: Tensor, shop: Tensor | int = 0) -> Tensor:
        """Return when a machine that is `free` has had the open minutes for a changeover."""
        if self.changeover is None:
            return free
        if self.windows is None:
            return free + changeover
        return free + changeover + self.windows.stops(self._row(machine, shop), changeover, free)[0]

    def start_at(self, machine: Tensor, minutes: Tensor, ready: Tensor, shop: Tensor | int = 0) -> Tensor:
        """Return when an option can start if its job and its machine are `ready`."""
        if self.windows is None:
            return ready
        return self.windows.earliest(self._row(machine, shop), minutes, ready)

    def end_at(self, machine: Tensor, minutes: Tensor, start: Tensor, shop: Tensor | int = 0) -> Tensor:
        """Return when an option ends, with its pauses."""
        if self.windows is None or self.windows.pauses is None:
            return start + minutes
        row = self._row(machine, shop)
        return start + minutes + self.windows.stops(row, minutes, start)[0] * look_up(self.windows.pauses, row)

    def carbon_at(
        self, usual: Tensor, machine: Tensor, minutes: Tensor, start: Tensor, shop: Tensor | int = 0
    ) -> Tensor:
        """Return an option's `carbon` or `cost` if it starts at `start`, given that at the grid's mean (`usual`)."""
        if self.intensity is None:
            return usual
        row = self._row(machine, shop)
        windows = self.windows
        if windows is None or windows.pauses is None:
            excess = self.intensity.excess_over(row, minutes, start)
        else:
            stopped, first, last = windows.stops(row, minutes, start)
            pauses = look_up(windows.pauses, row)
            excess = self.intensity.excess_over(row, minutes + stopped * pauses, start)
            excess = excess - (look_up(windows.skipped, last) - look_up(windows.skipped, first)) * pauses
        mean_excess = excess * look_up(self.intensity.follows, row) / minutes.clamp(min=1e-12)
        return usual * (1 + mean_excess).to(start.dtype)

    def _row(self, machine: Tensor, shop: Tensor | int) -> Tensor:
        """Return each machine's place in the flattened [S, M] tables."""
        return machine + shop * self.n_machines

    def least_cost(self, time: Tensor) -> Tensor:
        """Of one shop: return the least cost of each option, [N, K], if it starts at `time` ([N]) or later."""
        if self.intensity is None:
            return self.cost
        return self.cost * self.intensity.least_factor(self.machine, time[:, None])

    def on(self, device: torch.device | str) -> "Shops":
        """Return a float32 copy on `device`. The calendar stays in float64."""
        return self.map(lambda x: x.float() if x.is_floating_point() else x, nested=False).to(device)

    def to(self, device: torch.device | str) -> "Shops":
        """Return a copy on `device`, in the same precision."""
        return self.map(lambda x: x.to(device))

    def __getitem__(self, index: int | Tensor | None) -> "Shops":
        return self.map(itemgetter(index))

    def of_options(self, by_machine: Tensor) -> Tensor:
        """Return the entry of each option's machine: [S, M] -> [S, N, K]."""
        return by_machine.gather(-1, self.machine.flatten(-2)).view(self.machine.shape)

    def arange(self, stop: int) -> Tensor:
        """Return the numbers below `stop`, on the shops' device."""
        return torch.arange(stop, device=self.device)

    def every_machine_at(self, time: Tensor) -> tuple[Tensor, Tensor]:
        """Of one shop: return the machines, [M, 1], and these T times for each, [M, T], to ask for a whole table."""
        return self.machine_numbers[:, None], time.expand(self.n_machines, -1)

    def keep(self, options: Tensor) -> "Shops":
        """Return the same shops with only the given options ([..., N, k] long) of each operation."""
        return replace(self, **self.mapped(lambda table: table.gather(-1, options), (*BY_OPTION, "option_extra")))

    def part(self, jobs: Tensor, first: Tensor | None = None, stop: Tensor | None = None) -> tuple["Shops", Tensor]:
        """Of one shop: return the shop of these jobs, in this order, and the numbers that its operations have here.

        `first` and `stop` cut each job to a run of its operations.
        """
        first = self.first[jobs] if first is None else first
        stop = self.stop[jobs] if stop is None else stop
        length = stop - first
        new_stop = length.cumsum(0)
        job = torch.repeat_interleave(length)
        rows = indices_along(job) + (stop - new_stop)[job]
        taken = self.mapped(itemgetter(rows), (*BY_OPTION, "option_extra", "lag", "family"))
        taken["lag"] = taken["lag"].index_fill(0, new_stop - 1, 0)
        taken |= self.mapped(itemgetter(jobs), ("due", "release", "weight", "job_extra", "given"))
        work_after = self.work_after[rows] - self.work_after[stop - 1][job]
        return replace(self, job=job, first=new_stop - length, stop=new_stop, work_after=work_after, **taken), rows

    def unpadded(self, number: int) -> "Shops":
        """Return one shop of the pool, without its padding jobs and operations."""
        shop = self[number]
        return shop.part(flatnonzero(shop.is_job))[0]

    def as_one_shop(self) -> "Shops":
        """Return the pool as one shop, in which each keeps its own jobs and machines. All else is the first shop's."""
        number = indices_along(self.due)[:, None]
        numbered_on = replace(
            self,
            machine=self.machine + self.n_machines * number[..., None],
            job=self.job + self.n_jobs * number,
            first=self.first + self.n_operations * number,
            stop=self.stop + self.n_operations * number,
        )
        joined = numbered_on.map(lambda table: table.flatten(0, 1) if table.dim() > 1 else table[0])
        grid = self.intensity
        return replace(joined, intensity=grid and replace(grid.map(itemgetter(0)), follows=grid.follows.flatten()))

    @property
    def device(self) -> torch.device:
        return self.due.device

    @property
    def dtype(self) -> torch.dtype:
        """The precision of the due dates and the costs."""
        return self.due.dtype

    @property
    def n_jobs(self) -> int:
        return self.due.shape[-1]

    @property
    def n_machines(self) -> int:
        return self.carbon_per_minute.shape[-1]

    @property
    def n_operations(self) -> int:
        return self.job.shape[-1]

    @property
    def n_options(self) -> int:
        return self.machine.shape[-1]

    @property
    def n_families(self) -> int:
        """Family 0 counts too. A shop without changeovers has none at all."""
        return 0 if self.changeover is None else self.changeover.shape[-1]

    @property
    def job_numbers(self) -> Tensor:
        return self.arange(self.n_jobs)

    @property
    def machine_numbers(self) -> Tensor:
        return self.arange(self.n_machines)

    @property
    def operation_numbers(self) -> Tensor:
        return self.arange(self.n_operations)

    @property
    def last(self) -> Tensor:
        """[S, J] each job's last operation."""
        return self.stop - 1

    @property
    def is_job(self) -> Tensor:
        """[S, J] bool, False for padding."""
        return self.stop > self.first

    @property
    def job_length(self) -> Tensor:
        """[S, J] the number of each job's operations."""
        return self.stop - self.first

    @property
    def late_cost_by_job(self) -> Tensor:
        """[S, J] what one late minute of each job adds to the objective."""
        return self.late_cost[..., None] * self.weight

    @property
    def for_makespan(self) -> bool:
        """Of one shop: whether its objective is the makespan."""
        return bool(self.span_cost > 0)

    @property
    def makespan_cost(self) -> Tensor:
        """[S] what a minute of makespan adds, whether that is the whole objective or one term among others."""
        return self.span_cost + sum(factor for factor, term in self.custom_terms if isinstance(term, Makespan))

    @property
    def minute_cost(self) -> Tensor:
        """[S] the slope of `end_cost`, at the grid's mean."""
        building = self.energy_states.building.to(self.dtype) if self.energy_states else 0
        return self.makespan_cost + self.carbon_cost * building

    @property
    def has_gap_cost(self) -> bool:
        """Of one shop: whether the time between a machine's operations costs anything."""
        return bool(self.energy_states and self.carbon_cost * self.energy_states.idle.max() > 0)

    @property
    def has_schedule_cost(self) -> bool:
        return any(isinstance(term, ScheduleCost) for _, term in self.custom_terms)

    @property
    def is_regular(self) -> bool:
        """Of one shop: whether the objective is regular, which means that waiting never pays."""
        falls = any(isinstance(term, JobCost) and not term.rises for _, term in self.custom_terms)
        return not (self.intensity or self.has_gap_cost or self.has_schedule_cost or falls)

    @property
    def has_further_terms(self) -> bool:
        """Of one shop: whether idling, the building or a custom term counts in the objective."""
        return bool(self.custom_terms or (self.energy_states and self.carbon_cost > 0))

    @property
    def longest_job(self) -> int:
        """The most operations that a job has."""
        return int(self.job_length.max())

    @property
    def has_calendar(self) -> bool:
        return bool(self.windows or self.intensity)

    @property
    def has_changeovers(self) -> bool:
        return self.changeover is not None

    @property
    def has_pauses(self) -> bool:
        return self.windows is not None and self.windows.pauses is not None

    @property
    def sizes(self) -> Sizes:
        grid_steps = self.intensity.excess.shape[-1] - 1 if self.intensity else 0
        windows = self.windows
        calendar = (windows.opens.shape[-1], windows.hops, int(self.has_pauses)) if windows else (0, 0, 0)
        basics = self.n_jobs, self.n_operations, self.n_machines, self.n_options, self.n_families
        return Sizes(*basics, grid_steps, *calendar, int(self.energy_states is not None))

    @property
    def size(self) -> Tensor:
        """[S] operations of each shop, without padding."""
        return self.stop.amax(-1)

    @property
    def job_count(self) -> Tensor:
        """[S] jobs of each shop, without padding."""
        return self.is_job.sum(-1).to(self.dtype)

    @property
    def least_minutes(self) -> Tensor:
        """[S, N] of each operation's fastest option."""
        return self.minutes.amin(-1)

    @property
    def cleanest_cost(self) -> Tensor:
        """[S, N] the least `cost` of each operation's options."""
        return self.cost.amin(-1)

    @property
    def work_left(self) -> Tensor:
        """[S, N] the least minutes from each operation's start to its job's end."""
        return self.least_minutes + self.work_after

    @property
    def work(self) -> Tensor:
        """[S, J] the least minutes that each job needs."""
        return self.work_left.gather(-1, self.first)

    @property
    def earliest_end(self) -> Tensor:
        """[S, J] when each job would end if it never waited."""
        return self.release + self.work

    @property
    def near_due(self) -> Tensor:
        """[S, J] due dates, with those that are out of reach brought near, so that float32 can add minutes to them."""
        begin = torch.maximum(self.release.amax(-1), self.free.amax(-1))
        return torch.minimum(self.due, (begin + 10 * (self.minutes.amax(-1) + self.lag).sum(-1))[..., None])

    @property
    def relative_weight(self) -> Tensor:
        """[S, J] each job's weight over the mean; never quite 0, so that it can divide."""
        mean = self.weight.sum(-1, keepdim=True) / self.job_count[..., None]
        return torch.where(mean > 0, self.weight / mean, 1).clamp(min=0.01)

    @property
    def delay_cost(self) -> Tensor:
        """[S] roughly what it costs to delay a pressing job by a minute, in tardiness and in makespan."""
        tardiness = self.pressure * self.late_cost * self.weight.sum(-1) / self.job_count
        return tardiness + 2 * self.minute_cost / self.job_count.sqrt()

    @property
    def typical_minutes(self) -> Tensor:
        """[S] a unit of time: the mean of the operations' shortest minutes."""
        mean = self.least_minutes.sum(-1) / self.size
        return torch.where(mean > 0, mean, self.minutes.amax((-1, -2)).clamp(min=1e-9))

    @property
    def typical_carbon(self) -> Tensor:
        """[S] roughly what is at stake in one decision, in carbon alone."""
        return CARBON_AT_STAKE * self.cleanest_cost.sum(-1) / self.size

    @property
    def typical_cost(self) -> Tensor:
        """[S] a unit of cost: roughly what is at stake in one decision, in carbon and in delay."""
        stake = self.typical_carbon + JOBS_DELAYED * self.job_count.sqrt() * self.delay_cost * self.typical_minutes
        return torch.where(stake > 0, stake, self.cost.amax((-1, -2)).clamp(min=1e-20))


def one_shop(instance: Instance, objective: Objective, now: float = 0) -> Shops:
    return Shops.build([instance], [objective], now=now)[0]
