"""`--teacher`: what the student is shown, and that it learns it."""

import pytest
import torch

import prolns
from prolns.policies.checkpoint import load, load_policy
from prolns.policies.registry import make_policy
from prolns.problem.generators import classic_job_shop, sd2_shop
from prolns.problem.objective import default_objective
from prolns.problem.padding import Sizes
from prolns.problem.shops import Shops
from prolns.rl import ppo
from prolns.training.imitation import DaggerEnv, imitation_loss
from tests.conftest import ROOT
from tests.networks import Line, variant

TEACHER = ROOT / "checkpoints" / "graph.pt"
BRIEF = {"shops": "sd2:4x3", "objective": "makespan", "n_envs": 16, "n_steps": 12, "batch_size": 32, "n_epochs": 2}
pytestmark = pytest.mark.usefixtures("no_pictures")


def chances(seen, chance):
    """Of the first environment's legal moves, by job and machine."""
    columns = (x[0].tolist() for x in (seen.job, seen.machine, chance, seen.mask))
    return {(job, machine): one for job, machine, one, legal in zip(*columns, strict=True) if legal}


@torch.no_grad()
@pytest.mark.parametrize(("student", "teacher"), [("graph", "shared"), ("shared", "graph")])
def test_each_move_gets_the_teachers_chance_for_the_same_job_and_machine(student, teacher):
    torch.manual_seed(0)
    instance, teacher = sd2_shop(4, 5), make_policy(teacher).eval()
    env = DaggerEnv(teacher, make_policy(student), Shops.build([instance], [default_objective(instance)]).on("cpu"), 1)
    for _ in instance.operations:
        features, mask = env.observe()
        seen = teacher.observe(env.state, env.teachers_tables)
        theirs = chances(seen, ppo.masked_log_probs(teacher.logits(seen.features), seen.mask).exp())
        shown = chances(env.observation, features["teacher"])
        assert shown == pytest.approx({move: theirs.get(move, 0) for move in shown})
        assert not features["teacher"][~mask].any()
        env.step(features["teacher"].argmax(1))


def test_the_teachers_tables_have_one_shape_for_pools_of_one_size():
    sizes, teacher, shapes = Sizes(12, 80, 16, 16), make_policy("shared").eval(), []
    for instance in (sd2_shop(4, 5), classic_job_shop(5, 16, flexibility=16)):
        shops = Shops.build([instance], [default_objective(instance, 0)], sizes).on("cpu")
        shapes.append(
            [table.shape for table in DaggerEnv(teacher, make_policy("graph"), shops, 1).teachers_tables.values()]
        )
    assert shapes[0] == shapes[1]
    assert not teacher.training


def test_the_critic_is_clipped_as_in_ppo():
    class Fixed(ppo.Agent):
        def logits_and_value(self, features):
            return torch.zeros(1, 2), torch.tensor([5.0])

    zero, features = torch.zeros(1), {"teacher": torch.tensor([[1.0, 0.0]])}
    batch = ppo.Batch(
        features, torch.ones(1, 2, dtype=torch.bool), zero.long(), zero, zero, target=zero, value=zero + 1
    )
    losses = [imitation_loss(Fixed(), batch, ppo.PPOConfig(clip_range_vf=clip))[1] for clip in (None, 2)]
    assert [float(log["value_loss"]) for log in losses] == [5**2, (1 + 2) ** 2]


def test_the_student_learns_and_can_be_resumed_and_go_on_with_ppo(tmp_path):
    losses, settings = [], BRIEF | {"policy": "graph", "width": 16, "depth": 1, "learning_rate": 1e-2}
    watch = {"callback": lambda figures, _: losses.append(figures["train/policy_loss"])}
    last = prolns.train(teacher=TEACHER, total_timesteps=1500, out=tmp_path / "a", **settings, **watch)
    assert losses[-1] < 0.75 * losses[0]

    prolns.train(resume=tmp_path / "a", total_timesteps=1700)
    assert load(last)["settings"]["teacher"] == str(TEACHER)
    tuned = prolns.train(checkpoint=last, total_timesteps=1, out=tmp_path / "b", **BRIEF)
    assert load(tuned)["settings"]["teacher"] is None
    assert load_policy(tuned).width == 16


@pytest.mark.parametrize("given_as", ["network", "checkpoint"])
def test_a_users_own_network_may_be_the_teacher(given_as, tmp_path):
    teacher = Line(sharpness=0.0)  # it gives every move the same probability
    given = {"teacher": teacher}
    if given_as == "checkpoint":
        given = {"teacher": prolns.save_policy(teacher, tmp_path / "line.pt"), "teacher_policy": Line}
    heard = []
    settings = BRIEF | {"policy": variant(), "learning_rate": 0.05, "total_timesteps": 800}
    prolns.train(out=tmp_path / "run", callback=lambda metrics, _: heard.append(metrics), **given, **settings)
    assert heard[-1]["train/policy_loss"] == pytest.approx(heard[-1]["train/entropy"], abs=0.005)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"teacher": "missing.pt"}, "--teacher: missing.pt: no such checkpoint file"),
        ({"teacher": "<network>"}, "was a network in Python, so give it again"),  # as a settings file names it
        ({"teacher": TEACHER, "target_kl": 0.02}, "does not go with --target-kl"),
    ],
)
def test_a_teacher_that_cannot_be_used_is_refused_before_anything_is_written(given, message, tmp_path):
    with pytest.raises(prolns.InputError, match=message):
        prolns.train(out=tmp_path / "run", **BRIEF, **given)
    assert not (tmp_path / "run").exists()
