from dataclasses import replace

from prolns import Downtime, Grid, Instance, Job, Machine, Option
from prolns.report.chart import Chart
from tests.report.shops import NIGHT, after_a_breakdown, paint_shop, planned


def chart_of(shop, result):
    return Chart(shop, result, lambda name, _: name)


def spans(shop, result):
    return {layer.name: [(bar.start, bar.end) for bar in layer.bars] for layer in chart_of(shop, result).layers}


def test_a_paused_late_job_has_a_bar_for_each_part_in_each_of_its_layers():
    parts = [(100, 120), (200, 230)]
    assert spans(*planned(paint_shop())) == {
        "closed as usual": [(120, 200)],
        "paused": [(100, 230)],
        "changeovers: 1": [(85, 100)],
        "job gate, 30 min late": parts,
        "job post": [(0, 10)],
        "family black": parts,
        "family white": [(0, 10)],
        "late: 1 of 2 jobs": parts,
    }


def test_jobs_differ_in_colour_and_families_of_paint_have_their_own():
    fills = {layer.name: layer.fill for layer in chart_of(*planned(paint_shop())).layers}
    assert fills["job gate, 30 min late"] != fills["job post"]
    assert (fills["family black"], fills["family white"]) == ("#000000", "#ffffff")


def test_only_downtime_in_the_usual_hours_is_one_off():
    stored_singly = Downtime(120, 200), Downtime(320, 400, 200)  # as nights are before some overtime
    for nights in ((NIGHT,), stored_singly):
        shop = paint_shop(downtime=(*nights, Downtime(20, 30), Downtime(190, 210)))
        assert spans(*planned(shop))["one-off downtime"] == [(20, 30), (200, 210)]


def test_lines_mark_now_and_the_end_of_a_grid_that_the_work_outlasts():
    assert [mark[:2] for mark in chart_of(*after_a_breakdown()).marks()] == [("now", 50)]
    shop = paint_shop()
    shop = replace(
        shop, machines=tuple(replace(one, carbon_intensity=None) for one in shop.machines), grid=Grid(5, (1,))
    )
    short = chart_of(*planned(replace(shop, grid=Grid(5, (0.5, 0.1)))))
    assert [(minute, "estimate" in name) for name, minute, _ in short.marks()] == [(10, True)]
    assert short.grid_steps() == ([0, 5, 10, short.end], [500, 100, 300, 300])
    assert list(chart_of(*planned(replace(shop, grid=Grid(5000, (0.5,))))).marks()) == []


def test_a_long_label_keeps_both_ends():
    assert chart_of(*planned(paint_shop("WO-2026-spring-0347"))).labels == ["WO-20…g-0347", "post"]


def test_the_chart_shows_when_a_machine_is_off():
    job = Job(0, ((Option(0, 60),), (Option(0, 60),)), lags=(240,))
    shop, result = planned(Instance((Machine(30, 1, 15, restart_kwh=20),), (job,)))
    [off] = (layer for layer in Chart(shop, result, lambda name, _: name).layers if layer.name == "switched off")
    assert [bar[:3] for bar in off.bars] == [(0, 60, 300)]
