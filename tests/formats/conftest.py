import pytest

import prolns
from prolns import InputError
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
