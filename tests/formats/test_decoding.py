import pytest

from tests.formats.samples import FJSP, JSON, SHOP


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("text", [FJSP, SHOP.replace("Hub", "Tür"), JSON], ids=["text", "table", "json"])
def test_encodings_and_line_ends_change_nothing(read, text, encoding):
    assert read(text.replace("\n", "\r\n").encode(encoding)) == read(text)


def test_other_text_is_windows_1252_with_a_note_unless_its_encoding_is_named(read):
    data = "job,machine,minutes\nWał,m,5\n".encode("cp1250")
    assert any("Windows-1252" in note and "--encoding" in note for note in read(data).notes)
    assert read(data, encoding="cp1250").jobs[0].name == "Wał"
    assert read("job,machine,minutes\nÞór,m,5\n".encode("cp1252")).jobs[0].name == "Þór"


def test_an_empty_file_is_refused(refusal):
    assert refusal(" \n") == "is empty"


def test_a_picture_is_refused_as_no_text(refusal):
    assert "text" in refusal(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)))
