from dataclasses import replace
from datetime import datetime

from matplotlib.text import Text

from prolns import Grid, Instance, Job, Machine, Option
from prolns.report.gantt import gantt_chart
from prolns.report.plots import save_plot
from tests.report.shops import after_a_breakdown, paint_shop, planned


def test_a_breakdown_is_drawn_apart_from_the_night():
    axes = gantt_chart(*after_a_breakdown()).axes[0]
    (box,) = next(boxes for boxes in axes.collections if boxes.get_label() == "one-off downtime").get_paths()
    assert box.get_extents().intervalx.tolist() == [50, 110]
    assert {"closed as usual", "one-off downtime", "now"} <= {text.get_text() for text in axes.get_legend().get_texts()}


def test_every_short_bar_of_a_long_week_has_its_label():
    jobs = [Job(0, ((Option(0, 45),),), f"order {i}", release=100 * i) for i in range(70)]
    axes = gantt_chart(*planned(Instance((Machine(1, 1),), tuple(jobs)))).axes[0]
    assert len({text.get_text() for text in axes.texts}) == 70


def test_unused_machines_get_no_row_and_ticks_show_dates():
    axes = gantt_chart(*planned(paint_shop())).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["booth"]
    assert axes.xaxis.get_major_formatter()(120) == "08:00\nMon 02 Mar"


def test_ticks_follow_a_change_of_the_clocks():
    jobs = (Job(0, ((Option(0, 300),),)),)
    shop = Instance((Machine(1, 1),), jobs, start=datetime(2026, 3, 29), zone="Europe/Berlin")
    label = gantt_chart(*planned(shop)).axes[0].xaxis.get_major_formatter()
    assert (label(60)[:5], label(180)[:5]) == ("01:00", "04:00")


def test_the_grid_is_drawn_above_on_the_same_axis():
    axes, grid = gantt_chart(*planned(replace(paint_shop(), grid=Grid(5, (0.5, 0.1))))).axes
    assert set(grid.collections[0].get_paths()[0].vertices[:, 1]) == {0, 500, 100, 300}
    assert grid.get_xlim() == axes.get_xlim()


def test_names_are_drawn_as_text_and_never_as_math(tmp_path):
    chart = gantt_chart(*planned(paint_shop(r"$\frac{$ Ж")))
    named = [text for text in chart.findobj(Text) if "frac" in text.get_text()]
    assert [text.get_parse_math() for text in named] == [False] * 4  # two bars, the legend and the title
    save_plot(chart, tmp_path / "plot.png")


def test_a_name_that_no_font_can_draw_becomes_a_number():
    axes = gantt_chart(*planned(paint_shop("\U00016b00"))).axes[0]
    assert [text.get_text() for text in axes.texts] == ["0", "0", "post"]
