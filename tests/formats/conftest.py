import pytest

import prolns
from prolns import InputError
from prolns.formats.options import NeedsMapping
from tests.formats.samples import workbook

FILE_FLAGS = ("grid", "downtime", "shifts", "changeovers")


@pytest.fixture
def read(tmp_path):
    """Read a shop from text, bytes, or a dict of sheets. The files of flags are given in the same ways."""

    def saved(name, content):
        content = workbook(content) if isinstance(content, dict) else content
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    def from_content(content, **keywords):
        files = {name: saved(f"{name}.any", keywords[name]) for name in FILE_FLAGS if name in keywords}
        return prolns.read(saved("shop.any", content), **keywords | files)

    return from_content


@pytest.fixture
def refusal(read):
    """Return the message with which a shop is refused, which must be one line that names the file."""

    def message(content, **keywords):
        with pytest.raises(InputError, match=r"shop\.any: ") as error:
            read(content, **keywords)
        assert "\n" not in str(error.value)
        return str(error.value).partition("shop.any: ")[2]

    return message


@pytest.fixture
def mapped(tmp_path):
    """Read a mapping. Each keyword with text is a CSV file beside it, and one with a dict a workbook."""

    def from_text(mapping, keywords=(), **files):
        for name, content in files.items():
            if isinstance(content, dict):
                (tmp_path / f"{name}.xlsx").write_bytes(workbook(content))
            else:
                (tmp_path / f"{name}.csv").write_text(content, "utf-8")
        (tmp_path / "shop.toml").write_text(mapping, "utf-8")
        return prolns.read(tmp_path / "shop.toml", **dict(keywords))

    return from_text


@pytest.fixture
def draft(read):
    """Return the mapping that is drafted for a shop."""

    def text(content, **keywords):
        with pytest.raises(NeedsMapping) as error:
            read(content, **keywords)
        return error.value.draft

    return text
