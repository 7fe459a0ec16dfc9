"""`full` with one part left out at a time, on the generated shops that the part is for, in % above its objective."""

import argparse
from dataclasses import replace

import prolns
from benchmarks.common import big_shops, compare
from prolns.problem import generators as make

SEEDS = range(4)


def job_shops():
    return [make.job_shop(12 + 2 * seed, 8, 6, 3, (5, 19), seed) for seed in SEEDS]


def shifts():
    return [make.with_changeovers(make.with_shifts(shop, i), 5, i) for i, shop in enumerate(job_shops())]


def tight_job_shops():
    """Only weighted tardiness counts, and the bound is loose."""

    def tight(shop):
        weights = 4, 4, 2, 2, 2, 2, 2, 2, 1, 1
        jobs = [replace(job, due=1.3 * job.least_work, weight=w) for job, w in zip(shop.jobs, weights, strict=True)]
        return replace(shop, jobs=tuple(jobs), machines=tuple(replace(one, power_kw=0) for one in shop.machines))

    return [tight(make.taillard_shop(10, 10, seed)) for seed in range(12)]


def idling():
    def with_idle_power(shop):
        machines = tuple(replace(machine, idle_kw=0.4 * machine.power_kw) for machine in shop.machines)
        jobs = tuple(replace(job, due=4 * job.least_work) for job in shop.jobs)
        return replace(shop, machines=machines, jobs=jobs, energy="total")

    return list(map(with_idle_power, job_shops()))


def two_weeks():
    def with_later_half(shop):
        later = [replace(job, release=job.release + 10**5, due=job.due + 10**5) for job in shop.jobs]
        return replace(shop, jobs=(*shop.jobs, *later))

    return list(map(with_later_half, job_shops()[:2]))


def orders_of_few_families():
    def orders(count):
        machine = prolns.Machine(10, 0.5, changeovers={a: {b: 60 for b in "abcde" if b != a} for a in "abcde"})
        step = ((prolns.Option(0, 10),),)
        return prolns.Instance(
            (machine,), tuple(prolns.Job(10 * count + 240, step, family="abcde"[j % 5]) for j in range(count))
        )

    return [orders(150), orders(200)]


def without(*stages):
    return {f"no {stage}": {"parameters": {f"shares.{stage}": 0}} for stage in stages}


METHODS = {f"--method {method}": {"method": method} for method in ("lns", "policy", "rule")}
KINDS = {  # the shops, the time limit, and the variants
    "job-shops": (
        job_shops,
        None,
        without("multipliers", "bound", "policy", "lagrangian_heuristic", "search") | METHODS,
    ),
    "shifts": (
        shifts,
        None,
        without("retiming", "search", "policy") | {"no calendar table": {"parameters": {"search.table_entries": 0}}},
    ),
    "tight": (
        tight_job_shops,
        None,
        {
            "no multistart": {"parameters": {"search.multistart_gap": 1}},
            "no crossover": {"parameters": {"annealing.crossover_until": 0}},
        },
    ),
    "idling": (
        idling,
        None,
        without("lagrangian_heuristic", "search") | {"processing alone": {"energy": "processing"}},
    ),
    "periods": (two_weeks, None, without("periods")),
    "campaigns": (orders_of_few_families, 1, without("campaigns")),
    "large": (lambda: big_shops()[:2], 10, without("dispatch", "search", "policy")),
}


def variant(time_limit, options):
    """A schedule that was made for processing alone is judged by all its carbon."""

    def objective(shop):
        result = prolns.solve(shop, time_limit=time_limit, **options)
        left_out = sum(result.carbon_parts.values()) - result.carbon_kg if "energy" in options else 0
        return result.objective + result.carbon_weight * left_out / result.baselines.carbon

    return objective


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=[*KINDS], help=f"of {', '.join(KINDS)}")
    for kind in parser.parse_args().kinds:
        shops, time_limit, variants = KINDS[kind]
        variants = {"full": {}, "another seed": {"seed": 1}} | variants
        print(kind)
        compare(shops(), {name: variant(time_limit, options) for name, options in variants.items()})
