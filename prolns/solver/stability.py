"""Schedule stability after rescheduling: an operation moves only where that gains something.

A search returns any one of many equally good schedules, and a shop floor pays for every change. So random sets of
jobs are tried back at their old places, and a set stays there if the objective is no worse.
"""

import torch
from torch import Tensor

from prolns.problem.calendar import TOLERANCE
from prolns.problem.plan import Plan, join, plan_from_times
from prolns.problem.shops import Shops
from prolns.solver.incumbent import Incumbent, is_better
from prolns.support.clock import Stop
from prolns.support.tensors import rand, seeded

ROUNDS = 30
MAX_TRIES = 256  # sets of jobs that a round tries
MAX_ENTRIES = 400_000  # operations in all the tries of a round


def old_plans(shop: Shops, start: Tensor, end: Tensor, option: Tensor) -> Plan:
    """Return the previous schedule as two plans: with its times, and with all as early as it can be.

    New operations, whose times are infinite, go last.
    """
    eager = plan_from_times(shop, (start + end)[None], option[None])
    return join([eager._replace(hold=start[None].nan_to_num(posinf=0)), eager])


def stabilize(best: Incumbent, old_start: Tensor, old_end: Tensor, old_option: Tensor, stop: Stop) -> None:
    """Each round tries many sets of jobs at their old places, and keeps the one that leaves fewest moved."""
    shop = best.exact
    rng = seeded(0)
    is_old = old_start.isfinite()
    n_tries = max(4, min(MAX_TRIES, MAX_ENTRIES // shop.n_operations))

    def moved(option: Tensor, start: Tensor) -> Tensor:
        return is_old & ((option != old_option) | ((start - old_start).abs() > TOLERANCE))

    for turn in range(ROUNDS):
        plan = best.plan.to("cpu")
        is_moved = moved(plan.option[0], best.start)
        if not is_moved.any() or (turn and stop()):
            return
        share = rand(rng, n_tries, 1) ** 2
        share[:2] = 1  # the first two tries put everything back
        is_drawn = rand(rng, n_tries, shop.n_jobs) < share
        back = is_old & (is_drawn[:, shop.job] | ~is_moved)  # [B, N]
        middle = (old_start + old_end).where(back, best.start + best.end)
        middle[1] = middle[1].where(is_old, torch.inf)  # and once with all that is new at the end
        tries = plan_from_times(shop, middle, old_option.where(back, plan.option))
        tries = tries._replace(hold=old_start.where(back, plan.hold))
        start, ranks = best.judge(tries)
        counts = moved(tries.option, start).sum(1).tolist()
        as_good = [b for b, row in enumerate(ranks.tolist()) if not is_better(best.ranks[:2], row[:2])]
        fewest = min(as_good, key=counts.__getitem__, default=None)
        if fewest is not None and counts[fewest] < is_moved.sum():
            best.adopt(tries.take(slice(fewest, fewest + 1)), start[fewest], ranks[fewest].tolist())
