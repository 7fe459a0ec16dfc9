"""A SimPy model whose machines ask prolns what to do: python examples/simpy_shop.py"""

import random

import simpy

import prolns

MACHINES = tuple(prolns.Machine(power_kw, carbon_intensity=0.4) for power_kw in (10, 12, 15, 20))


def new_job(now, rng):
    """Three steps, each on one of two machines. The minutes are estimates."""
    route = [[prolns.Option(m, rng.randint(5, 30)) for m in rng.sample(range(len(MACHINES)), 2)] for _ in range(3)]
    return prolns.Job(due=now + 90, operations=tuple(map(tuple, route)), release=now)


def run(method, n_jobs=200, seed=0):
    """Return the mean minutes by which a job is late."""
    env, rng = simpy.Environment(), random.Random(seed)
    jobs = [new_job(0, rng)]
    steps_done, tardiness = [0] * n_jobs, []
    shop = prolns.Instance(MACHINES, (jobs[0],), baselines=prolns.Baselines(carbon=1000, tardiness=100))
    dispatcher = prolns.Dispatcher(shop, method)

    def dispatch():
        for job, machine in dispatcher.decide(env.now):
            env.process(work(job, machine))

    def work(job, machine):
        estimate = dict(jobs[job].operations[steps_done[job]])[machine]
        yield env.timeout(estimate * random.Random(f"{job}:{steps_done[job]}").uniform(0.7, 1.3))
        steps_done[job] += 1
        if steps_done[job] == len(jobs[job].operations):
            tardiness.append(max(0, env.now - jobs[job].due))
        dispatcher.finish(machine, env.now, job)
        dispatch()  # with lags, shifts or breakdowns, also call this at dispatcher.next_decision

    def orders():
        dispatch()
        while len(jobs) < n_jobs:
            yield env.timeout(rng.expovariate(1 / 13))
            jobs.append(new_job(env.now, rng))
            dispatcher.arrive(jobs[-1], env.now)
            dispatch()

    env.process(orders())
    env.run()
    assert len(tardiness) == n_jobs
    return sum(tardiness) / n_jobs


if __name__ == "__main__":
    for method in ("rule", "policy"):
        print(f"{method}: a job is late by {run(method):.1f} minutes on average")
