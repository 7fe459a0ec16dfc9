import tomllib

import pytest

import prolns
from prolns import InputError
from prolns.formats.options import NeedsMapping
from prolns.formats.reader import draft_mapping
from tests.formats.samples import JSON, LINE, SHOP, START, replaced, routes_of, series, with_column

OPERATIONS = '[[table]]\nkind = "operations"\nfile = "a.csv"\n'
PARTS = "Order,Piece,Step,Machine,Zeit (h),Clerk\nK,lid,10,Saw,1,Ann\nK,lid,20,Mill,2,Ann\nK,tray,10,Punch,3,Bo\n"


def test_a_mapping_joins_files_keeps_rows_and_turns_words_into_numbers(mapped):
    shop = mapped(
        """start = 2026-05-06 06:00:00
        [[table]]
        kind = "jobs"
        file = "orders.csv"
        keep = { State = ["open"] }
        values = { Prio = { High = 4, Low = 0.5 } }
        columns = { No = "job", Line = "job", Item = "product", Prio = "weight", Day = "due", At = "due" }
        [[table]]
        kind = "operations"
        file = "book.xlsx"
        sheet = "Te"
        drop = { Rev = [1] }
        constants = { power = 7 }
        columns = { Te = "minutes (s) per piece" }""",
        orders="Line;No;Item;Qty;Prio;Day;At;State\n1;A;Hub;10;high;06.05.2026;8:00;Open\n"
        "2;A;Hub;2;Low;07.05.2026;6:00;open\n1;B;Cog;1;Low;;;done\n",
        book={
            "Te": "Part,Rev,Machine,Te\nHub,1,Saw,60\nHub,2,Mill,30\nCog,2,Saw,6",
            "Machines": "Machine,Pauses\nMill,yes",
        },
    )
    assert routes_of(shop) == {"A 1": [{"Mill": 5}], "A 2": [{"Mill": 1}]}
    assert [(job.due, job.weight) for job in shop.jobs] == [(120, 4), (1440, 0.5)]
    assert [(machine.power_kw, machine.pauses) for machine in shop.machines] == [(7, True), (7, False)]


def test_a_flag_wins_over_the_mapping(mapped, tmp_path):
    mapping = f'start = "2020-01-01"\n{OPERATIONS}[[table]]\nkind = "grid"\nfile = "old.csv"\n'
    keywords = {"start": START, "grid": tmp_path / "new.csv", "column": {"due": "release"}}
    old, new = (series("time,intensity (g/kWh)", grams, grams, first=START) for grams in (100, 200))
    shop = mapped(mapping, keywords, a=SHOP, old=old, new=new)
    assert (str(shop.start), shop.grid.intensity, shop.jobs[0].release) == (f"{START}:00", (0.2, 0.2), 90)


def test_a_constant_does_not_show_the_decimal_mark_of_the_file(mapped):
    with pytest.raises(InputError, match="--decimal"):
        mapped(OPERATIONS + "constants = { weight = 0.5 }", a="job;machine;hours\na;m;1,250\n")


@pytest.mark.parametrize(
    ("constant", "route"), [("operation = 1", [{"M2": 5, "M1": 7}]), ("sequence = 'row'", [{"M2": 5}, {"M1": 7}])]
)
def test_a_constant_says_whether_rows_are_alternatives_or_steps(mapped, constant, route):
    shop = mapped(OPERATIONS + f"constants = {{ {constant} }}", a="job,machine,minutes\na,M2,5\na,M1,7\n")
    assert routes_of(shop) == {"a": route}


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("", "column 'Tool' is not known"),
        ('columns = { Tool = "?" }', "column 'Tool' is not known"),
        ('columns = { Tool = "whatever" }', "'whatever' is no role"),
        ('columns = { Tool = "machine" }', "is not the only 'machine'"),
        ('columns = { Tools = "ignore" }', "has no column 'Tools'"),
        ("colums = {}", "the nearest known one is 'columns'"),
        ("columns = [", "is no mapping in TOML"),
    ],
)
def test_a_faulty_mapping_is_refused_by_name_and_gets_no_draft(mapped, more, cause):
    with pytest.raises(InputError, match=cause) as error:
        mapped(OPERATIONS + more, a=with_column("Tool", "T1"))
    assert not isinstance(error.value, NeedsMapping)


