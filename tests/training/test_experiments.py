"""What a researcher can do without editing the package, and the mistakes that are named at once."""

import csv
import errno
import os
from dataclasses import replace
from pathlib import Path

import pytest
import torch
from torch import nn

import prolns
from prolns import InputError
from prolns.policies.checkpoint import load, load_policy
from prolns.problem import generators
from prolns.support.errors import InputWarning
from prolns.training.dataset import ShopSource
from prolns.training.settings import Settings
from tests import truth
from tests.conftest import POOL_SIZE, ROOT

BRIEF = {"shops": "sd2:3x2", "total_timesteps": 64, "n_envs": 4, "n_steps": 8, "batch_size": 16, "n_epochs": 1}
pytestmark = pytest.mark.usefixtures("no_pictures")


class Line(prolns.FeaturePolicy):
    reads = {"candidate": ["start", "regret"]}  # noqa: RUF012

    def __init__(self, sharpness=1.0, note=None):
        super().__init__()
        self.actor, self.sharpness = nn.Linear(2, 1), sharpness

    def logits(self, features):
        return self.sharpness * self.actor(features["candidate"])[..., 0]


def variant(setup=lambda self: None, **members):
    def __init__(self):
        Line.__init__(self)
        setup(self)

    return type("Variant", (Line,), {"__init__": __init__, **members})


def weights_of(path):
    return torch.cat([x.flatten() for x in load(path)["weights"].values() if isinstance(x, torch.Tensor)])


@pytest.mark.parametrize(
    "policy",
    [
        variant(lambda self: self.register_buffer("blind", torch.full((2,), -torch.inf))),
        variant(lambda self: setattr(self, "actor", nn.LazyLinear(1))),
        variant(get_extra_state=lambda self: {"age": 3}, set_extra_state=lambda self, state: None),
        variant(logits=torch.autocast("cpu", torch.bfloat16)(Line.logits)),
    ],
    ids=["infinite buffer", "lazy", "extra state", "autocast"],
)
def test_ordinary_networks_train_resume_export_and_schedule(policy, tmp_path):
    whole = prolns.train(policy=policy, out=tmp_path / "whole", **BRIEF)
    prolns.train(policy=policy, out=tmp_path / "halves", **BRIEF | {"total_timesteps": 32})
    assert torch.equal(
        weights_of(whole), weights_of(prolns.train(policy=policy, resume=tmp_path / "halves", total_timesteps=64))
    )
    small = prolns.train(checkpoint=whole, export=tmp_path / "small.pt")
    assert prolns.solve(truth.two_jobs(), method="policy", checkpoint=small, policy=policy).note is None


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (variant(logits=lambda self, features: Line.logits(self, features).detach()), "no gradient reaches `actor`"),
        (variant(lambda self: setattr(self, "more", {"a": [nn.Linear(1, 1)]})), "`more` is a plain dict"),
    ],
)
def test_weights_that_would_not_learn_are_named(policy, message, tmp_path):
    with pytest.warns(InputWarning, match=message):
        prolns.train(policy=policy, out=tmp_path, **BRIEF)


@pytest.mark.parametrize("field", ["job", "machine"])
def test_an_illegal_move_late_in_an_episode_stops_training_and_solving(field, tmp_path):
    def observe(self, state, tables):
        seen, is_last = (
            Line.observe(self, state, tables),
            (state.shops.stop[state.shop] - state.next_operation).sum(1) == 1,
        )
        return seen._replace(**{field: getattr(seen, field) + 99 * is_last[:, None]})

    with pytest.raises(InputError, match="the mask allowed an illegal move"):
        prolns.train(policy=variant(observe=observe), out=tmp_path, **BRIEF)
    with pytest.raises(InputError, match="the mask allowed an illegal move"):
        prolns.solve(
            truth.two_jobs(), method="policy", checkpoint=tmp_path / "last.pt", policy=variant(observe=observe)
        )


def test_a_policys_own_reward_and_loss_train_it_but_validation_goes_by_the_objective(tmp_path):
    def figures_of(name, policy, **settings):
        heard = []
        last = prolns.train(
            policy=policy, out=tmp_path / name, callback=lambda figures, _: heard.append(figures), **BRIEF | settings
        )
        return heard[-1], load(last)["weights"]["actor.weight"].norm()

    (plain, size), score = figures_of("a", Line, learning_rate=0), "validation/objective_over_rule"
    flattered, _ = figures_of("b", variant(reward=lambda self, before, after, step: step.reward + 5), learning_rate=0)
    assert (flattered["episode/return"], flattered[score]) == pytest.approx(
        (plain["episode/return"] + 30, plain[score])
    )
    decay = variant(extra_loss=lambda self, batch: 1e3 * self.actor.weight.square().sum())
    assert figures_of("c", decay, learning_rate=0.02)[1] < size - 0.05


