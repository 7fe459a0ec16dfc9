from dataclasses import replace
from random import Random

import pytest
import torch

from prolns import InputError, Option
from prolns.problem.generator import flow_shop, job_shop
from prolns.problem.objective import default_objective
from prolns.problem.shops import Shops
from prolns.rl import checkpoint
from prolns.rl.construct import construct, greedy_objectives
from prolns.rl.env import advance, initial_state
from prolns.rl.loading import check_policy, make_policy
from prolns.rl.policies.mlp import JOBS, MACHINES
from prolns.solver.options import Options
from tests import truth
from tests.conftest import ROOT


@pytest.fixture(scope="module")
def scorer():
    return Options(method="policy").load_policy()


def greedy_value(policy, instance):
    return truth.plan_value(instance, construct(policy, truth.tensors(instance).on("cpu")))


def tie_free_shop():
    rng, shop = Random(0), job_shop(8, 5, 4, seed=1)

    def jitter(options):
        return tuple(Option(machine, minutes + rng.random()) for machine, minutes in options)

    return replace(shop, jobs=tuple(replace(job, operations=tuple(map(jitter, job.operations))) for job in shop.jobs))


def test_the_papers_state_by_hand():
    shops, policy = truth.tensors(truth.two_jobs()).on("cpu")[None], Options(method="paper").load_policy()
    state, _ = advance(initial_state(shops, torch.tensor([0])), torch.tensor([1]), torch.tensor([0]))
    seen = policy.observe(state, policy.prepare(shops))
    ready, machines, completion, work, slack = seen.features["state"][0].split(
        [JOBS, MACHINES, JOBS * MACHINES, JOBS, JOBS]
    )
    for part, expected in (
        (ready * 1, [1]),
        (machines * 3, [5]),
        (completion * 3, [9, 8]),
        (work * 3, [7]),
        (slack * 3, [3]),
    ):
        assert part.tolist() == pytest.approx(expected + [0] * (len(part) - len(expected)))
    assert seen.mask[0].nonzero().flatten().tolist() == [0, 1]


def test_the_scorer_ignores_numbering_and_the_unit_of_time(scorer):
    shop = tie_free_shop()

    def changed(options):
        return tuple(Option(4 - machine, 60 * minutes) for machine, minutes in reversed(options))

    jobs = [replace(job, due=60 * job.due, operations=tuple(map(changed, job.operations))) for job in shop.jobs]
    other = replace(shop, machines=shop.machines[::-1], jobs=tuple(jobs[::-1]))
    assert greedy_value(scorer, other) == pytest.approx(greedy_value(scorer, shop))


def test_a_shop_is_scheduled_alike_alone_and_in_a_mixed_batch(scorer):
    instances = [tie_free_shop(), flow_shop(14, 20), truth.two_jobs()]
    together = greedy_objectives(scorer, Shops.build(instances, list(map(default_objective, instances))).on("cpu"))
    assert together[[0, 2]].tolist() == pytest.approx([greedy_value(scorer, instances[i]) for i in (0, 2)], rel=1e-5)


def test_one_checkpoint_trades_carbon_for_tardiness(scorer):
    instance = flow_shop(30, 15, seed=2)
    plans = [construct(scorer, truth.tensors(instance, weight).on("cpu")) for weight in (0.1, 0.5, 0.9)]
    carbon, penalty = zip(
        *(truth.carbon_and_penalty(instance, truth.play(instance, truth.moves_of(instance, p))) for p in plans),
        strict=True,
    )
    assert carbon[0] > carbon[1] > carbon[2]
    assert penalty[0] < penalty[2]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("class MyNet(", "class Other(", "has no class 'MyNet'"),
        ("MyNet(Policy)", "MyNet(nn.Module)", "not a subclass"),
        ("import torch\n", "import torch(\n", "SyntaxError"),
        ('["options"])[..., 0]', '["options"])', r"logits has shape \[3, 4, 1\], but must have shape \[3, 4\]"),
        ('["options"])[..., 0]', '["options"])[..., 0] * torch.nan', "logits holds NaN"),
        (".mean(1))[:, 0]", ".mean(1))", "value has shape"),
        ("mask.flatten(1))", "torch.zeros_like(mask).flatten(1))", "allows no action"),
        ("machine.flatten(1), mask", "1 - machine.flatten(1), mask", "not eligible"),
        (
            "self.actor = nn.Sequential(nn.Linear(4",
            "self.actor = nn.Sequential(nn.Linear(5",
            "logits failed at net.py, line",
        ),
    ],
)
def test_a_faulty_policy_is_refused_with_the_cause(tmp_path, old, new, cause):
    source = (ROOT / "examples/my_net.py").read_text()
    assert old in source
    (tmp_path / "net.py").write_text(source.replace(old, new))
    with pytest.raises(InputError, match=cause):
        check_policy(make_policy(f"{tmp_path}/net.py:MyNet"), truth.tensors(truth.two_jobs()).on("cpu")[None])


def test_bad_checkpoints_are_refused_in_plain_words(tmp_path, scorer):
    path, good = tmp_path / "x.pt", checkpoint.describe(scorer, {"policy": "scorer"}, 5)
    (tmp_path / "evil.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    cases = [
        (scorer.state_dict(), "not a prolns checkpoint"),
        (good | {"settings": tmp_path}, "not a prolns checkpoint"),
        (good | {"format": 2}, "format 2"),
        (good | {"weights": None}, "damaged"),
        (good | {"weights": good["weights"] | {"actor.0.bias": torch.zeros(1)}}, "does not fit"),
        (good | {"policy": f"{tmp_path}/evil.py:Net"}, "name it in --policy"),
    ]
    for content, cause in cases:
        torch.save(content, path)
        with pytest.raises(InputError, match=f"x.pt: .*{cause}"):
            checkpoint.load_policy(path)
    assert not (tmp_path / "ran").exists()

    checkpoint.save(good, path)
    data = path.read_bytes()
    middle = data.index(good["weights"]["actor.0.weight"].numpy().tobytes())
    for damaged in (b"", data[: len(data) // 2], data[:middle] + b"flip" + data[middle + 4 :]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="cut short, damaged"):
            checkpoint.load(path)


def test_the_shipped_checkpoints_are_small_and_fully_trained():
    assert sum(path.stat().st_size for path in (ROOT / "checkpoints").iterdir()) < 12e6
    for name in ("paper.pt", "scorer.pt"):
        saved = checkpoint.load(ROOT / "checkpoints" / name)
        assert saved["actor_only"]
        assert saved["steps"] >= 500_000