def test_a_draft_asks_everything_at_once_and_shows_what_would_be_planned(draft, mapped):
    text = draft(PARTS, column={"Zeit (h)": "minutes"}, start=START)
    assert tomllib.loads(text)["table"][0]["columns"] == {"Piece": "?", "Clerk": "?", "Zeit (h)": "minutes"}
    assert "it holds 'lid', 'tray'" in text
    assert "1 of 3 rows became alternatives" in text
    assert "job 'K', step '10': 'Saw' 1.00 h or 'Punch' 3.00 h" in text
    shop = mapped(text.replace('Piece = "?"', 'Piece = "job"').replace('Clerk = "?"', 'Clerk = "ignore"'))
    assert routes_of(shop) == {"K lid": [{"Saw": 60}, {"Mill": 120}], "K tray": [{"Punch": 180}]}
    assert str(shop.start) == f"{START}:00"


@pytest.mark.parametrize(
    ("content", "asked"),
    [
        (with_column("Order", "S1"), {"columns": {"job": "?", "Order": "?"}}),
        (with_column("Quantity", 5), {"columns": {"Quantity": "?"}}),
        (with_column("", "red"), {"columns": {"column 8": "?"}}),
        (replaced("minutes", "Duration (h)", 1), {"columns": {"due": "?"}}),
        (replaced("due", "due", 46085.25), {"columns": {"due": "?"}}),
        ("Times in hours\njob,machine,time\na,m,2\n", {"columns": {"time": "?"}}),
        ("job,minutes\na,5\n", {"constants": {"machine": "?"}}),
        ("job,machine,minutes\na,m,5\na,n,5\n", {"constants": {"operation": "?"}}),
        ({"Operations": LINE, "Calendar": "start,end\n1,2"}, {"kind": "?"}),
        ({"Operations": LINE, "Plan": LINE}, {"kind": "?"}),
        ({"Jobs": "job,machine,hours,family\na,m,1,x", "Changeovers": "From,x,y\nx,0,1.5\ny,2,0"}, {"unit": "?"}),
    ],
    ids=range(11),
)
def test_what_is_not_certain_is_asked(draft, content, asked):
    assert tomllib.loads(draft(content))["table"][-1].items() >= asked.items()


def test_any_title_or_value_leaves_a_draft_whole(draft):
    title = 'a "b"\n[c]\x7f = \\'
    text = draft({"Plan": [["job", "machine", "minutes", title], ["x\n[[table]]", "m", 5, "\n= 1"]]})
    assert [table["columns"] for table in tomllib.loads(text)["table"]] == [{title: "?"}]


def test_the_draft_for_a_grid_beside_json_goes_to_the_flag(draft, read, tmp_path):
    text = draft(JSON, grid=series("stamp,rate", 1000, 500)).replace('stamp = "?"', 'stamp = "time"')
    (tmp_path / "grid.toml").write_text(text.replace('rate = "?"', 'rate = "intensity (lb/MWh)"'))
    assert prolns.read(tmp_path / "shop.any", grid=tmp_path / "grid.toml").grid.intensity[0] == pytest.approx(
        0.45359237
    )


def test_several_files_get_one_draft(tmp_path):
    (tmp_path / "routings.csv").write_text(LINE)
    (tmp_path / "export.csv").write_text("Machine,Power\nLathe,5\nPress,6\n")
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    text = draft_mapping([tmp_path / f"{name}.csv" for name in ("routings", "export", "other")])
    assert [table["kind"] for table in tomllib.loads(text)["table"]] == ["operations", "?", "?"]
    assert "perhaps machines" in text
