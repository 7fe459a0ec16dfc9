"""The paper's exact model, equations 1 to 8, as sparse matrices for `scipy.optimize.milp`.

Columns: S (an operation's start), x (an option is used), D (a job's tardiness), y (which of two operations is first).
Equations 7 and 8 bind only if both operations are on the machine; as printed they bind always, which is wrong.
`milp` takes no warm start, so a known schedule enters as a cutoff: only better schedules are feasible.
The cutoff also rules out dear options and late starts, which makes each big M small.
Releases, lags, weights and power per option are covered. For the makespan, all jobs share the first D, due at 0.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import sparse

from prolns.baselines.highs import INFEASIBLE
from prolns.problem.plan import Plan, chosen, plan_from_times
from prolns.problem.shops import Shops

MARGIN = 2e-5  # by which a schedule must beat the known one: well inside the gap that counts as optimal
SCALE = 1000.0  # the known objective, in the model's units; HiGHS's tolerances are absolute
MAX_PAIRS = 20_000  # of options on one machine; past so many, HiGHS does not reach the Lagrangian bound in minutes
# Past these, HiGHS's tolerances could prove a falsehood.
MAX_SPREAD = 1e4  # of the horizon over the shortest operation
MAX_LATE_COST = 1e5  # of a typical operation's length, in the model's units


class Answer(NamedTuple):
    bound: float
    plan: Plan | None


@dataclass(frozen=True)
class Model:
    """Time is counted in typical operations, and cost so that the known objective is `SCALE`."""

    shop: Shops
    known: float
    constant: float  # tardiness before time 0, which the model leaves out
    usable: np.ndarray  # [N, K] bool, the options that have an x
    arguments: dict[str, Any]  # for `highs.run`

    def read(self, status: int, values: np.ndarray | None, dual_bound: float | None) -> Answer:
        """Return what the solver's output proves and finds."""
        cutoff = self.known * (1 - MARGIN)
        if status == INFEASIBLE:  # nothing beats the cutoff
            return Answer(cutoff, None)
        if status not in (0, 1) or values is None:
            return Answer(0.0, None)
        shop = self.shop
        start, x = torch.from_numpy(values).tensor_split([shop.n_operations])
        option = torch.zeros_like(shop.cost).masked_scatter(torch.from_numpy(self.usable), x).argmax(1)[None]
        middle = start * shop.typical_minutes + chosen(shop.minutes, option) / 2
        rest = dual_bound - 1e-4 if dual_bound and np.isfinite(dual_bound) else 0.0
        return Answer(min(cutoff, (self.constant + rest) * self.known / SCALE), plan_from_times(shop, middle, option))


def build_model(shop: Shops, known: float) -> Model | None:
    """Build the model of schedules better than `known` (above 0). `shop` is float64.

    It leaves out idling and the building, which keeps its bound valid.
    None if the shop has downtime, a grid, changeovers or custom terms, or if the model is too large or its numbers
    too far apart.
    """
    if shop.windows or shop.intensity or shop.has_changeovers or shop.custom_terms:
        return None
    unit = float(shop.typical_minutes)
    times = shop.minutes, shop.lag, shop.work_after, shop.earliest_end, shop.due, shop.free
    minutes, lag, work_after, earliest_end, due, free = (table.numpy() / unit for table in times)
    job = shop.job.numpy()
    cost = shop.cost.numpy() * SCALE / known  # [N, K]
    late_cost = float(shop.late_cost + shop.span_cost) * shop.weight.numpy() * unit * SCALE / known  # [J]
    constant = late_cost @ (-due).clip(0)
    waiting = max(float(shop.release.max()) / unit, free.max()) + lag.sum()  # the most, but for other operations
    due = due.clip(0, waiting + minutes.max(1).sum())

    # Rule out the options and the starts that cost more than the known objective leaves to spend.
    unavoidable = (earliest_end - due).clip(0) * (not shop.for_makespan)  # [J] tardiness
    least_cost = cost.min(1, keepdims=True)
    spare = max(0.0, SCALE - constant - least_cost.sum() - late_cost @ unavoidable)
    usable = shop.allowed.numpy() & (cost - least_cost <= spare)
    horizon = waiting + (minutes * usable).max(1).sum()  # no schedule without needless waiting ends later
    deadline = np.where(late_cost > 0, due + unavoidable + spare / late_cost.clip(1e-200), horizon).clip(max=horizon)
    work_left = minutes.min(1) + work_after  # [N] with the operation itself
    earliest = earliest_end[job] - work_left
    latest = (deadline[job] - work_left).clip(earliest) + 1e-9

    # The X usable options, and the pairs (a, b) of them that are of different jobs and on one machine.
    operation = usable.nonzero()[0]  # [X], like the next two
    machine = shop.machine.numpy()[usable]
    p = minutes[usable]
    n_pairs = np.bincount(machine) @ (np.bincount(machine) - 1) / 2
    if n_pairs > MAX_PAIRS or horizon > MAX_SPREAD * p[p > 0].min(initial=1) or late_cost.max() > MAX_LATE_COST:
        return None
    a, b = ((machine[:, None] == machine) & (job[operation, None] < job[operation])).nonzero()
    i, j = operation[a], operation[b]
    pairs, pair = np.unique(i * len(job) + j, return_inverse=True)

    # Each variable is a row of the identity matrix, so that a linear expression in them is its own matrix.
    sizes = [len(job), len(p), len(due), len(pairs)]
    identity = sparse.eye_array(sum(sizes), format="csr")
    S, x, D, y = (identity[stop - size : stop] for size, stop in zip(sizes, np.cumsum(sizes), strict=True))
    own_d = np.arange(len(due)) * (not shop.for_makespan)  # [J]
    of_operation = sparse.csr_array((np.ones(len(p)), (operation, np.arange(len(p)))))  # [N, X] sums its options
    end = S + of_operation * p @ x
    last = shop.last.numpy()
    inner = np.flatnonzero(job[1:] == job[:-1])  # the operations that have a next one in their job
    objective = cost[usable] @ x + late_cost @ D  # 1: carbon and tardiness

    def before(first: np.ndarray, second: np.ndarray, length: np.ndarray, switch: sparse.csr_array, on: int) -> tuple:
        """Return rows by which `first` ends before `second` starts, where the binaries of `switch` add up to `on`."""
        big_m = (latest[first] + length - earliest[second]).clip(0)
        return S[first] - S[second] + big_m[:, None] * switch, -np.inf, big_m * on - length

    constraints = [  # each is a matrix, with its lower and upper limits
        (of_operation @ x, 1, 1),  # 2: one machine for each operation
        (S[inner + 1] - end[inner], lag[inner], np.inf),  # 3 and 4: the order within a job
        (end[last] - D[own_d], -np.inf, due),  # 5: tardiness
        before(i, j, p[a], x[a] + x[b] + y[pair], 3),  # 7
        before(j, i, p[b], x[a] + x[b] - y[pair], 2),  # 8
        (S - of_operation * free[machine] @ x, 0, np.inf),  # after a fixed past
        (objective, -np.inf, SCALE * (1 - MARGIN) - constant),  # the cutoff
    ]
    is_binary = np.repeat([0, 1, 0, 1], sizes)
    bounds = earliest @ S, latest @ S + np.repeat([0, 1, np.inf, 1], sizes)  # 6: D >= 0
    arguments = {"c": objective, "integrality": is_binary, "bounds": bounds, "constraints": constraints}
    return Model(shop, known, constant, usable, arguments)
