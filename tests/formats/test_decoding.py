import pytest

from tests.formats.samples import FJSP, JSON, SHOP


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("text", [FJSP, SHOP.replace("Hub", "Tür"), JSON], ids=["text", "table", "json"])
def test_encodings_and_line_ends_change_nothing(read, text, encoding):
    assert read(text.replace("\n", "\r\n").encode(encoding)) == read(text)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Wał", "cp1250"), ("Cięcie", "cp1250"), ("Hřídel", "cp1250"), ("Säge", "cp850"), ("Шпиндель", "cp1251")],
)
def test_another_code_page_is_refused_until_it_is_named(read, refusal, name, encoding):
    data = f"job,operation,machine,minutes\n{name},1,m,5\n".encode(encoding)
    assert "--encoding" in refusal(data)
    assert read(data, encoding=encoding).jobs[0].name == name


def test_an_empty_file_is_refused(refusal):
    assert refusal(" \n") == "is empty"


def test_a_picture_is_refused_as_no_text(refusal):
    assert "text" in refusal(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)))
