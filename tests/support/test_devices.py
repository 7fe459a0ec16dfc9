import contextlib

import pytest
import torch

from prolns import InputError
from prolns.support import devices


@pytest.fixture
def broken_gpu(monkeypatch):
    def zeros(*_, device):
        if device.type == "cuda":
            raise RuntimeError("CUDA error: out of memory\nmore")
        return torch.ones(1)

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch, "zeros", zeros)


@pytest.mark.usefixtures("broken_gpu")
def test_a_gpu_that_was_asked_for_tells_its_own_error():
    with pytest.raises(InputError, match=r"\(CUDA error: out of memory\)"):
        devices.pick_device("cuda")


@pytest.mark.usefixtures("broken_gpu")
def test_auto_falls_back_on_the_cpu_with_a_warning():
    with pytest.warns(UserWarning, match="out of memory.*using the CPU"):
        assert devices.pick_device("auto").type == "cpu"


def test_a_run_makes_its_gpu_the_current_one(monkeypatch):
    entered = []
    monkeypatch.setattr(torch.cuda, "device", lambda device: entered.append(device) or contextlib.nullcontext())
    with devices.on_device(torch.device("cuda:1")):
        assert entered == [torch.device("cuda:1")]


def test_tf32_ends_with_its_block():
    with devices.matmul_precision(tf32=True):
        assert torch.get_float32_matmul_precision() == "high"
    assert torch.get_float32_matmul_precision() == "highest"


def test_a_containers_free_memory_is_its_limit_less_what_it_uses_but_for_cached_files(tmp_path, monkeypatch):
    files = {"memory.max": "1000", "memory.current": "700", "memory.stat": "anon 400\ninactive_file 300\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(devices, "CGROUP", tmp_path)
    assert devices.free_bytes(torch.device("cpu")) == 600
