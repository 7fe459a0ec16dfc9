import re

import pytest

from prolns.formats.tables.titles import KINDS, ROLES, answered, known_titles, understand
from tests.conftest import ROOT


@pytest.mark.parametrize(
    ("title", "meaning"),
    [
        ("JobID", ("job", None, False)),
        ("WORK_ORDER no.", ("job", None, False)),
        ("Processing Time [h]", ("minutes", 60, False)),
        ("hours", ("minutes", 60, False)),
        ("Run time (min/pc)", ("minutes", 1, True)),
        ("Set-up in hours", ("setup", 60, False)),
        ("Due date (UTC)", ("due", "UTC", False)),
        ("Power (W)", ("power", 0.001, False)),
        ("Carbon intensity, gCO₂eq/kWh", ("intensity", 0.001, False)),
    ],
)
def test_a_title_is_known_whatever_its_case_spacing_punctuation_and_unit(title, meaning):
    assert understand(title, "operations") == meaning


@pytest.mark.parametrize(
    "title",
    ["Run (pcs/h)", "Setup ($)", "Weight (kg)", "Times", "Lags", "Time unit", "Priority", "Batch", "Power (kWh)", "#"],
)
def test_a_title_that_only_resembles_a_known_one_is_not_known(title):
    assert understand(title, "operations").role == ""


@pytest.mark.parametrize(("answer", "unit"), [("minutes", 60), ("duration", 60), ("minutes (s)", 1 / 60)])
def test_a_role_keeps_the_unit_of_the_title_unless_it_has_its_own(answer, unit):
    assert answered("Zeit (h)", answer, "operations").unit == unit


def test_each_role_is_a_title_of_itself_and_stands_in_the_manual():
    manual = re.findall(r"`([a-z ]+)`", (ROOT / "docs/files.md").read_text("utf-8"))
    for name, role in ROLES.items():
        for kind in role["kinds"]:
            assert (understand(name, kind).role, name in manual) == (name, True)
    assert all(set(known_titles(kind).values()) <= {*ROLES, "ignore"} for kind in KINDS)
