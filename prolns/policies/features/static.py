"""The static features, which do not change from step to step and are worked out once for a pool of shops.

Times are in `typical_minutes` and costs in `typical_cost`, and nothing reads a job's or a machine's number, so one
network serves shops of any size and unit.
"""

from torch import Tensor

from prolns.policies.features.multipliers import multiplier_tables
from prolns.problem.congestion import congested_costs, rough_horizon, shortlist, width_needed
from prolns.problem.shops import Shops
from prolns.rl.ppo import Features
from prolns.support.tensors import as_shares, indices_along

SHORTLIST = 6  # options of an operation that are considered, unless more are as good
TRAINING_SHORTLIST = 8  # in training it is never longer, so that all pools give tables of one shape
ROUNDS = 24  # of the guess at congestion; more than for a rule, as the features carry its noise
FAR = 1e12  # added to what must never be chosen


def static_features(shops: Shops, spread: int, training: bool, priced: Tensor | None) -> Features:
    """Return the tables. In the machines' loads, an operation's work is shared among its L = `spread` best options.

    `priced` ([S] bool) says which shops get Lagrange multipliers; with None, there are no tables of them at all.
    """
    cost, share = congested_costs(shops, ROUNDS)
    width = width_needed(shops, cost, SHORTLIST) + 2 * (shops.span_cost > 0)  # more where carbon ranks no options
    kept = shortlist(shops, cost, TRAINING_SHORTLIST if training else int(width.max()))
    short = shops.keep(kept)
    cost = cost.gather(2, kept)  # [S, N, K]
    in_view = short.allowed & (indices_along(kept, 2) < width[:, None, None])
    likely = as_shares((share.gather(2, kept) * in_view)[..., :spread])  # [S, N, L] each option's share

    time_unit = shops.typical_minutes[:, None]  # [S, 1]
    cost_unit = shops.typical_cost[:, None]
    minutes = short.minutes / time_unit[..., None]
    carbon = short.cost / cost_unit[..., None]
    extra_carbon = carbon - (shops.cost.amin(2) / cost_unit)[..., None]
    number = shops.operation_numbers
    stop = shops.stop.gather(1, shops.job)

    def to_job_end(by_option: Tensor) -> Tensor:
        """Sum the likely values from each operation to its job's end: [S, N, K] -> [S, N]."""
        own = (likely * by_option[..., :spread]).sum(2)
        return own.cumsum(1).gather(1, stop - 1) - own.cumsum(1) + own

    tables = {
        # [S, 1]
        "unit": time_unit,  # minutes
        "delay_cost": shops.delay_cost[:, None] * time_unit / cost_unit,  # of a job's delay by one unit
        "span_cost": shops.span_cost[:, None] * time_unit / cost_unit,  # of the makespan's
        # [S, J]
        "due": shops.near_due / time_unit,
        "weight": shops.relative_weight,
        # [S, N]
        "job": shops.job,
        "lag": shops.lag / time_unit,
        "work_after": shops.work_after / time_unit,  # the least minutes after this operation
        "work": to_job_end(minutes + (shops.lag / time_unit)[..., None]),  # the likely minutes, this one included
        "carbon_left": to_job_end(carbon),  # likewise, the likely carbon
        "extra_carbon_left": to_job_end(extra_carbon),  # and the part of it above the least
        "steps_left": (stop - number).to(minutes.dtype),
        "shortest": shops.minutes.amin(2) / time_unit,
        "loyalty": likely[..., 0],  # the share of its favourite machine
        # [S, N, K], the favourite first
        "machine": short.machine,
        "minutes": minutes,
        "carbon": carbon,
        "extra_carbon": extra_carbon,  # over the cleanest option's
        "first_regret": (cost - cost[..., :1]) / cost_unit[..., None],  # congested cost over the favourite's
        "padding": FAR * ~in_view,
        # [S, L, N]
        "likely_machine": short.machine[..., :spread].mT,
        "likely_minutes": (likely * minutes[..., :spread]).mT,
    }
    if priced is not None:
        tables |= multiplier_tables(short, rough_horizon(shops, share), priced)
    return {name: table.contiguous() for name, table in tables.items()}
