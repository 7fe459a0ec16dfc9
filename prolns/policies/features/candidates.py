"""The candidates of a `FeaturePolicy`: the C most urgent jobs, each on its 3 best options by a rough cost.

Features of candidates are [B, 3, C], each job's best option first, and features of their jobs are [B, 1, C].
What is marked `lazy` is worked out only if a feature asks for it. `s` is the `StateFeatures`, and `c` the `Candidates`.
"""

import torch
from torch import Tensor

from prolns.policies.features.state import StateFeatures, add_up
from prolns.policies.features.static import FAR
from prolns.support.tensors import above_least, indices_along, lazy, look_up, pick

JOBS = 12
OPTIONS = 3
JOBS_FOR_A_MACHINE = 3  # in a subshop of a large shop, where every machine needs candidates
MOST_JOBS = 200
SOON = 1.5  # typical operations within which a job of a family counts as waiting

# The rough ranking only has to keep the good moves on the list; the network decides among them.
LEAST_WAIT_SHARE = 0.05  # the share of a job's wait that ends as tardiness
RISK_WAIT_SHARE = 0.7  # and how much more does at full risk
MAKESPAN_DISCOUNT = 0.7  # off a machine's price for the makespan, where waiting counts for more
MULTIPLIERS_SHARE = 0.5  # of the rough ranking, in a shop that has Lagrange multipliers
BY_PLANNED_START = 3  # the weight of a job's planned start, against its modified due date
BY_DUE = 0.1  # the weight of those two, against its earliest start


