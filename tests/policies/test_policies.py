from dataclasses import replace
from random import Random

import pytest
import torch

import prolns
from prolns import InputError, Option
from prolns.policies import checkpoint
from prolns.policies.checking import check_policy
from prolns.policies.decoding import construct, greedy_objectives
from prolns.policies.features import table as features
from prolns.policies.loading import BUILT_IN, make_policy
from prolns.policies.paper_mlp import JOBS, MACHINES
from prolns.policies.parallel_decoding import decode_in_parallel
from prolns.problem.generators import flow_shop, job_shop
from prolns.problem.objective import default_objective
from prolns.problem.shops import Shops
from prolns.problem.transforms import with_shifts
from prolns.rl.env import advance, initial_state
from prolns.solver.options import Options
from prolns.support.errors import InputWarning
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
    source = (ROOT / "examples/own_features.py").read_text()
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
        (good | {"format": 4}, "format 4"),
        (good | {"design": {"width": 10**9}}, "damaged"),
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
    for name in ("paper.pt", "scorer.pt", "graph.pt"):
        saved = checkpoint.load(ROOT / "checkpoints" / name)
        assert saved["actor_only"]
        assert saved["steps"] >= 500_000


def test_a_scorer_of_format_1_schedules_as_it_did():
    """The objectives are those of the release that wrote the file."""
    old = checkpoint.load_policy(ROOT / "tests/formats/format-1/scorer.pt")
    assert [greedy_value(old, shop) for shop in (tie_free_shop(), job_shop(15, 8, 7, 3, seed=3))] == pytest.approx(
        [0.79880299, 1.04342524]
    )


def test_a_new_feature_is_one_line_and_breaks_no_checkpoint(monkeypatch, tmp_path):
    before = make_policy("scorer")
    checkpoint.save(checkpoint.describe(before, {"policy": "scorer"}, 0), tmp_path / "x.pt")
    monkeypatch.setitem(features.CANDIDATE, "end", (1, lambda f, c: c.end - f.now))
    after = make_policy("scorer")
    assert after.actor[0].in_features == before.actor[0].in_features + 1
    check_policy(after, truth.tensors(truth.two_jobs()).on("cpu")[None])
    assert greedy_value(checkpoint.load_policy(tmp_path / "x.pt"), tie_free_shop()) == greedy_value(
        before.eval(), tie_free_shop()
    )


def test_some_features_by_hand():
    """A typical operation of `two_jobs` takes 4 minutes. Job 1 can only have machine 0, for 5."""
    shops, policy = truth.tensors(truth.two_jobs()).on("cpu")[None], make_policy("scorer")
    seen = policy.observe(initial_state(shops, torch.tensor([0])), policy.prepare(shops))
    (row,) = seen.features["candidate"][seen.mask & (seen.job == 1)]
    found = dict(zip(policy.names["candidate"], (row.sign() * row.abs().expm1()).tolist(), strict=True))
    expected = {"minutes": 5 / 4, "margin": (2 - 5) / 4, "start": 0, "steps left": 1 / 3, "open jobs": 0.2}
    assert {name: found[name] for name in expected} == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "name",
    [*BUILT_IN, *(f"{ROOT}/examples/{file}.py:MyNet" for file in ("my_net", "own_features", "operation_attention"))],
)
@pytest.mark.filterwarnings("error")
def test_every_policy_passes_the_check_and_schedules_a_calendar(name):
    instance = truth.calendar_shop(1, 5, 3, 3)
    policy, shop = make_policy(name), truth.tensors(instance).on("cpu")
    check_policy(policy, shop[None])
    truth.assert_feasible(instance, truth.scheduled(instance, construct(policy.eval(), shop)))


def test_a_shop_of_many_jobs_is_seen_a_piece_at_a_time(scorer, monkeypatch):
    instance, sizes, observe = flow_shop(260, 6, n_stages=2), set(), scorer.observe
    monkeypatch.setattr(
        scorer, "observe", lambda state, tables: sizes.add(state.shops.n_jobs) or observe(state, tables)
    )
    plan = decode_in_parallel(scorer, truth.tensors(instance).on("cpu"), None, None, lambda: False)
    truth.assert_feasible(instance, truth.scheduled(instance, plan))
    assert max(sizes) == 110
    assert truth.plan_value(instance, plan) < 1.03 * prolns.solve(instance, method="rule", iterations=1).objective


class Layered(prolns.FeaturePolicy):
    def __init__(self, layer):
        super().__init__()
        self.actor = torch.nn.Sequential(torch.nn.Linear(self.sizes["candidate"], 8), layer, torch.nn.Linear(8, 1))

    def logits(self, features):
        return self.actor(features["candidate"].flatten(0, 1)).view_as(features["mask"])


class Lambda(torch.nn.Module):
    def __init__(self, function):
        super().__init__()
        self.forward = function


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        (torch.nn.Dropout(0.5), r"actor\.1 \(Dropout\)"),
        (torch.nn.BatchNorm1d(8), r"actor\.1 \(BatchNorm1d\)"),
        (Lambda(torch.nn.functional.dropout), "Layered: its logits differ between two calls"),
        (Lambda(lambda x: x - x.mean(0)), "Layered: its logits depend on the rest of the batch"),
    ],
)
def test_the_check_names_what_spoils_ppos_ratio(layer, message):
    torch.manual_seed(0)  # rare weights hide the effect of the batch within the tolerance of the check
    instances = [tie_free_shop(), truth.two_jobs(), flow_shop(5, 5)]
    with pytest.warns(InputWarning, match=message):
        check_policy(Layered(layer), Shops.build(instances, list(map(default_objective, instances))).on("cpu"))
    assert isinstance(layer, Lambda) or not layer.training


def test_an_export_keeps_numbers_that_half_precision_cannot(tmp_path, scorer):
    weights = {"steps": torch.tensor(700_000.0), "large": torch.full((200, 200), 7e5), "usual": torch.ones(200, 200)}
    shipped = checkpoint.for_shipping({"weights": weights, "critic_only": []})["weights"]
    assert all(torch.equal(shipped[name].float(), weights[name]) for name in weights)
    assert shipped["usual"].dtype == torch.float16


def test_each_shop_of_a_pool_with_and_without_downtime_gets_the_prices_that_it_would_alone(scorer):
    instances = [job_shop(5, 3, 4, seed=1), with_shifts(job_shop(5, 3, 4, seed=2), 2), job_shop(6, 3, 4, seed=3)]
    pool = Shops.build(instances, list(map(default_objective, instances))).on("cpu")
    assert pool.windows.has_downtime.tolist() == [False, True, False]
    together = scorer.prepare(pool)
    for s in range(3):
        alone = scorer.prepare(pool[s][None])
        assert together["paid"][s].max() > 0
        for name in ("paid", "to_go_before", "planned_start"):
            torch.testing.assert_close(together[name][s], alone[name][0], rtol=1e-3, atol=1e-3)
