"""`full` with one stage left out at a time, and the other methods, in % above the objective of `full`."""

import argparse

import prolns
from benchmarks.common import big_shops, compare, plant_shops, public_shops
from prolns.problem.generators import job_shop, with_calendar

GENERATED = {
    "job shops": lambda: [job_shop(10 + 2 * seed, 8, 6, 3, (5, 19), seed) for seed in range(6)],
    "calendars": lambda: [with_calendar(job_shop(10 + 2 * seed, 8, 6, 3, (5, 19), seed), seed) for seed in range(6)],
    "changeovers": lambda: plant_shops(False),
    "shifts": lambda: plant_shops(True),
    "big": big_shops,
}


def variants(shop, time_limit, only):
    """Only the stages that run on this shop are left out. `full, again` has another seed, and shows the noise."""

    def variant(**options):
        return lambda shop: prolns.solve(shop, time_limit=time_limit, **options).objective

    trace = prolns.solve(shop, time_limit=time_limit).trace
    stages = [entry["stage"] for entry in trace if "reason" not in entry and entry["stage"] != "rules"]
    methods = {"full": variant(), "full, again": variant(seed=1)}
    methods |= {f"no {stage}": variant(parameters={f"shares.{stage}": 0}) for stage in stages}
    methods |= {method: variant(method=method) for method in ("lns", "policy", "rule")}
    return {name: method for name, method in methods.items() if name == "full" or not only or name in only}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", nargs="*", default=[*GENERATED], help="these, paper, shop, or files under PROLNS_DATA")
    parser.add_argument("--only", nargs="+", help="the variants to run beside full, as in 'no policy'")
    flags = parser.parse_args()
    for name in flags.sets:
        shops = GENERATED[name]() if name in GENERATED else public_shops([name])[name]
        compare(shops, variants(shops[-1], 20 if name == "big" else None, flags.only))
