import pytest

import prolns


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a shop's file. `grid` and `downtime` are given as text or bytes too."""

    def saved(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    def from_content(content, **keywords):
        files = {name: saved(f"{name}.any", keywords[name]) for name in ("grid", "downtime") if name in keywords}
        return prolns.read(saved("shop.any", content), **keywords | files)

    return from_content