class Candidates:
    def __init__(self, s: StateFeatures):
        self.s = s
        regret, priority = _rough_ranking(s)
        self.job = _most_urgent(s, priority)
        regret, self.option = self.of_job(regret).topk(min(OPTIONS, regret.shape[1]), 1, largest=False)
        self.regret = regret.clamp(max=100)  # rough cost over that of the job's best option
        self.row = self.of_job(s.row)  # in the tables by operation
        self.place = self.row * s.machine.shape[1] + self.option  # in the tables by option

        self.machine = self.static("machine")
        self.minutes = self.static("minutes")
        self.mask = self.of_job(s.is_open) & (self.static("padding") == 0)
        self.start = self.of_option(s.start)
        self.end = self.start + self.minutes
        self.delay = self.start - s.now
        self.free = self.of_machine(s.machine_ready)
        self.price = self.of_machine(s.price)
        self.work_after = self.static("work_after")
        margin = self.of_job(s.due_in) - self.work_after - self.delay - self.minutes
        self.margin = margin.clamp(-1e4, 1e4)  # to its due date, if the job never waits again
        work_left = s.relative_work + s.relative_burden + 2.5  # each is above -1, so this is above a half
        self.urgency = self.of_job(s.risk * s.weight / work_left)

    def static(self, name: str) -> Tensor:
        """Look up one of the static tables, by option or by operation."""
        table = self.s.tables[name]
        return look_up(table, self.place if table.dim() == 3 else self.row)

    def of_job(self, feature: Tensor) -> Tensor:
        """Pick the candidates' jobs: [B, X, J] -> [B, X, C]."""
        return feature.gather(2, self.job.expand(-1, feature.shape[1], -1))

    def of_option(self, feature: Tensor) -> Tensor:
        return self.of_job(feature).gather(1, self.option)

    def of_machine(self, feature: Tensor) -> Tensor:
        return pick(feature, self.machine)

    def over_the_least(self, feature: Tensor, least_of: Tensor | None = None) -> Tensor:
        """Subtract the least of `feature`, or of `least_of`, among the real candidates."""
        least_of = feature if least_of is None else least_of
        return feature - torch.where(self.mask, least_of, FAR).amin((1, 2), keepdim=True)

    @lazy
    def wanted(self) -> Tensor:
        """The minutes of the candidates whose first choice is each machine, [B, 1, M]."""
        return add_up(torch.zeros_like(self.s.busy), self.machine[:, :1], (self.minutes * self.mask)[:, :1])

    @lazy
    def changeover(self) -> Tensor:
        return self.of_option(self.s.changeover)

    @lazy
    def on_the_calendar(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """Each candidate's machine, its length and its start in minutes, and its shop, as `Shops` is asked for them."""
        return self.machine, self.minutes * self.s.unit, self.start * self.s.unit, self.s.shop

    @lazy
    def paused_end(self) -> Tensor:
        """When each candidate would end, with its pauses for downtime."""
        return self.s.shops.end_at(*self.on_the_calendar) / self.s.unit

    @lazy
    def carbon_at_start(self) -> Tensor:
        """Each candidate's carbon at the hour of its start."""
        return self.s.shops.carbon_at(self.static("carbon"), *self.on_the_calendar)

    @lazy
    def competitors(self) -> "Conflicts":
        """The other jobs whose first choice is the same machine."""
        return Conflicts(self, self.machine, self.start, self.mask)

    @lazy
    def arrivals(self) -> "Conflicts":
        """The other jobs that come to the same machine with their next operation."""
        return Conflicts(self, self.ahead[0].machine, self.end, self.mask & self.ahead[0].exists)

    @lazy
    def ahead(self) -> list["LaterOperation"]:
        """The next three operations of each candidate's job."""
        later = [LaterOperation(self, 1, self.end)]
        for steps in (2, 3):
            later.append(LaterOperation(self, steps, later[-1].end))
        return later

    @lazy
    def families(self) -> "FamilyWork":
        return FamilyWork(self)

    @lazy
    def priced(self) -> "LagrangianCosts":
        return LagrangianCosts(self)


def _rough_ranking(s: StateFeatures) -> tuple[Tensor, Tensor]:
    """Return each option's rough cost over its job's best, [B, K, J], and each job's priority: the lowest is first."""
    wait_cost = s.delay_cost * s.weight * (LEAST_WAIT_SHARE + RISK_WAIT_SHARE * s.risk) + 1e-6  # of one unit of time
    machine_cost = s.delay_cost * (1 - MAKESPAN_DISCOUNT * s.span_cost)
    occupied = s.minutes + s.changeover if s.shops.has_changeovers else s.minutes
    own_cost = s.of_options("extra_carbon") + pick(machine_cost * s.price, s.machine) * occupied
    due = s.modified_due
    if "priced" in s.tables:
        share = MULTIPLIERS_SHARE * s.of_shop("priced")
        own_cost = own_cost.lerp(s.of_options("planned_regret"), share)
        due = due.lerp(BY_PLANNED_START * s.of_ready("planned_start"), share)
    rough = own_cost + s.padding + wait_cost * (s.start + s.minutes - s.now)
    regret = above_least(rough)
    priority = (s.start + regret / wait_cost).amin(1, keepdim=True) + BY_DUE * due  # [B, 1, J]
    return regret, torch.where(s.is_open, priority, torch.inf)


def _most_urgent(s: StateFeatures, priority: Tensor) -> Tensor:
    """Return the jobs, [B, 1, C]. In a subshop of a large shop, no machine's queue may crowd out the others'."""
    count = JOBS
    if "is_subshop" in s.tables:
        n_machines = s.busy.shape[2]
        count = max(JOBS, min(MOST_JOBS, JOBS_FOR_A_MACHINE * n_machines))
        order = priority.argsort(2)
        machine, by_machine = s.machine[:, :1].gather(2, order).sort(dim=2, stable=True)
        place_in_queue = indices_along(order, 2) - torch.searchsorted(machine, machine)
        is_behind = place_in_queue >= JOBS_FOR_A_MACHINE * s.machine.shape[1]  # its favourite is one of K options
        priority = priority.scatter_add(2, order.gather(2, by_machine), 1e3 * is_behind)
    return priority.topk(min(count, priority.shape[2]), largest=False).indices


def theirs(feature: Tensor) -> Tensor:
    """Take each job's value on its first choice, to be paired with every candidate: [B, 3, C] -> [B, C, 1, 1]."""
    return feature[:, 0, :, None, None]


class Conflicts:
    """The other jobs that want each candidate's `machine` from some `time` on. All is [B, other job, 3, C]."""

    def __init__(self, c: Candidates, machine: Tensor, time: Tensor, wants: Tensor):
        self.c = c
        number = indices_along(c.job, 2)
        is_other = number[:, None, None] != number
        self.meets = ((theirs(machine) == c.machine[:, None]) & theirs(wants) & is_other).to(time.dtype)
        self.delay = (c.end[:, None] - theirs(time)).relu() * self.meets  # to the other, if this candidate goes first

    @lazy
    def harm(self) -> Tensor:
        return self.delay * theirs(self.c.urgency)

    @lazy
    def own_delay(self) -> Tensor:
        """The delay to this candidate if the other job goes first. It is below 0 if there is room for both."""
        return theirs(self.c.end) - self.c.start[:, None]

    @lazy
    def net_harm(self) -> Tensor:
        return self.harm - self.own_delay.relu() * self.meets * self.c.urgency[:, None]

    @lazy
    def overrun(self) -> Tensor:
        """How far past its due date the delay leaves the other job."""
        return (self.delay - theirs(self.c.margin)) * self.delay.sign()


class LaterOperation:
    """The operation so many steps on in each candidate's job, on its favourite machine. All is 0 past the job's end."""

    def __init__(self, c: Candidates, steps: int, ready: Tensor):
        s = c.s
        self.exists = c.static("steps_left") > steps
        self.row = torch.where(self.exists, c.row + steps, c.row)
        favourite = self.row * s.machine.shape[1]
        self.machine = look_up(s.tables["machine"], favourite)
        self.minutes = look_up(s.tables["minutes"], favourite) * self.exists
        self.load = pick(s.load, self.machine) * self.exists
        clear = pick(s.machine_ready + 0.5 * c.wanted, self.machine)  # when its queue is likely gone
        self.wait = (clear - ready) * self.exists
        self.end = torch.maximum(ready, clear) + self.minutes


class FamilyWork:
    """The work that each candidate's machine could do for its family, and for the one that it is set up for now."""

    def __init__(self, c: Candidates):
        s = c.s
        shops = s.shops
        self.waiting = self.to_come = self.left_waiting = self.left_to_come = torch.zeros_like(c.start)
        self.saving = self.next_changeover = self.waiting
        if not shops.has_changeovers:
            return
        n_families = shops.n_families
        nothing = torch.zeros_like(s.busy).repeat(1, 1, n_families)  # by machine and family
        to_come = add_up(nothing, s.likely_machine * n_families + shops.family[s.state.shop, None], s.to_come)
        likely = (-s.of_options("first_regret").abs() - s.padding).exp() * (s.is_open & (s.ready_in < SOON))
        waiting = add_up(nothing, s.machine * n_families + s.family, likely)

        own_family = c.of_job(s.family)
        own = c.machine * n_families + own_family
        present = c.machine * n_families + c.of_machine(s.set_up)
        other_family = own_family % max(1, n_families - 1) + 1
        usual = shops.changeover_minutes(c.machine, other_family, own_family, s.shop)
        self.saving = usual.sign() * (usual / s.unit - c.changeover)
        matters = torch.maximum(usual, c.changeover).sign()  # 0 on a machine that has no changeovers
        self.waiting = pick(waiting, own) * matters
        self.to_come = pick(to_come, own) * matters
        self.left_waiting = pick(waiting, present) * c.changeover.sign()
        self.left_to_come = pick(to_come, present) * c.changeover.sign()

        later = c.ahead[0]
        self.next_changeover = s.changeover_to(look_up(shops.family, later.row), later.machine) * later.exists


class LagrangianCosts:
    """What each candidate costs at the Lagrange multipliers, the machines' prices. All is 0 in a shop without them."""

    def __init__(self, c: Candidates):
        self.c = c
        s = c.s
        self.on = s.of_shop("priced")  # 1 or 0
        paid_at_start = s.paid(c.machine, c.start)
        self.charge = s.paid(c.machine, c.paused_end) - paid_at_start  # for its own minutes
        self.idling = paid_at_start - s.paid(c.machine, c.free)  # for those that it lets pass, changeover included
        self.to_go = s.curve("to_go_before", c.row, c.start)
        path = c.static("carbon") * self.on + self.charge + s.curve("to_go_after", c.row, c.paused_end)
        cheapest = s.curve("to_go_before", c.row, c.of_job(s.job_ready).maximum(s.now))
        self.regret = path - cheapest

    def cost_of_delay(self, units: float) -> Tensor:
        return self.c.s.curve("to_go_before", self.c.row, self.c.start + units) - self.to_go

    @lazy
    def slope(self) -> Tensor:
        """The cost of a unit of delay, as the mean over a delay of one and a half units."""
        return self.cost_of_delay(1.5) / 1.5
