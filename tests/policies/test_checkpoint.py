import pytest
import torch
from torch import nn

import prolns
from prolns import InputError
from prolns.policies import checkpoint
from prolns.policies.migration import RENAMED_IN_4
from prolns.policies.registry import make_policy, name_of
from prolns.problem.generators import job_shop
from tests.conftest import ROOT
from tests.networks import Line, greedy_value, tie_free_shop


class Wide(prolns.FeaturePolicy):
    """Its width is its own affair, and not the base class's."""

    def __init__(self, width=7):
        super().__init__()
        self.actor = nn.Sequential(nn.Linear(self.sizes["candidate"], width), nn.Linear(width, 1))

    def logits(self, features):
        return self.actor(features["candidate"])[..., 0]


def test_a_built_network_is_saved_with_its_constructors_arguments(tmp_path):
    network = Line(2.5, note=[1, "a"])
    loaded = prolns.load_policy(prolns.save_policy(network, tmp_path / "line.pt"), Line)
    assert (loaded.sharpness, loaded.constructor_arguments) == (2.5, {"sharpness": 2.5, "note": [1, "a"]})
    assert torch.equal(loaded.actor.weight, network.actor.weight)


def test_arguments_that_cannot_be_stored_need_a_built_network_to_load_into(tmp_path):
    network = Line(note=nn.ReLU)
    path = prolns.save_policy(network, tmp_path / "line.pt")
    with pytest.raises(InputError, match=r"could not store the arguments \['note'\]"):
        prolns.load_policy(path, Line)
    assert torch.equal(prolns.load_policy(path, Line(note=nn.ReLU)).actor.weight, network.actor.weight)


def test_solve_takes_a_built_network_and_leaves_its_mode_alone():
    network, shop = Line(), tie_free_shop()
    result = prolns.solve(shop, method="policy", policy=network)
    assert network.training
    assert result.objective == pytest.approx(greedy_value(network.eval(), shop))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"kind": "other"}, "not a prolns checkpoint"),
        ({"settings": ROOT}, "not a prolns checkpoint"),
        ({"format": 99}, "this version reads.*99"),
        ({"design": {"width": 10**9}}, "damaged"),
        ({"settings": {"policy_args": {"width": 10**9}}}, "4096"),
        ({"weights": None}, "damaged"),
        ({"weights": {"actor.0.bias": torch.zeros(1)}}, "does not fit"),
    ],
)
def test_a_bad_checkpoint_is_refused_in_plain_words(tmp_path, change, cause):
    torch.save(checkpoint.describe(make_policy("shared"), {"policy": "shared"}, 5) | change, tmp_path / "x.pt")
    with pytest.raises(InputError, match=f"x.pt: .*{cause}"):
        prolns.load_policy(tmp_path / "x.pt")


def test_a_checkpoint_never_causes_code_to_run(tmp_path):
    (tmp_path / "net.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    checkpoint.save(checkpoint.describe(Line(), {"policy": f"{tmp_path}/net.py:Net"}, 5), tmp_path / "x.pt")
    with pytest.raises(InputError, match="name it in --policy"):
        prolns.load_policy(tmp_path / "x.pt")
    assert not (tmp_path / "ran").exists()


def test_a_file_that_is_cut_short_or_has_a_flipped_byte_is_called_damaged(tmp_path):
    network = make_policy("shared")
    path = prolns.save_policy(network, tmp_path / "x.pt")
    data = path.read_bytes()
    middle = data.index(network.actor[0].weight.detach().numpy().tobytes())
    for damaged in (b"", data[: len(data) // 2], data[:middle] + b"flip" + data[middle + 4 :]):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match="cut short, damaged"):
            checkpoint.load(path)


def test_the_shipped_checkpoints_hold_small_actors():
    paths = list((ROOT / "checkpoints").glob("*.pt"))
    assert sum(path.stat().st_size for path in paths) < 12e6
    assert all(checkpoint.load(path)["actor_only"] for path in paths)


def test_a_scorer_of_format_1_schedules_as_it_did():
    """The objectives are those of the release that wrote the file."""
    old = prolns.load_policy(ROOT / "tests/formats/format-1/scorer.pt")
    values = [greedy_value(old, shop) for shop in (tie_free_shop(), job_shop(15, 8, 7, 3, seed=3))]
    assert values == pytest.approx([0.79880299, 1.04342524])


@pytest.mark.parametrize("kind", ["built-in", "its own constructor has no width", "its own constructor has one"])
def test_a_checkpoint_of_format_3_gets_its_sizes_and_the_features_new_names(tmp_path, kind):
    choice, arguments = {
        "built-in": ("shared", {"width": 5, "depth": 3}),
        "its own constructor has no width": (f"{ROOT}/examples/my_net.py:MyNet", {"width": 5}),
        "its own constructor has one": (Wide, {}),
    }[kind]
    network = make_policy(choice, arguments).eval()
    old = checkpoint.describe(network, {"policy": name_of(choice)}, 5) | {"format": 3}
    earlier = {new: name for name, new in RENAMED_IN_4.items()}
    old["design"]["reads"] = {kind: [earlier.get(x, x) for x in names] for kind, names in network.names.items()}
    assert "priced loss" in old["design"]["reads"]["candidate"]
    torch.save(old, tmp_path / "old.pt")
    loaded = prolns.load_policy(tmp_path / "old.pt", choice)
    assert greedy_value(loaded, tie_free_shop()) == greedy_value(network, tie_free_shop())


def test_added_features_start_with_weights_of_0():
    old = make_policy("scorer", design={"reads": {"candidate": ["regret", "start"]}}).eval()
    saved = checkpoint.describe(old, {"policy": "scorer"}, 5)
    new = checkpoint.network_of(saved, "scorer", None, add_features=True).eval()
    assert new.sizes["candidate"] > 70
    assert torch.equal(new.actor[0].weight[:, new.names["candidate"].index("start")], old.actor[0].weight[:, 1])
    assert new.actor[0].weight.count_nonzero() == old.actor[0].weight.numel()


def test_an_export_keeps_numbers_that_half_precision_cannot():
    weights = {"steps": torch.tensor(700_000.0), "large": torch.full((200, 200), 7e5), "usual": torch.ones(200, 200)}
    shipped = checkpoint.for_shipping({"weights": weights, "critic_only": []})["weights"]
    assert all(torch.equal(shipped[name].float(), weights[name]) for name in weights)
    assert shipped["usual"].dtype == torch.float16


def test_a_snapshot_keeps_adams_state_on_the_host():
    moved = []
    on_gpu = type("OnGpu", (torch.Tensor,), {"to": lambda self, device, copy: moved.append(device) or "copy"})
    assert checkpoint.on_host({"state": {0: {"exp_avg": on_gpu([1.0])}}})["state"] == {0: {"exp_avg": "copy"}}
    assert moved == ["cpu"]
