import io
import zipfile
from datetime import datetime, time, timedelta

import openpyxl

from tests.formats.samples import SHOP, START, typed, with_column, workbook


def edited(data, change):
    book = openpyxl.load_workbook(io.BytesIO(data))
    change(book)
    book.save(file := io.BytesIO())
    return file.getvalue()


def test_a_caption_merged_cells_and_typed_times_give_the_shop_of_the_csv(read):
    rows = typed(SHOP)
    for row, minutes in zip(rows[1:], (time(0, 30), 15, timedelta(minutes=45), 90), strict=True):
        row[3:5] = minutes, datetime.fromisoformat(START) + timedelta(minutes=row[4])
    data = workbook({"Plan": [["May"], [], *rows]}, merged=["A1:G1", "A4:A6", "E4:E6"])
    assert read(data, start=START) == read(SHOP, start=START)


def test_a_unit_in_a_number_format_counts(read):
    def in_hours(book):
        book["Plan"]["D2"] = 0.5
        book["Plan"]["D2"].number_format = '0.0 "h"'

    assert read(edited(workbook({"Plan": SHOP.replace("minutes", "duration")}), in_hours)) == read(SHOP)


def test_a_hidden_sheet_is_left_out_with_a_note(read):
    shop = read(
        edited(workbook({"May": SHOP, "April": SHOP}), lambda book: setattr(book["April"], "sheet_state", "hidden"))
    )
    assert (shop, shop.notes) == (read(SHOP), ("the hidden sheet 'April' is left out",))


def test_an_error_is_refused_only_in_a_column_that_is_read(read, refusal):
    assert read({"Plan": with_column("Customer", "#N/A")}) == read(SHOP)
    assert "cell D2: holds the error" in refusal({"Plan": SHOP.replace("30", "#N/A")})


def test_a_formula_that_was_never_calculated_is_refused(refusal):
    data = workbook({"Plan": SHOP.replace("15", "=D2/2")})
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(zeroed := io.BytesIO(), "w") as target:
        for name in source.namelist():  # as XlsxWriter stores it
            target.writestr(name, source.read(name).replace(b"<v />", b"<v>0</v>").replace(b"<v></v>", b"<v>0</v>"))
    for content in (data, zeroed.getvalue()):
        assert refusal(content).startswith("sheet 'Plan': cell D3: holds a formula with no stored value")


def test_a_workbook_that_swells_as_it_unpacks_is_refused(refusal):
    with zipfile.ZipFile(swollen := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", bytes(30 * 2**20))
    assert refusal(swollen.getvalue()).startswith("would unpack to 30 MiB")


def test_a_damaged_workbook_is_refused(refusal):
    assert "save the sheet as CSV" in refusal(b"PK\x03\x04")


def test_a_number_that_is_stored_as_text_with_a_doubtful_point_is_refused(refusal):
    rows = typed(SHOP)
    rows[1][3] = "1.500"
    assert "could be for thousands or decimals" in refusal({"Plan": rows})
