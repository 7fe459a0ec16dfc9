"""Small networks and helpers that the tests of policies and of training share."""

from dataclasses import replace
from random import Random

import torch
from torch import nn

import prolns
from prolns.policies.checkpoint import load
from prolns.policies.decoding import construct
from prolns.problem.generators import job_shop
from prolns.problem.objective import default_objective
from prolns.problem.shops import Shops
from tests import truth
from tests.conftest import ROOT


class Line(prolns.FeaturePolicy):
    reads = {"candidate": ["start", "regret"]}  # noqa: RUF012

    def __init__(self, sharpness=1.0, note=None):
        super().__init__()
        self.actor = nn.Linear(2, 1)
        self.sharpness = sharpness

    def logits(self, features):
        return self.sharpness * self.actor(features["candidate"])[..., 0]


def variant(setup=lambda self: None, **members):
    """A subclass of `Line` with these members, whose constructor also calls `setup`."""

    def __init__(self):
        Line.__init__(self)
        setup(self)

    return type("Variant", (Line,), {"__init__": __init__, **members})


def shipped(name):
    return prolns.load_policy(ROOT / "checkpoints" / f"{name}.pt")


def weights_of(path):
    return torch.cat([x.flatten() for x in load(path)["weights"].values() if isinstance(x, torch.Tensor)])


def pool_of(*instances):
    return Shops.build(instances, list(map(default_objective, instances))).on("cpu")


def greedy_value(policy, instance):
    return truth.plan_value(instance, construct(policy, truth.tensors(instance).on("cpu")))


def tie_free_shop():
    rng, shop = Random(0), job_shop(8, 5, 4, seed=1)

    def jitter(options):
        return tuple(prolns.Option(machine, minutes + rng.random()) for machine, minutes in options)

    return replace(shop, jobs=tuple(replace(job, operations=tuple(map(jitter, job.operations))) for job in shop.jobs))