def test_seeds_arguments_a_callback_and_the_settings_file_that_repeats_a_run(tmp_path):
    arguments = {"sharpness": 2.5, "note": None}
    first = prolns.train(policy=Line, policy_args=arguments, seeds=[3, 4], out=tmp_path / "a", **BRIEF)
    rows = list(csv.reader((tmp_path / "a/summary.csv").read_text().splitlines()))
    assert [row[0] for row in rows] == ["seed", "3", "4", "mean", "std"]
    assert float(rows[3][2]) == pytest.approx((float(rows[1][2]) + float(rows[2][2])) / 2)
    assert load_policy(first, Line).sharpness == 2.5
    again = prolns.train(config=first.parent / "settings.toml", policy=Line, out=tmp_path / "b")
    assert torch.equal(weights_of(first), weights_of(again))
    longer = prolns.train(
        resume=tmp_path / "a", policy=Line, total_timesteps=999, callback=lambda figures, _: figures["steps"] > 90
    )
    assert load(longer)["steps"] == load(tmp_path / "a/seed-4/last.pt")["steps"] == 96


def test_validation_is_held_out_of_a_list_and_of_a_function():
    shops, seeds = [generators.job_shop(3 + i, 3, 2, seed=i) for i in range(10)], []
    source = ShopSource(Settings(shops="<list>"), [*shops, *(replace(shop, name="copy") for shop in shops)])
    held = {len(shop.jobs) for shop in source.validation_set()[0]}
    assert len(held) == 2
    assert held.isdisjoint(count for number in range(5) for count in source.pool(number, 0).job_count.tolist())
    source = ShopSource(Settings(shops="<function>"), lambda seed: seeds.append(seed) or shops[0])
    source.validation_set(), source.pool(0, 0)
    assert len(set(seeds)) == len(seeds) == 2 * POOL_SIZE


def test_the_published_generators_keep_to_their_ranges():
    sd1, sd2, jsp = (make(30, 10) for make in (generators.sd1_shop, generators.sd2_shop, generators.taillard_shop))
    assert {len(job.operations) for job in sd1.jobs} == {8, 9, 10, 11, 12}
    assert {minutes for options in sd1.operations for _, minutes in options} == set(range(1, 21))
    assert {minutes for options in sd2.operations for _, minutes in options} == set(range(1, 100))
    assert set(map(len, sd1.operations)) == set(map(len, sd2.operations)) == set(range(1, 11))
    assert all(sorted(machine for ((machine, _),) in job.operations) == list(range(10)) for job in jsp.jobs)


def test_a_shared_encoder_runs_once_a_step_and_survives_export(tmp_path):
    class Shared(prolns.GraphPolicy):
        def __init__(self):
            super().__init__()
            self.critic = nn.ModuleDict({"encoder": nn.Linear(self.sizes["move"], 4), "head": nn.Linear(4, 1)})
            self.actor, self.passes = nn.Linear(4, 1), 0

        def logits_and_value(self, features):
            x, self.passes = self.critic["encoder"](features["move"].flatten(1, 2)), self.passes + 1
            return self.actor(x)[..., 0], self.critic["head"](x.mean(1))[:, 0]

    counts, settings = [], BRIEF | {"total_timesteps": 128, "validate_every": 99}
    last = prolns.train(
        policy=Shared, out=tmp_path, callback=lambda _, policy: counts.append(policy.passes), **settings
    )
    assert counts[2] - counts[1] == 8 + 1 + 2  # the steps, the value after them, and the minibatches
    kept = load(prolns.train(checkpoint=last, export=tmp_path / "actor.pt"))["weights"]
    assert {name.rpartition(".")[0] for name in kept} == {"critic.encoder", "actor"}


