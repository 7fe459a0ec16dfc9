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


class Data(NamedTuple):
    """The shop in the model's units: time in typical operations, and costs such that the known objective is `SCALE`."""

    job: np.ndarray  # [N] of each operation
    first: np.ndarray  # [J] each job's first operation
    last: np.ndarray  # [J]
    minutes: np.ndarray  # [N, K]
    lag: np.ndarray  # [N]
    work_after: np.ndarray  # [N]
    release: np.ndarray  # [J]
    due: np.ndarray  # [J]
    free: np.ndarray  # [M] when each machine is done with a fixed past
    cost: np.ndarray  # [N, K]
    late_cost: np.ndarray  # [J]
    waiting: float  # no operation need wait longer, but for other operations
    constant: float  # tardiness before time 0


class Domains(NamedTuple):
    """What is left open for a schedule that beats the known one."""

    usable: np.ndarray  # [N, K] bool
    earliest: np.ndarray  # [N] start
    latest: np.ndarray  # [N]
    horizon: float


class Columns(NamedTuple):
    """Where the variables are. The x come first, one for each of the X usable options."""

    operation: np.ndarray  # [X] of each x
    option: np.ndarray  # [X]
    machine: np.ndarray  # [X]
    start: np.ndarray  # [N] the column of each S
    tardiness: np.ndarray  # [J] the column of each D
    a: np.ndarray  # [P] the x of two options on one machine, of different jobs
    b: np.ndarray  # [P]
    y: np.ndarray  # [P] the column that orders their operations
    size: int

    def rows(self, *terms: tuple[Any, np.ndarray]) -> sparse.csr_array:
        """Return a matrix whose row i is the sum over the terms of coefficient[i] * column[i]."""
        row = np.arange(len(terms[0][1]))
        values = np.concatenate([np.broadcast_to(coefficient, row.shape) for coefficient, _ in terms]).astype(float)
        places = np.tile(row, len(terms)), np.concatenate([column for _, column in terms])
        return sparse.csr_array((values, places), shape=(len(row), self.size))

    def chosen(self, value: np.ndarray) -> sparse.csr_array:
        """Return a matrix whose row i is the `value` ([X]) of the option that operation i uses."""
        return sparse.csr_array((value, (self.operation, np.arange(len(value)))), shape=(len(self.start), self.size))


def build_model(shop: Shops, known: float) -> Model | None:
    """Build the model of schedules better than `known` (above 0). `shop` is float64.

    It leaves out idling and the building, which keeps its bound valid.
    None if the shop has downtime, a grid, changeovers or custom terms, or if the model is too large or its numbers
    too far apart.
    """
    if shop.windows or shop.intensity or shop.changeover is not None or shop.custom_terms:
        return None
    data = _scaled(shop, known)
    domains = _domains(shop, data)
    if not _is_within_reach(shop, data, domains):
        return None
    columns = _columns(shop, data, domains)

    objective = np.zeros(columns.size)  # 1: carbon and tardiness
    objective[: len(columns.option)] = data.cost[domains.usable]
    objective[columns.tardiness] = data.late_cost
    cutoff = sparse.csr_array(objective[None]), -np.inf, SCALE * (1 - MARGIN) - data.constant
    constraints = [*_constraints(data, domains, columns), cutoff]

    lower = np.zeros(columns.size)  # 6: D >= 0
    lower[columns.start] = domains.earliest
    upper = np.ones(columns.size)
    upper[columns.start] = domains.latest
    upper[columns.tardiness] = np.inf
    integral = np.ones(columns.size)
    integral[columns.start] = integral[columns.tardiness] = 0
    arguments = {"c": objective, "integrality": integral, "bounds": (lower, upper), "constraints": constraints}
    return Model(shop, known, data.constant, columns.operation, columns.option, arguments)


def _constraints(data: Data, domains: Domains, columns: Columns) -> list[tuple[sparse.csr_array, Any, Any]]:
    """Return equations 2 to 8, each as a matrix with its lower and upper limits."""
    rows = columns.rows
    p = data.minutes[domains.usable]  # [X]

    # An operation is followed by its job's next one, and a job's last by its due date plus its tardiness.
    follower = np.append(columns.start[1:], 0)
    follower[data.last] = columns.tardiness
    gap_to_follower = data.lag.copy()
    gap_to_follower[data.last] = -data.due

    a, b, y = columns.a, columns.b, columns.y
    of_a = columns.operation[a]
    of_b = columns.operation[b]
    s_a = columns.start[of_a]
    s_b = columns.start[of_b]
    m_ab = np.maximum(0, domains.latest[of_a] + p[a] - domains.earliest[of_b])  # the big M
    m_ba = np.maximum(0, domains.latest[of_b] + p[b] - domains.earliest[of_a])
    return [
        (columns.chosen(np.ones(len(p))), 1, 1),  # 2: one machine for each operation
        (rows((1, follower), (-1, columns.start)) - columns.chosen(p), gap_to_follower, np.inf),  # 3 to 5: job order
        (rows((1, s_a), (-1, s_b), (m_ab, y), (m_ab, a), (m_ab, b)), -np.inf, 3 * m_ab - p[a]),  # 7: a before b
        (rows((1, s_b), (-1, s_a), (-m_ba, y), (m_ba, a), (m_ba, b)), -np.inf, 2 * m_ba - p[b]),  # 8: b before a
        (rows((1, columns.start)) - columns.chosen(data.free[columns.machine]), 0, np.inf),  # after a fixed past
    ]


