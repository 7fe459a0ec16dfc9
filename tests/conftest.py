import os
from pathlib import Path

import pytest
import torch

from prolns.cli import evaluate as evaluate_command

ROOT = Path(__file__).parents[1]
VALIDATION_SHOPS = 3
BRIEF = {"shops": "sd2:3x2", "pool_size": 3, "total_timesteps": 64}  # a run of two iterations
BRIEF |= {"n_envs": 4, "n_steps": 8, "batch_size": 16, "n_epochs": 1}
torch.set_num_threads(1)
if not os.environ.get("PROLNS_TEST_GPU"):  # many tests demand equal bits, which CUDA does not give
    os.environ["CUDA_VISIBLE_DEVICES"] = ""  # CUDA reads it at its first use


@pytest.fixture
def public_data():
    if not os.environ.get("PROLNS_DATA"):
        pytest.skip("PROLNS_DATA does not name a copy of the public instances")
    return Path(os.environ["PROLNS_DATA"])


@pytest.fixture
def evaluate(tmp_path, monkeypatch, capsys):
    """Run the evaluate command in an empty folder. Returns its status, its output and its errors."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        status = evaluate_command.main([str(argument) for argument in arguments])
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def no_pictures(monkeypatch):
    """Drawing a run's curves takes longer than a brief run does."""
    monkeypatch.setattr("prolns.report.plots.training_curves", lambda *runs: None)
    monkeypatch.setattr("prolns.report.plots.save_plot", lambda figure, path: None)


@pytest.fixture(autouse=True, scope="session")
def few_validation_shops():
    """Preparing all of them takes longer than a brief run does."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("prolns.training.dataset.VALIDATION_SHOPS", VALIDATION_SHOPS)
        yield


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr("prolns.solver.cores.core_quota", lambda: 2)
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(1)
