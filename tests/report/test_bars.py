from prolns import Downtime
from prolns.report.bars import Bars, short_labels
from tests.report.shops import NIGHT, paint_shop, planned


def test_only_downtime_in_the_usual_hours_is_one_off():
    stored_singly = Downtime(120, 200), Downtime(320, 400, 200)  # as nights are before some overtime
    for nights in ((NIGHT,), stored_singly):
        assert Bars(*planned(paint_shop(downtime=(*nights, Downtime(20, 30), Downtime(190, 210))))).stopped == [
            (0, 20, 30),
            (0, 200, 210),
        ]


def test_the_chart_is_sized_by_the_longest_part_of_a_paused_operation():
    assert list(Bars(*planned(paint_shop())).longest_part.values()) == [(0, 200, 230), (0, 0, 10)]


def test_long_labels_lose_what_all_begin_with():
    assert short_labels(["WO-2026-0012", "WO-2026-0347"]) == ["…012", "…347"]
    assert short_labels(["Gate", "Gateway"]) == ["Gate", "Gateway"]