def _scaled(shop: Shops, known: float) -> Data:
    unit = float(shop.typical_minutes)
    times = shop.minutes, shop.lag, shop.work_after, shop.release, shop.due, shop.free
    minutes, lag, work_after, release, due, free = (x.numpy() / unit for x in times)
    late_cost = float(shop.late_cost + shop.span_cost) * shop.weight.numpy() * unit * SCALE / known
    waiting = max(release.max(), free.max()) + lag.sum()
    return Data(
        job=shop.job.numpy(),
        first=shop.first.numpy(),
        last=shop.stop.numpy() - 1,
        minutes=minutes,
        lag=lag,
        work_after=work_after,
        release=release,
        due=due.clip(0, waiting + minutes.max(1).sum()),
        free=free,
        cost=shop.cost.numpy() * SCALE / known,
        late_cost=late_cost,
        waiting=waiting,
        constant=float((late_cost * np.maximum(0, -due)).sum()),
    )


def _domains(shop: Shops, data: Data) -> Domains:
    """Rule out the options and starts that cost more than the known objective leaves to spend."""
    work_left = data.minutes.min(1) + data.work_after  # [N] with the operation itself
    earliest_end = data.release + work_left[data.first]  # [J]
    unavoidable = np.maximum(0, earliest_end - data.due) * (shop.span_cost.item() == 0)  # [J] tardiness
    least_cost = data.cost.min(1)  # [N]
    spare = max(0.0, SCALE - data.constant - least_cost.sum() - (data.late_cost * unavoidable).sum())

    usable = shop.allowed.numpy() & (data.cost - least_cost[:, None] <= spare)
    horizon = data.waiting + (data.minutes * usable).max(1).sum()  # no schedule without needless waiting ends later
    affordable = spare / np.maximum(data.late_cost, 1e-200) + horizon * (data.late_cost == 0)  # [J] more tardiness
    deadline = np.minimum(horizon, data.due + unavoidable + affordable)
    earliest = earliest_end[data.job] - work_left
    latest = np.maximum(earliest, deadline[data.job] - work_left) + 1e-9
    return Domains(usable, earliest, latest, horizon)


def _is_within_reach(shop: Shops, data: Data, domains: Domains) -> bool:
    """Return whether the model is small enough for HiGHS, and its numbers close enough to trust the answer."""
    n_options = np.bincount(shop.machine.numpy()[domains.usable])  # [M]
    n_pairs = (n_options * (n_options - 1) // 2).sum()
    shortest = data.minutes[domains.usable & (data.minutes > 0)].min(initial=1)
    return n_pairs <= MAX_PAIRS and domains.horizon <= MAX_SPREAD * shortest and data.late_cost.max() <= MAX_LATE_COST


def _columns(shop: Shops, data: Data, domains: Domains) -> Columns:
    """Number the variables: x, S, D, and then y for each two operations that may share a machine."""
    operation, option = domains.usable.nonzero()
    machine = shop.machine.numpy()[operation, option]
    n_x = len(operation)
    start = n_x + np.arange(shop.n_operations)
    own_tardiness = np.zeros_like(data.first) if shop.for_makespan else np.arange(shop.n_jobs)
    tardiness = n_x + shop.n_operations + own_tardiness

    on_machine = sparse.csr_array((np.ones(n_x), (np.arange(n_x), machine)))
    a, b = sparse.triu(on_machine @ on_machine.T, k=1).nonzero()
    of_different_jobs = data.job[operation[a]] != data.job[operation[b]]
    a, b = a[of_different_jobs], b[of_different_jobs]
    pairs, pair = np.unique(operation[a] * shop.n_operations + operation[b], return_inverse=True)
    first_y = tardiness[-1] + 1
    return Columns(operation, option, machine, start, tardiness, a, b, first_y + pair, first_y + len(pairs))
