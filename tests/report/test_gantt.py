from dataclasses import replace

from matplotlib.colors import to_hex
from matplotlib.text import Text

from prolns import Grid, Instance, Job, Machine, Option
from prolns.report.gantt import gantt_chart
from prolns.report.plots import save_plot
from tests.report.shops import after_a_breakdown, paint_shop, planned


def layer(axes, name):
    return next(boxes for boxes in axes.collections if boxes.get_gid() == name)


def spans(axes, name):
    return [(path.get_extents().x0, path.get_extents().x1) for path in layer(axes, name).get_paths()]


def test_bars_have_their_jobs_colour_and_their_familys_stripe():
    axes = gantt_chart(*planned(paint_shop())).axes[0]
    first_part, second_part, post = map(to_hex, layer(axes, "work").get_facecolors())
    assert first_part == second_part != post
    assert list(map(to_hex, layer(axes, "families").get_facecolors())) == ["#000000", "#000000", "#ffffff"]


def test_only_late_jobs_are_marked():
    assert spans(gantt_chart(*planned(paint_shop())).axes[0], "tardy") == [(100, 120), (200, 230)]


def test_a_breakdown_is_drawn_apart_from_the_night():
    axes = gantt_chart(*after_a_breakdown()).axes[0]
    assert spans(axes, "stopped") == [(50, 110)]
    assert {"closed as usual", "one-off downtime", "now"} <= {text.get_text() for text in axes.get_legend().get_texts()}


def test_every_short_bar_of_a_long_week_has_its_label():
    jobs = [Job(0, ((Option(0, 45),),), f"order {i}", release=100 * i) for i in range(70)]
    axes = gantt_chart(*planned(Instance((Machine(1, 1),), tuple(jobs)))).axes[0]
    assert len({text.get_text() for text in axes.texts}) == 70


def test_unused_machines_get_no_row_and_ticks_show_dates():
    axes = gantt_chart(*planned(paint_shop())).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["booth"]
    assert axes.xaxis.get_major_formatter()(90) == "07:30\nMon 02 Mar"


def test_the_grid_is_drawn_above_on_the_same_axis():
    axes, grid = gantt_chart(*planned(replace(paint_shop(), grid=Grid(5, (0.5, 0.1))))).axes
    assert grid.patches[0].get_data().values.tolist() == [500, 100, 300]
    assert grid.get_xlim() == axes.get_xlim()


def test_names_are_drawn_as_text_and_never_as_math(tmp_path):
    chart = gantt_chart(*planned(paint_shop(r"$\frac{$ Ж")))
    named = [text for text in chart.findobj(Text) if "frac" in text.get_text()]
    assert [text.get_parse_math() for text in named] == [False] * 4  # two bars, the legend and the title
    save_plot(chart, tmp_path / "plot.png")


def test_a_name_that_no_font_can_draw_becomes_a_number_with_a_note():
    axes = gantt_chart(*planned(paint_shop("\U00016b00"))).axes[0]
    assert [text.get_text() for text in axes.texts] == ["0", "0", "post"]
    assert "No installed font" in axes.get_xlabel()