def test_fine_tuning_keeps_the_objective_and_may_add_features(tmp_path, capsys):
    first = prolns.train(policy=Line, objective="makespan", out=tmp_path / "a", **BRIEF)
    wider = type("Line", (Line,), {"reads": {"candidate": ["minutes", "regret", "start"]}})
    wider.__init__ = lambda self: (Line.__init__(self), setattr(self, "actor", nn.Linear(self.sizes["candidate"], 1)))[
        0
    ]
    tuned = load(
        prolns.train(policy=wider, checkpoint=first, add_features=True, learning_rate=0, out=tmp_path / "b", **BRIEF)
    )
    assert tuned["settings"]["objective"] == "makespan"
    assert "was trained with --objective makespan" in capsys.readouterr().out
    assert tuned["weights"]["actor.weight"][0].tolist() == [
        0,
        *load(first)["weights"]["actor.weight"][0].flip(0).tolist(),
    ]


def test_a_rollout_that_cannot_fit_is_refused_at_once(tmp_path):
    with pytest.raises(InputError, match=r"needs [\d.]+ GiB, .* try --n-steps \d+"):
        prolns.train(policy=Line, out=tmp_path, **BRIEF | {"n_steps": 10**12})


def test_a_full_disk_ends_in_one_line_and_nothing_is_called_saved(tmp_path, monkeypatch, capsys):
    from prolns.cli.train import main

    def fsync(_, calls=[]):  # noqa: B006
        calls.append(None)
        if len(calls) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", fsync)
    assert main(["--policy", "graph", "--shops", "sd2:3x2", "--n-steps", "2", "--total-timesteps", "1"]) == 2
    output, errors = capsys.readouterr()
    (folder,) = Path("runs").iterdir()
    assert (errors, "saved" in output) == (f"error: {folder / 'last.pt'}: No space left on device\n", False)
    assert load(folder / "last.pt")["steps"] == 0
    assert folder.stat().st_mode == Path("runs").stat().st_mode


def test_stepping_by_hand():
    env = prolns.Env([truth.two_jobs(), prolns.read(ROOT / "instances/times-only.fjs")])
    assert env.legal_moves() == [(0, 0), (0, 1), (1, 0)]
    rows = env.explain()
    assert sum(row["probability"] for row in rows) == pytest.approx(1)
    assert sorted((row["job"], row["machine"], row["ends_at"]) for row in rows) == [(0, 0, 4), (0, 1, 8), (1, 0, 5)]
    assert "priced regret" in rows[0]
    with pytest.raises(InputError, match=r"two-jobs: job 1 on machine 1 is illegal: .* machines \[0\]"):
        env.step(1, 1)
    while not env.done:
        env.step(*zip(*((env.legal_moves(shop) or [(0, 0)])[0] for shop in range(2)), strict=True))
    for shop in range(2):
        truth.assert_feasible(env.instances[shop], env.schedule(shop))
    assert env.reset().machine_ready.sum() == 0


def test_a_graph_policy_is_shown_every_legal_move_and_the_order_of_what_is_placed():
    policy, env = (
        type("All", (prolns.GraphPolicy,), {"inputs": ("operation", "option")})(),
        prolns.Env(truth.two_jobs()),
    )
    env.step(1, 0), env.step(0, 0)
    seen = policy.observe(env.state, policy.prepare(env.state.shops))
    assert torch.equal(seen.mask, env.mask.flatten(1))
    links = ("job_of", "job_before", "job_after", "machine_of", "machine_before", "ready_operation")
    assert [seen.features[name][0].tolist() for name in links] == [
        [0, 0, 1],
        [-1, 0, -1],
        [1, -1, -1],
        [0, -1, 0],
        [2, -1, -1],
        [1, -1],
    ]
    assert (4 * seen.features["operation"][0, :, -2:]).tolist() == [[5 - 9, 0], [0, 0], [0 - 9, 5 - 9]]  # from minute 9
    assert (4 * seen.features["option"][0, :, :, 1]).tolist() == [[4, 8], [0, 3], [5, 0]]


def test_a_graph_policy_is_shown_the_work_to_come_on_each_machine():
    policy, env = prolns.GraphPolicy(), prolns.Env(truth.two_jobs())
    features = policy.observe(env.state, policy.prepare(env.state.shops)).features
    following, fastest, even = (4 * features["move"][0, ..., -3:]).unbind(2)  # [J, M] minutes
    assert following.tolist() == [[0, 3], [0, 0]]
    assert fastest.tolist() == [[4, 3], [5, 0]]
    assert even.tolist() == [[4 / 2, 8 / 2 + 3], [5, 0]]
