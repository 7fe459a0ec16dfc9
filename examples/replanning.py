"""Follow a plan, and plan again whenever a job arrives: python examples/replanning.py

This is predictive-reactive scheduling. `solve` keeps all that the previous plan began before `now`, and starts its
search from the rest of that plan. Here every operation takes its estimated minutes.
"""

from dataclasses import replace

import prolns


def replan(shop, **options):
    """Return the last plan, which holds all that was done. Each plan knows only the jobs released by then."""
    plan = None
    jobs = sorted(shop.jobs, key=lambda job: job.release)
    for now in sorted({job.release for job in jobs}):
        known = replace(shop, jobs=tuple(job for job in jobs if job.release <= now))
        plan = prolns.solve(known, previous=plan, now=now if plan else None, **options)
    return plan


def arriving_shop(gap):
    """Return a generated shop whose jobs arrive every so many minutes."""
    shop = prolns.generate("sd1:10x5", 1)[0]
    jobs = (replace(job, release=gap * number, due=job.due + gap * number) for number, job in enumerate(shop.jobs))
    return replace(shop, jobs=tuple(jobs), baselines=prolns.Baselines(carbon=100, tardiness=20))


if __name__ == "__main__":
    shop = arriving_shop(gap=8)
    print(f"planning again at each arrival: {replan(shop, time_limit=0.2).objective:.4f}")
    print(f"knowing all jobs in advance: {prolns.solve(shop, time_limit=2).objective:.4f}")
