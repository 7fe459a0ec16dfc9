import pytest

from tests.formats.samples import LINE, START, flags_in, with_column

HARMLESS = [
    ("Customer", "Acme", "Acme", "Mayfair 22", "Mayfair 22"),
    ("Uwagi", "call first", "", "", "check at 14:00"),
    ("Drawing no", 4711, 4711, 4712, 4712),
    ("Kostenstelle", "000410", "000420", "000410", "000420"),
    ("Unit price (€)", 3.5, 3.5, 12, 12),
    ("Setup cost", 20, 5, 20, 5),
    ("Mass (kg)", 3.5, 3.5, 12, 12),
    ("Werk", 1000),
    ("Teardown (min)", 0),
    ("Efficiency", "100%"),
    ("Priority", "High"),
    ("On hold", "No", "", "No", ""),
    ("Active", "TRUE"),
    ("Status", "open", "Planned", "", "not started"),
    ("Created on", "2026-04-02", "2026-04-02", "2026-05-08", "2026-05-08"),
    ("Order date", "2026-04-02", "2026-04-02", "2026-04-20", "2026-04-20"),
    ("Belegdatum", "2026-04-02", "2026-04-02", "2026-04-20", "2026-04-20"),
    ("Machine description", "big lathe", "old press", "big lathe", "old press"),
    ("Material", "S355", "S355", "AL-6061", "AL-6061"),
    ("Die", "", "big", "", "small"),
    ("Operators", 1),
    ("Predecessor", "", "turn", "", "turn"),
    ("Next step", "drill", "", "drill", ""),
    ("ID,Predecessors", "1,", "2,1", "3,", "4,3"),
    ("Alternative", 1),
    ("Cost center", "CC-1", "CC-2", "CC-1", "CC-2"),
    ("Customer state", "TX", "TX", "CA", "CA"),
    ("Grade", "3D", "3D", "2H", "5S"),
]
HARMFUL = [
    ("Customer target", "2026-05-08", "2026-05-08", "2026-05-07", "2026-05-07"),
    ("Termin klienta", "2026-05-08"),
    ("Material note", "KW 20", "KW 20", "KW 19", "KW 19"),
    ("Livraison", "8 mai 2026", "", "7 mai 2026", ""),
    ("Ship", "Friday", "Friday", "Thursday", "Thursday"),
    ("Reference", 20260508, 20260508, 20260507, 20260507),
    ("Actual finish", "2026-05-04", "", "", ""),
    ("Fertig am", "2026-05-04", "", "", ""),
    ("Material lead time", 2, 0, 1, 0),
    ("Remark", "2 h", "", "30 min", ""),
    ("Trocknung", "0:30"),
    ("Teardown (min)", 10),
    ("Changeover", 5),
    ("Scrap", "5%"),
    ("Ilość", 3, 3, 5, 5),
    ("Number of passes", 2),
    ("Customer priority", 1, 1, 2, 2),
    ("Priority", "High", "High", "Low", "Low"),
    ("Late cost per day", 100, 100, 50, 50),
    ("Class", "rush", "rush", "normal", "normal"),
    ("Material received", "yes", "yes", "no", "no"),
    ("Gesperrt", "", "", "x", "x"),
    ("Freigabe", 1, 1, 0, 0),
    ("On hold", "Yes"),
    ("Status", "done", "open", "open", "open"),
    ("Status", "TECO", "REL", "REL", "REL"),
    ("Progress note", "Completed", "", "", ""),
    ("Kit for", "Cog", "Cog", "", ""),
    ("Depends on", "", "", "A-17", ""),
    ("Code,Needs", "T1,", "T2,", "T3,T2", "T4,"),
    ("ID,Predecessor", "1,", "2,1", "3,2", "4,3"),
    ("Or else", "Press", "", "", ""),
    ("Ersatzmaschine", "Big mill", "", "Big mill", ""),
    ("Second machine", "Big mill", "", "Big mill", ""),
    ("Die", "", "big", "", "big"),
    ("Rig", "", "RG-7", "", "RG-7"),
    ("Operator", "welder"),
    ("Customer limit", 40, 40, 5, 5),
    ("2nd choice", "Mazak", "", "Okuma", ""),
    ("Setup unit", "hours"),
]


