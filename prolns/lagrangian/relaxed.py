"""The capacity-relaxed bound, in which each job has the shop to itself, and the best of the bounds in closed form."""

import torch
from torch import Tensor

from prolns.lagrangian.loads import changeover_bound, makespan_bound
from prolns.problem.shops import Shops


def cost_without_waiting(shop: Shops, ready: Tensor, minutes: Tensor, cost: Tensor) -> Tensor:
    """Return a lower bound on a job's cost from each operation on, if it is ready at `ready`. Both are [N, R].

    Tardiness is at least that of the fastest route, and at least completion less due date on whichever route is taken.
    """

    def to_job_end(x: Tensor) -> Tensor:
        """Sum by doubling within each job, so that a job of huge costs takes no digits from the others."""
        number = torch.arange(len(x), device=x.device)
        stop = shop.stop[shop.job]
        total = x
        for reach in (2**power for power in range(int((shop.stop - shop.first).max() - 1).bit_length())):
            total = total + total.roll(-reach) * (number + reach < stop)
        return total[:, None]

    overdue = ready - shop.due[shop.job, None]
    late_cost = (shop.late_cost * shop.weight)[shop.job, None]
    fastest = overdue + to_job_end(minutes.amin(1))
    doubt = 8 * torch.finfo(ready.dtype).eps * (ready + to_job_end(minutes.amax(1)))  # minutes that rounding may add
    on_any_route = to_job_end((cost + late_cost * minutes).amin(1)) + late_cost * (overdue - doubt)
    return torch.maximum(to_job_end(cost.amin(1)) + late_cost * (fastest - doubt).clamp(min=0), on_any_route)


def relaxed_bound(shop: Shops) -> tuple[float, str]:
    """Return a bound that leaves changeovers out, and its source. `shop` is the float64 form."""
    if shop.for_makespan:
        return makespan_bound(shop)
    release = torch.maximum(shop.release, shop.free.min())[shop.job]
    cost = cost_without_waiting(shop, release[:, None], shop.minutes + shop.lag[:, None], shop.least_cost(release))
    return float(cost[shop.first].sum()), "no waiting"


def closed_form_bound(shop: Shops) -> tuple[float, str]:
    """Return the best bound that needs no iterations, and its source. What a past has fixed counts too."""
    bounds = [relaxed_bound(shop), (float(shop.span_cost * shop.free.max()), "no waiting")]
    if shop.changeover is not None:
        bounds.append((changeover_bound(shop), "changeovers"))
    return max(bounds, key=lambda bound: bound[0])
