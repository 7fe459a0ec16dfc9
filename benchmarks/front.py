"""The front of carbon and tardiness in equal time: `prolns.front`, the paper's weights one by one, and pymoo's NSGA-II.

Each cell has the hypervolume and the number of points. All three share their axes, which run from 0 to 1 between the
extremes of their joint front, with the reference point at 1.1.
"""

import argparse

import numpy as np
import torch
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.indicators.hv import HV
from pymoo.optimize import minimize
from pymoo.termination.max_time import TimeBasedTermination

import prolns
from benchmarks.common import print_row, public_shops
from prolns.problem.objective import default_objective
from prolns.problem.plan import carbon_kg, decode, ends_of, plan_from_times, weighted_tardiness
from prolns.problem.shops import one_shop
from prolns.report.published import SUITES
from prolns.solver.front import REFERENCE, non_dominated


class RandomKeys(Problem):
    """Each operation has a key for its turn and one for its machine. prolns decodes a whole population at once."""

    def __init__(self, instance):
        self.shop = one_shop(instance, default_objective(instance))
        super().__init__(n_var=2 * self.shop.n_operations, n_obj=2, xl=0.0, xu=1 - 1e-9)

    def _evaluate(self, keys, out, *args, **kwargs):
        shop = self.shop
        turn, choice = torch.from_numpy(keys).chunk(2, 1)
        turn = (turn + shop.job).sort(1).values - shop.job  # a job's keys rise along its route
        plan = plan_from_times(shop, turn, (choice * shop.allowed.sum(1)).long())
        start = decode(shop, plan)
        penalty = shop.tardiness_rate * weighted_tardiness(shop, ends_of(shop, plan.option, start)).sum(1)
        out["F"] = torch.stack([carbon_kg(shop, plan.option, start), penalty], 1).numpy()


def by_front(shop, seconds):
    return prolns.front(shop, time_limit=seconds).points


def by_weights(shop, seconds):
    weights = SUITES["weights"].sweep
    results = [prolns.solve(shop, carbon_weight=weight, time_limit=seconds / len(weights)) for weight in weights]
    return np.array([(result.carbon_kg, result.tardiness_penalty) for result in results])


def by_nsga2(shop, seconds):
    return minimize(RandomKeys(shop), NSGA2(pop_size=100), TimeBasedTermination(seconds), seed=0).F


def front_of(points):
    return points[non_dominated(torch.from_numpy(points)).numpy()]


METHODS = {"front": by_front, "seven weights": by_weights, "NSGA-II": by_nsga2}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shops", nargs="*", default=["shop"], help="a set, or a file under PROLNS_DATA")
    parser.add_argument("--seconds", type=float, default=7.0)
    flags = parser.parse_args()
    torch.set_num_threads(1)
    print_row("instance", *METHODS)
    for shops in public_shops(flags.shops).values():
        for shop in shops:
            fronts = [front_of(method(shop, flags.seconds)) for method in METHODS.values()]
            joint = front_of(np.concatenate(fronts))
            ranges = np.where(np.ptp(joint, axis=0) > 0, np.ptp(joint, axis=0), 1)
            volume = HV(ref_point=np.full(2, REFERENCE))
            print_row(shop.name, *(f"{volume((one - joint.min(0)) / ranges):.3f} ({len(one)})" for one in fronts))
