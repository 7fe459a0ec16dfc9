import contextlib

import pytest
import torch

from prolns import InputError
from prolns.support import devices


@pytest.fixture
def broken_gpu(monkeypatch):
    def zeros(*_, dtype, device):
        if device.startswith("cuda"):
            raise RuntimeError("CUDA error: out of memory\nmore")
        return torch.ones(1)

    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch, "zeros", zeros)


@pytest.mark.usefixtures("broken_gpu")
@pytest.mark.parametrize("name", ["cuda", "auto"])
def test_a_gpu_that_cannot_be_used_tells_its_own_error(name):
    with pytest.raises(InputError, match=r"CUDA error: out of memory.*--device cpu"):
        devices.pick_device(name)


def test_a_run_makes_its_gpu_the_current_one(monkeypatch):
    entered = []
    monkeypatch.setattr(torch.cuda, "device", lambda device: entered.append(device) or contextlib.nullcontext())
    with devices.on_device(torch.device("cuda:1")):
        assert entered == [torch.device("cuda:1")]


@pytest.mark.parametrize("own", ["tf32", "none"])  # the last is the default
def test_tf32_ends_with_its_block_whatever_the_user_had_set(own):
    torch.backends.cuda.matmul.fp32_precision = own
    with devices.matmul_precision(tf32=True):
        assert torch.backends.cuda.matmul.fp32_precision == "tf32"
    assert torch.backends.cuda.matmul.fp32_precision == own
