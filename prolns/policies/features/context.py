"""The context features of the candidates: conflicts with other jobs, later operations, families, Lagrangian costs.

Each group is worked out only if a feature asks for it. Features are [B, 3, C], and conflicts are [B, other job, 3, C].
`s` is the `StateFeatures`, and `c` the `Candidates`.
"""

import torch
from torch import Tensor

from prolns.policies.features.candidates import Candidates
from prolns.policies.features.multipliers import interpolate
from prolns.policies.features.state import add_up, pick
from prolns.support.tensors import lazy, look_up

AHEAD = 3  # later operations of a job that the features look at
SOON = 1.5  # typical operations within which a job of a family counts as waiting


class ContextFeatures(Candidates):
    """The candidates with their context."""

    @lazy
    def rivals(self) -> "Conflicts":
        """The other jobs whose first choice is the same machine."""
        return Conflicts(self, self.machine, self.start, self.mask)

    @lazy
    def arrivals(self) -> "Conflicts":
        """Mark the other jobs that come to the same machine with their next operation."""
        return Conflicts(self, self.ahead[0].machine, self.end, self.mask & self.ahead[0].exists)

    @lazy
    def ahead(self) -> list["LaterOperation"]:
        later = [LaterOperation(self, 1, self.end)]
        for steps in range(2, AHEAD + 1):
            later.append(LaterOperation(self, steps, later[-1].end))
        return later

    @lazy
    def families(self) -> "FamilyWork":
        return FamilyWork(self)

    @lazy
    def priced(self) -> "LagrangianCosts":
        return LagrangianCosts(self)


def theirs(feature: Tensor) -> Tensor:
    """Take each job's value on its first choice, to be paired with every candidate: [B, 3, C] -> [B, C, 1, 1]."""
    return feature[:, 0, :, None, None]


class Conflicts:
    """Each candidate, and the other jobs that want its machine: for each, which `machine`, from what `time` on."""

    def __init__(self, c: Candidates, machine: Tensor, time: Tensor, wants: Tensor):
        self.c = c
        number = torch.arange(c.job.shape[2], device=c.job.device)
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
        """Return how far past its due date the delay leaves the other job."""
        return (self.delay - theirs(self.c.margin)) * self.delay.sign()


class LaterOperation:
    """The operation so many steps on in each candidate's job, on its favourite machine. All is 0 past the job's end."""

    def __init__(self, c: Candidates, steps: int, ready: Tensor):
        s = c.s
        tables = s.tables
        self.exists = c.static("steps_left") > steps
        self.row = torch.where(self.exists, c.row + steps, c.row)
        favourite = self.row * s.machine.shape[1]
        self.machine = look_up(tables["machine"], favourite)
        self.minutes = look_up(tables["minutes"], favourite) * self.exists
        self.load = pick(s.load, self.machine) * self.exists
        clear = pick(s.machine_ready + 0.5 * c.wanted, self.machine)  # when its queue is likely gone
        self.wait = (clear - ready) * self.exists
        self.end = torch.maximum(ready, clear) + self.minutes


class FamilyWork:
    """The work that each candidate's machine could do for its family, and for the one that it is set up for now."""

    def __init__(self, c: Candidates):
        s = c.s
        shops = s.state.shops
        self.waiting = self.to_come = self.left_waiting = self.left_to_come = torch.zeros_like(c.start)
        self.saving = self.next_changeover = torch.zeros_like(c.start)
        if shops.changeover is None:
            return
        n_families = shops.changeover.shape[-1]
        nothing = s.busy.new_zeros(len(s.busy), 1, shops.n_machines * n_families)
        family = shops.family.index_select(0, s.state.shop)[:, None]  # [B, 1, N]
        to_come = add_up(nothing, s.likely_machine * n_families + family, s.to_come)
        is_near = s.is_open & (s.padding == 0) & (s.ready_in < SOON)
        likely = torch.where(is_near, (-s.of_options("first_regret").abs()).exp(), 0)
        waiting = add_up(nothing, s.machine * n_families + s.family, likely)

        own_family = c.of_job(s.family)
        set_up = c.of_machine(s.state.set_up[:, None])
        own = c.machine * n_families + own_family
        present = c.machine * n_families + set_up
        usual = shops.changeover_minutes(c.machine, own_family % max(1, n_families - 1) + 1, own_family, s.shop)
        self.saving = usual.sign() * (usual / s.unit - c.changeover)  # against a changeover from another family
        matters = torch.maximum(usual, c.changeover).sign()  # 0 on a machine that has no changeovers
        self.waiting = pick(waiting, own) * matters
        self.to_come = pick(to_come, own) * matters
        self.left_waiting = pick(waiting, present) * c.changeover.sign()
        self.left_to_come = pick(to_come, present) * c.changeover.sign()

        later = LaterOperation(c, 1, c.end)
        there = pick(s.state.set_up[:, None], later.machine)
        then = look_up(shops.family, later.row)
        self.next_changeover = shops.changeover_minutes(later.machine, there, then, s.shop) / s.unit * later.exists


class LagrangianCosts:
    """What each candidate costs at the Lagrange multipliers, the machines' prices. All is 0 in a shop without them."""

    def __init__(self, c: Candidates):
        self.c = c
        self.on = c.s.of_shop("priced")  # 1 or 0
        self.buckets = c.s.of_shop("buckets")
        self.machine_row = c.s.shop * c.s.busy.shape[2] + c.machine
        end = c.end + c.pause
        paid_at_start = self.paid(c.start)
        self.charge = self.paid(end) - paid_at_start  # for its own minutes
        self.idling = paid_at_start - self.paid(c.free)  # for those that it lets pass, changeover included
        self.to_go_after = self.curve("to_go_after", c.row, end)
        self.to_go = self.curve("to_go_before", c.row, c.start)
        path = c.static("carbon") * self.on + self.charge + self.to_go_after
        job_ready = torch.maximum(c.of_job(c.s.job_ready), c.s.now)
        self.regret = path - self.curve("to_go_before", c.row, job_ready)  # over the job's cheapest path
        self.planned_start = c.static("planned_start") * self.on

    def curve(self, name: str, row: Tensor, time: Tensor) -> Tensor:
        return interpolate(self.c.s.tables[name], row, time * self.buckets) * self.on

    def paid(self, time: Tensor) -> Tensor:
        return self.curve("paid", self.machine_row, time)

    def cost_of_delay(self, units: float) -> Tensor:
        return self.curve("to_go_before", self.c.row, self.c.start + units) - self.to_go

    @lazy
    def slope(self) -> Tensor:
        """Return the cost of a unit of delay, as the mean over a delay of one and a half units."""
        return self.cost_of_delay(1.5) / 1.5
