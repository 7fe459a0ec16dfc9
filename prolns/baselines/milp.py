"""The paper's exact model, equations 1 to 8, as sparse matrices for `scipy.optimize.milp`.

Columns: x (an option is used), S (an operation's start), D (a job's tardiness), y (which of two operations is first).
Equations 7 and 8 bind only if both operations are on the machine; as printed they bind always, which is wrong.
`milp` takes no warm start, so a known schedule enters as a cutoff: only better schedules are feasible.
The cutoff also rules out dear options and late starts, which makes each big M small.
Releases, lags, weights and power per option are covered. The makespan is one D that all jobs share, all due at 0.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from scipy import sparse

from prolns.baselines.highs import INFEASIBLE
from prolns.problem.plan import Plan, plan_from_times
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
    shop: Shops
    known: float
    constant: float  # tardiness before time 0, which the model leaves out
    operation: np.ndarray  # of each x
    option: np.ndarray
    arguments: dict[str, Any]  # for `highs.run`

    def read(self, status: int, x: np.ndarray | None, dual_bound: float | None) -> Answer:
        """Return what the solver's output proves and finds."""
        cutoff = self.known * (1 - MARGIN)
        if status == INFEASIBLE:  # nothing beats the cutoff
            return Answer(cutoff, None)
        if status not in (0, 1) or x is None:
            return Answer(0.0, None)
        n = self.shop.n_operations
        used = np.zeros(self.shop.machine.shape)
        used[self.operation, self.option] = x[: len(self.option)]
        option = torch.from_numpy(used.argmax(1))
        start = torch.from_numpy(x[len(self.option) :][:n]) * self.shop.typical_minutes
        middle = start + self.shop.minutes[torch.arange(n), option] / 2
        rest = dual_bound - 1e-4 if dual_bound and np.isfinite(dual_bound) else 0.0
        proven = (self.constant + rest) * self.known / SCALE
        return Answer(min(cutoff, proven), plan_from_times(self.shop, middle[None], option[None]))


def build_model(shop: Shops, known: float) -> Model | None:
    """Build the model of schedules better than `known` (above 0). `shop` is float64.

    None if the shop has downtime, a grid or changeovers, or if the model is too large or its numbers too far apart.
    """
    if shop.windows or shop.intensity or shop.changeover is not None:
        return None
    unit = float(shop.typical_minutes)
    n = shop.n_operations
    minutes, due, release, after = (x.numpy() / unit for x in (shop.minutes, shop.due, shop.release, shop.work_after))
    job = shop.job.numpy()
    first = shop.first.numpy()
    last = shop.stop.numpy() - 1
    free = shop.free.numpy() / unit
    cost = shop.cost.numpy() * SCALE / known
    late_cost = float(shop.late_cost + shop.span_cost) * shop.weight.numpy() * unit * SCALE / known  # [J]
    owner = np.zeros_like(first) if shop.for_makespan else np.arange(len(due))  # each job's column among the D

    lag = shop.lag.numpy() / unit
    begin = max(release.max(), free.max()) + lag.sum()
    constant = (late_cost * np.maximum(0, -due)).sum()
    due = due.clip(0, begin + minutes.max(1).sum())

    # What the known objective leaves to spend, over what no schedule can avoid.
    from_here = minutes.min(1) + after
    earliest = (release + from_here[first])[job] - from_here
    unavoidable = np.maximum(0, release + from_here[first] - due) * (shop.span_cost.item() == 0)
    spare = max(0.0, SCALE - constant - cost.min(1).sum() - (late_cost * unavoidable).sum())
    usable = shop.allowed.numpy() & (cost - cost.min(1, keepdims=True) <= spare)
    horizon = begin + (minutes * usable).max(1).sum()  # no schedule without needless waiting ends later
    affordable = spare / np.maximum(late_cost, 1e-200) + horizon * (late_cost == 0)  # minutes of tardiness
    deadline = np.minimum(horizon, due + unavoidable + affordable)
    latest = np.maximum(earliest, deadline[job] - from_here) + 1e-9

    # The columns: x for each usable option, then S, D, and y for each two operations that may share a machine.
    operation, option = usable.nonzero()
    machine = shop.machine.numpy()[operation, option]
    p = minutes[operation, option]
    counts = np.bincount(machine)
    too_far_apart = horizon > MAX_SPREAD * p[p > 0].min(initial=1) or late_cost.max() > MAX_LATE_COST
    if (counts * (counts - 1) // 2).sum() > MAX_PAIRS or too_far_apart:
        return None
    x = np.arange(len(p))
    on_machine = sparse.csr_array((np.ones(len(p)), (x, machine)))
    a, b = sparse.triu(on_machine @ on_machine.T, k=1).nonzero()  # pairs of options on one machine
    a, b = (side[job[operation[a]] != job[operation[b]]] for side in (a, b))
    pairs, pair = np.unique(operation[a] * n + operation[b], return_inverse=True)
    start = len(p) + np.arange(n)
    tardiness = len(p) + n + owner
    y = tardiness[-1] + 1 + pair
    n_columns = tardiness[-1] + 1 + len(pairs)

    def rows(*terms: tuple[Any, np.ndarray]) -> sparse.csr_array:
        """Row i is the sum over the terms of coefficient[i] * column[i]."""
        row = np.arange(len(terms[0][1]))
        values = np.concatenate([np.broadcast_to(coefficient, row.shape) for coefficient, _ in terms]).astype(float)
        places = np.tile(row, len(terms)), np.concatenate([column for _, column in terms])
        return sparse.csr_array((values, places), shape=(len(row), n_columns))

    objective = np.zeros(n_columns)
    objective[x] = cost[operation, option]
    objective[tardiness] = late_cost
    assigned, duration = (sparse.csr_array((v, (operation, x)), shape=(n, n_columns)) for v in (np.ones(len(p)), p))
    opening = sparse.csr_array((free[machine], (operation, x)), shape=(n, n_columns))
    follower = np.append(start[1:], 0)
    follower[last] = tardiness
    gap_to_follower = lag.copy()
    gap_to_follower[last] = -due
    s_a = start[operation[a]]
    s_b = start[operation[b]]
    m_ab, m_ba = (np.maximum(0, latest[operation[i]] + p[i] - earliest[operation[k]]) for i, k in ((a, b), (b, a)))
    constraints = [
        (assigned, 1, 1),  # 2: one machine for each operation
        (rows((1, follower), (-1, start)) - duration, gap_to_follower, np.inf),  # 3 to 5: job order and tardiness
        (rows((1, s_a), (-1, s_b), (m_ab, y), (m_ab, a), (m_ab, b)), -np.inf, 3 * m_ab - p[a]),  # 7: a before b
        (rows((1, s_b), (-1, s_a), (-m_ba, y), (m_ba, a), (m_ba, b)), -np.inf, 2 * m_ba - p[b]),  # 8: b before a
        (rows((1, start)) - opening, 0, np.inf),  # not before the machine is done with a fixed past
        (sparse.csr_array(objective[None]), -np.inf, SCALE * (1 - MARGIN) - constant),  # the cutoff
    ]
    lower = np.zeros(n_columns)  # 6: D >= 0
    lower[start] = earliest
    upper = np.ones(n_columns)
    upper[start] = latest
    upper[tardiness] = np.inf
    integral = np.ones(n_columns)
    integral[start] = integral[tardiness] = 0
    arguments = {"c": objective, "integrality": integral, "bounds": (lower, upper), "constraints": constraints}
    return Model(shop, known, float(constant), operation, option, arguments)