@pytest.mark.parametrize("column", HARMLESS, ids=lambda column: column[0])
def test_a_column_that_cannot_change_the_schedule_is_left_out_with_a_note(read, column):
    shop = read(with_column(*column, text=LINE), start=START)
    assert shop == read(LINE, start=START)
    assert f"the column {column[0].split(',')[-1]!r} is left out" in shop.notes


@pytest.mark.parametrize("column", HARMFUL, ids=lambda column: column[0])
def test_a_column_that_could_change_the_schedule_is_refused_until_it_is_ignored(read, refusal, column):
    text, title = with_column(*column, text=LINE), column[0].split(",")[-1]
    assert refusal(text, start=START).endswith(f"give --ignore {title!r}")
    assert read(text, start=START, ignore=[title]) == read(LINE, start=START)


def test_past_dates_are_refused_where_they_could_be_the_due_dates(refusal):
    assert "'Termin' holds dates" in refusal(
        with_column("Termin", "2026-05-04", text=LINE), start=START, ignore=["due"]
    )


def test_the_hint_for_unknown_dates_makes_them_the_due_dates(read, refusal):
    text = "job,machine,minutes,Termin\nA,Saw,5,2026-05-06 07:00\nB,Saw,6,2026-05-06 08:00\n"
    assert [job.due for job in read(text, start=START, **flags_in(refusal(text, start=START))).jobs] == [60, 120]


@pytest.mark.parametrize(
    "sheets",
    [
        {"Machines": "machine_id,status\nLathe,AVAILABLE\nPress,AVAILABLE"},
        {"Machines": "Machine,State,Capacity,Hourly rate\nLathe,Running,1,60\nPress,Idle,1,45"},
        {"Machines": "Machine,Last maintenance,Location\nLathe,2026-01-05,Hall 1\nPress,2026-02-01,Hall 2"},
        {"Read me": "Exported from the ERP system\nAsk planning about it"},
        {"Customers": "Name,City,Credit limit\nAcme,Leeds,5000\nBolt & Co,York,800"},
        {"Stock": "Item,On hand\nSteel bar,40\nBrass rod,12"},
        {"Empty downtime": "machine,start,end"},
    ],
    ids=range(7),
)
def test_a_sheet_that_cannot_change_the_schedule_is_left_out(read, sheets):
    assert read({"Plan": LINE, **sheets}, start=START) == read(LINE, start=START)


@pytest.mark.parametrize(
    "sheet",
    [
        "Machine,Status\nLathe,Available\nPress,Down",
        "Machine,In use\nLathe,yes\nPress,no",
        "Machine,Next inspection\nLathe,2026-05-07\nPress,2026-06-01",
        "Machine,Hours per day\nLathe,8\nPress,8",
        "Machine,Speed factor\nLathe,1.2\nPress,1",
        "Machine,Shift\nLathe,day\nPress,night",
        "Machine,Mon,Tue\nLathe,E,L\nPress,E,E",
        "Datum,Grund\n2026-05-07,Himmelfahrt",
        "Setting,Value\nHours per day,8",
        "Zlecenie,Termin\nAxle,2026-05-07\nCog,2026-05-08",
        "ID,Due\n1,50\n2,60",
        "Work centre,Anlagen\nLathe,L1|L2",
    ],
    ids=range(12),
)
def test_a_sheet_that_could_change_the_schedule_is_refused_whatever_its_name(read, refusal, sheet):
    sheets = {"Plan": LINE, "Sheet2": sheet}
    assert refusal(sheets, start=START).startswith("sheet 'Sheet2', row ")
    assert read(sheets, start=START, ignore=["Sheet2"]) == read(LINE, start=START)


def test_a_sheet_that_is_named_as_a_constraint_is_refused_if_not_understood(refusal):
    assert "may change the schedule" in refusal({"Plan": LINE, "Maintenance": "machine,when\nPress,after lunch"})
