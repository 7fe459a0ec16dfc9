"""What surrounds the candidates: rivals, arrivals, their next steps, their families and their prices.

Each group is worked out only if a feature asks for it. Figures are [B, 3, C], and pairs are [B, other job, 3, C].
"""

import torch
from torch import Tensor

from prolns.policies.features.candidates import Candidates
from prolns.policies.features.multipliers import on_curve
from prolns.policies.features.state import add_up, pick
from prolns.support.lazy import lazy
from prolns.support.tensors import look_up

AHEAD = 3  # later operations of a job that the features look at
SOON = 1.5  # typical operations within which a job of a family counts as waiting


class ContextFeatures(Candidates):
    """The candidates, as the features know them."""

    @lazy
    def rivals(self) -> "Pairs":
        """The other jobs whose first choice is the same machine."""
        return Pairs(self, self.machine, self.start, self.mask)

    @lazy
    def arrivals(self) -> "Pairs":
        """The other jobs that come to the same machine with their next operation."""
        return Pairs(self, self.ahead[0].machine, self.end, self.mask & self.ahead[0].exists)

    @lazy
    def ahead(self) -> list["Later"]:
        later = [Later(self, 1, self.end)]
        for steps in range(2, AHEAD + 1):
            later.append(Later(self, steps, later[-1].end))
        return later

    @lazy
    def families(self) -> "Families":
        return Families(self)

    @lazy
    def priced(self) -> "Priced":
        return Priced(self)


def theirs(figure: Tensor) -> Tensor:
    """[B, 3, C] -> [B, C, 1, 1]: each job's figure on its first choice, to be paired with every candidate."""
    return figure[:, 0, :, None, None]


class Pairs:
    """Each candidate, and the other jobs that want its machine: for each, which `machine`, from what `time` on."""

    def __init__(self, c: Candidates, machine: Tensor, time: Tensor, wants: Tensor):
        self.c, number = c, torch.arange(c.job.shape[2], device=c.job.device)
        is_other = number[:, None, None] != number
        self.meets = ((theirs(machine) == c.machine[:, None]) & theirs(wants) & is_other).to(time.dtype)
        self.delay = (c.end[:, None] - theirs(time)).relu() * self.meets  # to the other, if this candidate goes first

    @lazy
    def harm(self) -> Tensor:
        return self.delay * theirs(self.c.urgency)

    @lazy
    def own_delay(self) -> Tensor:
        """To this candidate, if the other goes first; below 0 if there is room for both."""
        return theirs(self.c.end) - self.c.start[:, None]

    @lazy
    def net_harm(self) -> Tensor:
        return self.harm - self.own_delay.relu() * self.meets * self.c.urgency[:, None]

    @lazy
    def overrun(self) -> Tensor:
        """How late the delay leaves the other."""
        return (self.delay - theirs(self.c.margin)) * self.delay.sign()


class Later:
    """The operation so many steps on in each candidate's job, on its favourite machine. All is 0 past the job's end."""

    def __init__(self, c: Candidates, steps: int, ready: Tensor):
        floor, tables = c.floor, c.floor.tables
        self.exists = c.static("steps_left") > steps
        self.row = torch.where(self.exists, c.row + steps, c.row)
        favourite = self.row * floor.machine.shape[1]
        self.machine = look_up(tables["machine"], favourite)
        self.minutes = look_up(tables["minutes"], favourite) * self.exists
        self.load = pick(floor.load, self.machine) * self.exists
        clear = pick(floor.machine_ready + 0.5 * c.wanted, self.machine)  # when its queue is likely gone
        self.wait = (clear - ready) * self.exists
        self.end = torch.maximum(ready, clear) + self.minutes


class Families:
    """The work that each candidate's machine could do for its family, and for the one that it is set up for now."""

    def __init__(self, c: Candidates):
        floor, shops = c.floor, c.floor.state.shops
        self.waiting = self.to_come = self.left_waiting = self.left_to_come = torch.zeros_like(c.start)
        self.saving = self.next_changeover = torch.zeros_like(c.start)
        if shops.changeover is None:
            return
        n_families = shops.changeover.shape[-1]
        nothing = floor.busy.new_zeros(len(floor.busy), 1, shops.n_machines * n_families)
        family = shops.family.index_select(0, floor.state.shop)[:, None]  # [B, 1, N]
        to_come = add_up(nothing, floor.likely_machine * n_families + family, floor.to_come)
        is_near = floor.is_open & (floor.padding == 0) & (floor.ready_in < SOON)
        likely = torch.where(is_near, (-floor.of_options("first_regret").abs()).exp(), 0)
        waiting = add_up(nothing, floor.machine * n_families + floor.family, likely)

        own_family, set_up = c.of_job(floor.family), c.of_machine(floor.state.set_up[:, None])
        own, present = c.machine * n_families + own_family, c.machine * n_families + set_up
        usual = shops.changeover_minutes(c.machine, own_family % max(1, n_families - 1) + 1, own_family, floor.shop)
        self.saving = usual.sign() * (usual / floor.unit - c.changeover)  # against a changeover from another family
        matters = torch.maximum(usual, c.changeover).sign()  # 0 on a machine that has no changeovers
        self.waiting = pick(waiting, own) * matters
        self.to_come = pick(to_come, own) * matters
        self.left_waiting = pick(waiting, present) * c.changeover.sign()
        self.left_to_come = pick(to_come, present) * c.changeover.sign()

        later = Later(c, 1, c.end)
        there, then = pick(floor.state.set_up[:, None], later.machine), look_up(shops.family, later.row)
        self.next_changeover = (
            shops.changeover_minutes(later.machine, there, then, floor.shop) / floor.unit * later.exists
        )


class Priced:
    """What each candidate costs at the machines' prices. All is 0 in a shop that has none."""

    def __init__(self, c: Candidates):
        self.c, self.on = c, c.floor.of_shop("priced")
        self.cells = c.floor.of_shop("cells")
        self.machine_row = c.floor.shop * c.floor.busy.shape[2] + c.machine
        end, paid_at_start = c.end + c.pause, self.paid(c.start)
        self.charge = self.paid(end) - paid_at_start  # for its own minutes
        self.idling = paid_at_start - self.paid(c.free)  # for those that it lets pass, changeover included
        self.to_go_after = self.curve("to_go_after", c.row, end)
        self.to_go = self.curve("to_go_before", c.row, c.start)
        path = c.static("carbon") * self.on + self.charge + self.to_go_after
        job_ready = torch.maximum(c.of_job(c.floor.job_ready), c.floor.now)
        self.regret = path - self.curve("to_go_before", c.row, job_ready)  # over the job's cheapest path
        self.planned_start = c.static("planned_start") * self.on

    def curve(self, name: str, row: Tensor, time: Tensor) -> Tensor:
        return on_curve(self.c.floor.tables[name], row, time * self.cells) * self.on

    def paid(self, time: Tensor) -> Tensor:
        return self.curve("paid", self.machine_row, time)

    def cost_of_delay(self, units: float) -> Tensor:
        return self.curve("to_go_before", self.c.row, self.c.start + units) - self.to_go

    @lazy
    def slope(self) -> Tensor:
        """The cost of a unit's delay, taken over one and a half."""
        return self.cost_of_delay(1.5) / 1.5
