"""Each example runs, cut to a few steps."""

import runpy
import sys

import pytest
import torch

import prolns
from tests.conftest import ROOT

GRAPH = ROOT / "checkpoints/graph.pt"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(ROOT / "examples" / name), run_name="__main__")
        return capsys.readouterr().out

    return run


def has_learned(before, after):
    pairs = zip(*(prolns.load_policy(path).parameters() for path in (before, after)), strict=True)
    return not all(torch.equal(*pair) for pair in pairs)


def test_cartpole_is_learned():
    stood = runpy.run_path(str(ROOT / "examples/cartpole.py"))["train"]()
    assert stood[0] < 40 < 150 < max(stood[-5:])


def test_reinforce_scores_its_network_on_a_suite(run, public_data):
    assert "above the best known" in run("reinforce.py", 2)


def test_self_labelling_learns_and_goes_on_from_its_folder(run, tmp_path):
    torch.manual_seed(0)
    prolns.save_policy(prolns.GraphNet(8, 1), "first.pt")
    flags = (
        "first.pt",
        "out",
        "--tasks",
        "sd2:4x3/makespan",
        "--validation",
        "sd2:4x3/makespan",
        "--learning-rate",
        0.03,
    )
    assert "step 1:" in run("self_labelling.py", *flags, "--steps", 2)
    assert "step 1:" not in run("self_labelling.py", *flags, "--steps", 20)
    shops = prolns.generate("sd2:4x3", 50, seed=99)
    before, after = (
        prolns.rollout(prolns.load_policy(path), shops, objective="makespan", greedily=True).objective.mean()
        for path in ("first.pt", "out/best.pt")
    )
    assert after < 0.9 * before


def test_learning_from_the_solver_lowers_its_loss(run):
    output = run("learn_from_solver.py", GRAPH, "out.pt", "--shops", "sd2:4x3", "--count", 3, "--seconds", 0.05)
    losses = [float(line.split()[-1]) for line in output.splitlines()]
    assert losses[-1] < losses[0]


def test_the_gymnasium_adapter_passes_gymnasiums_checker(run):
    assert "checker passes" in run("gymnasium_env.py")


def test_the_learned_destroy_operator_is_compared_with_random_ones(run):
    assert run("learned_destroy.py", 4).count("below the policy") == 6


def test_evolution_strategies_change_an_online_policy(tmp_path):
    example = runpy.run_path(str(ROOT / "examples/online_evolution.py"))
    example["KINDS"].update(flexible=("actor", {"stream_length": 40}))
    flags = {"generations": 1, "streams": 2, "pairs": 2, "sigma": 0.5, "learning_rate": 0.1, "seed": 0, "device": "cpu"}
    flags = type("flags", (), flags | {"kinds": ["flexible"], "out": tmp_path / "out.pt"})
    example["evolve"](prolns.load_policy(ROOT / "checkpoints/online.pt"), flags)
    assert has_learned(ROOT / "checkpoints/online.pt", flags.out)


def test_the_simpy_model_runs_every_job():
    assert 0 <= runpy.run_path(str(ROOT / "examples/simpy_shop.py"))["run"]("policy", n_jobs=40) < 60


def test_the_peak_of_the_tutorial_counts_the_operations_that_run_together(tmp_path, monkeypatch, capsys, no_pictures):
    example = runpy.run_path(str(ROOT / "examples/peak_power.py"))
    machines = [prolns.Machine(1, 1, extra={"kw": kw}) for kw in (1, 10, 100)]
    routes = [((prolns.Option(0, 5),), (prolns.Option(2, 5),)), ((prolns.Option(1, 6),),)]
    shop = prolns.Instance(machines, [prolns.Job(0, route) for route in routes])
    assert prolns.solve(shop, objective=example["objective"], method="rule").terms["peak_kw"] == 3 * 110
    monkeypatch.chdir(tmp_path)
    example["main"](steps=1, n_shops=1)
    assert capsys.readouterr().out.count(", peak_kw ") == 4
