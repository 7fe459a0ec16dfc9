import pytest
import torch

from prolns.support import parallel


def test_a_stray_world_size_is_no_launcher(monkeypatch):
    monkeypatch.setenv("WORLD_SIZE", "8")
    assert (parallel.world_size(), parallel.rank()) == (1, 0)


@pytest.mark.parametrize(
    ("gpus", "asked_for", "has_nccl", "backend"),
    [(1, "auto", True, "gloo"), (2, "cuda:0", True, "gloo"), (2, "auto", True, "nccl"), (2, "auto", False, "gloo")],
)
def test_nccl_is_used_only_where_each_rank_has_its_own_gpu(monkeypatch, gpus, asked_for, has_nccl, backend):
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "2")
    monkeypatch.setattr(torch.distributed, "is_nccl_available", lambda: has_nccl)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    assert parallel.backend_for(torch.device("cuda:0"), asked_for) == backend
