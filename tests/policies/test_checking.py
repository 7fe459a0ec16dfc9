import pytest
import torch
from torch import nn

import prolns
from prolns import InputError
from prolns.policies.checking import check_network, check_policy, start_training
from prolns.policies.decoding import construct
from prolns.policies.registry import make_policy
from prolns.problem.generators import flow_shop
from prolns.support.errors import InputWarning
from tests import truth
from tests.conftest import ROOT
from tests.networks import Line, pool_of, tie_free_shop, variant

EXAMPLES = [f"{ROOT}/examples/{file}.py:MyNet" for file in ("my_net", "own_features", "operation_attention")]


def check(policy, *instances):
    shops = pool_of(*instances or [truth.two_jobs()])
    start_training(policy)
    check_network(policy, *check_policy(policy, shops, policy.prepare(shops)))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["shared", "mlp", "scorer", "attention", "graph", *EXAMPLES])
def test_every_policy_passes_the_check_and_schedules_a_calendar(name):
    instance, policy = truth.calendar_shop(1, 5, 3, 3), make_policy(name)
    check(policy, instance)
    plan = construct(policy.eval(), truth.tensors(instance).on("cpu"))
    truth.assert_feasible(instance, truth.scheduled(instance, plan))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("class MyNet(", "class Other(", "has no 'MyNet'"),
        ("MyNet(Policy)", "MyNet(nn.Module)", "not a subclass"),
        ('["options"])[..., 0]', '["options"])', r"logits has shape \[3, 4, 1\], but must have shape \[3, 4\]"),
        ('["options"])[..., 0]', '["options"])[..., 0] * torch.nan', "logits holds NaN"),
        (".mean(1))[:, 0]", ".mean(1))", "value has shape"),
    ],
)
def test_a_policy_that_breaks_the_interface_is_refused_with_the_cause(tmp_path, old, new, cause):
    source = (ROOT / "examples/own_features.py").read_text()
    assert old in source
    (tmp_path / "net.py").write_text(source.replace(old, new))
    with pytest.raises(InputError, match=cause):
        check(make_policy(f"{tmp_path}/net.py:MyNet"))


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (variant(logits=lambda self, features: Line.logits(self, features).detach()), "no gradient reaches `actor`"),
        (variant(lambda self: setattr(self, "more", {"a": nn.Linear(1, 1)})), "`more` is a plain dict"),
    ],
)
def test_weights_that_would_not_learn_are_named(policy, message):
    with pytest.warns(InputWarning, match=message):
        check(policy())


@pytest.mark.parametrize("spoil", [{"mask": torch.zeros_like}, {"machine": lambda machine: machine + 1}])
def test_a_mask_that_allows_nothing_or_an_illegal_move_stops_the_run(tmp_path, spoil):
    def observe(self, state, tables):
        seen = Line.observe(self, state, tables)
        return seen._replace(**{name: change(getattr(seen, name)) for name, change in spoil.items()})

    with pytest.raises(InputError, match="the mask allowed an illegal move"):
        prolns.train(
            policy=variant(observe=observe), shops="sd2:3x2", n_steps=8, total_timesteps=8, out=tmp_path / "run"
        )


@pytest.mark.filterwarnings("error")
def test_a_value_of_its_own_is_no_fault_at_any_width():
    check(make_policy(variant(value=lambda self, features: self.logits(features).mean(1)), {"width": 7}))


class Layered(prolns.FeaturePolicy):
    def __init__(self, layer):
        super().__init__()
        self.actor = nn.Sequential(nn.Linear(self.sizes["candidate"], 8), layer, nn.Linear(8, 1))

    def logits(self, features):
        return self.actor(features["candidate"].flatten(0, 1)).view_as(features["mask"])


class Lambda(nn.Module):
    def __init__(self, function):
        super().__init__()
        self.forward = function


@pytest.mark.parametrize(
    ("layer", "message"),
    [
        (nn.Dropout(0.5), r"eval mode: .*actor\.1"),
        (nn.BatchNorm1d(8), r"eval mode: .*actor\.1"),
        (Lambda(nn.functional.dropout), "Layered: its logits are random"),
        (Lambda(lambda x: x - x.mean(0)), "Layered: its logits .* depend on the rest of the batch"),
    ],
)
def test_what_spoils_ppos_ratio_is_named(layer, message):
    torch.manual_seed(0)  # rare weights hide the effect of the batch within the tolerance of the check
    with pytest.warns(InputWarning, match=message):
        check(Layered(layer), tie_free_shop(), truth.two_jobs(), flow_shop(5, 5))
    assert isinstance(layer, Lambda) or not layer.training
