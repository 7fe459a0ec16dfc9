"""Tiny shops whose features can be worked by hand, and a policy that reads them all.

In each shop the mean shortest operation takes 10 minutes, which is the features' unit of time. A kg of carbon costs 1,
and a late minute costs `rate` times the job's weight. The unit of cost, the typical cost, is then

    0.3 * an operation's mean least kg  +  0.5 * sqrt(jobs) * rate * mean weight * 10 minutes.
"""

import torch

import prolns
from prolns import Baselines, Instance, Job, Machine, Option
from prolns.policies.features import table

A, B, C = range(3)
PLAIN = Machine(60, 1.0)  # a kg a minute


def shop(machines, jobs, rate, **more):
    return Instance(tuple(machines), tuple(jobs), tardiness_rate=rate, baselines=Baselines(0.5, 0.5), **more)


def route(*steps):
    """Operations of one option each, from pairs of a machine and minutes."""
    return tuple((Option(*step),) for step in steps)


def four_jobs(objective="weighted"):
    """Fixed routes, with two operations placed. In units of 10 minutes:

    job  placed        ready  to do                      due   weight
    0                  0      A 1.5, B 1, C 1.5, A 0.5   7.8   1
    1    C, 0 to 1.5   1.5    A 1                        2     4
    2                  3      A 0.5                      8.5   2
    3    A, 0 to 1     1      B 1, A 0.5                 3.65  1

    A, B and C are free at 1, 0 and 1.5, so the jobs could start at 1, 1.5, 3 and 1, and "now" is 1.
    The typical cost is 0.3 * 10 + 0.5 * 2 * 0.15 * 2 * 10 = 6.
    """
    jobs = (
        Job(78, route((A, 15), (B, 10), (C, 15), (A, 5))),
        Job(20, route((C, 15), (A, 10)), weight=4),
        Job(85, route((A, 5)), weight=2, release=30),
        Job(36.5, route((A, 10), (B, 10), (A, 5))),
    )
    env = prolns.Env(shop([PLAIN] * 3, jobs, rate=0.15), objective=objective)
    env.step(1, C)
    env.step(3, A)
    return env


def set_multipliers_of_four_jobs(monkeypatch):
    """Put known multipliers in place of the ascent's, on 160 buckets of a minute.

    A unit of time costs 0.1 typical costs on A. On B it costs 0.3 until time 2, and then nothing. C is free of charge.
    The priced paths start the four ready operations at 3, 1.5, 4 and 2, and take operation n's option in n of 10 cases.
    """
    price = torch.zeros(3, 160)
    price[A] = 0.1
    price[B, :20] = 0.3
    start = torch.tensor([30.0, 45, 55, 70, 0, 15, 40, 0, 20, 30])
    share = torch.arange(10.0)[:, None] / 10
    monkeypatch.setattr("prolns.policies.features.static.rough_horizon", lambda *_: torch.tensor([160.0]))
    monkeypatch.setattr("prolns.policies.features.multipliers._ascend", lambda *_: (price, start, share))


class Reader(prolns.FeaturePolicy):
    inputs = ("candidate", "job", "machine", "shop")

    def __init__(self, priced=False):
        self.reads = {} if priced else {"candidate": list(table.CANDIDATE)}
        super().__init__()

    def see(self, env):
        return self.observe(env.state, self.prepare(env.state.shops))


def features_of(env, priced=False):
    """Each feature's values, with the logarithm and the factor taken off. Candidates go by job, and then by machine."""
    reader = Reader(priced)
    features, job, machine, mask = reader.see(env)
    by_move = (100 * job[mask] + machine[mask]).argsort()
    features["candidate"] = features["candidate"][mask][by_move][None]
    values = {}
    for kind in reader.inputs:  # the shop's own come last, in place of the copies that the other kinds carry
        for name, x in zip(reader.names[kind], features[kind][0].T, strict=True):
            values[name] = (x.sign() * x.abs().expm1() / table.table_of(kind)[name][0]).tolist()
    return values
