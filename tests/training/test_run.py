"""A run keeps its folder to itself, and leaves a whole checkpoint however it ends."""

import errno
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import prolns
from prolns import InputError
from prolns.policies.checkpoint import load
from prolns.support.errors import InputWarning
from tests import truth
from tests.conftest import BRIEF, ROOT
from tests.networks import Line
from tests.training.runs import FLAGS, brief, same_weights, train


@brief
@pytest.mark.parametrize("second", [{"out": "run"}, {"resume": "run"}])
def test_a_second_run_cannot_write_into_the_folder_of_a_running_one(tmp_path, monkeypatch, second):
    def intrude(metrics, policy):
        with pytest.raises(InputError, match=r"another run is writing|is not empty"):
            prolns.train(policy=Line, **BRIEF | second)
        return True

    monkeypatch.chdir(tmp_path)
    assert load(prolns.train(policy=Line, out="run", callback=intrude, **BRIEF))["steps"] == 32


@brief
def test_a_folder_is_claimed_before_the_first_file_is_written(tmp_path):
    def shops(seed):
        if not (tmp_path / "settings.toml").exists():
            refusals.append(train(*FLAGS, "--out", tmp_path))
        return truth.two_jobs()

    refusals = []
    prolns.train(policy=Line, out=tmp_path, **BRIEF | {"shops": shops, "total_timesteps": 1})
    assert set(refusals) == {2}


@brief
def test_a_disk_without_locks_gets_a_warning(tmp_path, monkeypatch):
    def acquire(_):
        raise NotImplementedError("FileSystem does not appear to support flock")

    monkeypatch.setattr("filelock.FileLock.acquire", acquire)
    with pytest.warns(InputWarning, match="its disk has no locks"):
        assert load(prolns.train(policy=Line, out=tmp_path, **BRIEF))["steps"] == 64


@brief
def test_ctrl_c_saves_exits_130_and_resumes_exactly(tmp_path, monkeypatch):
    monkeypatch.setattr("prolns.training.dataset.VALIDATION_SHOPS", 32)  # as in the other process, for the same seeds
    flags = [*FLAGS, "--policy", "graph", "--width", 8, "--validate-every", 1]
    command = [sys.executable, "train.py", *flags, "--total-timesteps", 100_000, "--out", tmp_path / "a"]
    environment = os.environ | {"OMP_NUM_THREADS": "1"}
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, env=environment, cwd=ROOT) as run:
        next(line for line in run.stdout if b"rule's objective" in line)
        run.send_signal(signal.SIGINT)
        assert run.wait() == 130
    total = load(tmp_path / "a/last.pt")["steps"] + 32
    assert total > 32
    assert train("--resume", tmp_path / "a", "--total-timesteps", total) == 0
    assert train(*flags, "--total-timesteps", total, "--out", tmp_path / "b") == 0
    assert same_weights(tmp_path / "a", tmp_path / "b")


def test_a_full_disk_ends_in_one_line_and_leaves_the_last_checkpoint_whole(tmp_path, monkeypatch, capsys):
    def fsync(_, calls=[]):  # noqa: B006
        calls.append(None)
        if len(calls) > 2:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "fsync", fsync)
    assert train("--policy", "graph", *FLAGS) == 2
    errors = capsys.readouterr().err
    (folder,) = Path("runs").iterdir()
    assert errors.endswith(".pt: No space left on device\n")
    assert errors.count("\n") == 1
    assert load(folder / "last.pt")["steps"] == 0
