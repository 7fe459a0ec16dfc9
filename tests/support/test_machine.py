import torch

from prolns.support import machine


def test_a_containers_free_memory_is_its_limit_less_what_it_uses_but_for_cached_files(tmp_path, monkeypatch):
    files = {"memory.max": "1000", "memory.current": "700", "memory.stat": "anon 400\ninactive_file 300\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "CGROUP", tmp_path)
    assert machine.free_bytes(torch.device("cpu")) == 600
