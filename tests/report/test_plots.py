from dataclasses import replace
from datetime import datetime

from matplotlib.text import Text

import prolns
from prolns.report.gantt import gantt_chart
from prolns.report.plots import save_plot, trade_off_plot
from tests import truth


def test_the_gantt_chart_marks_late_jobs_drops_unused_machines_and_draws_names_as_text(tmp_path):
    shop, name = truth.two_jobs(), r"$\frac{$ Ж"
    machines = (replace(shop.machines[0], name=name), shop.machines[1], prolns.Machine(1, 1, name="unused"))
    shop = replace(shop, name=name, machines=machines, jobs=(replace(shop.jobs[0], due=99, name=name), shop.jobs[1]))
    result = prolns.solve(shop, method="rule")
    chart = gantt_chart(shop, result)
    axes = chart.axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == [name, "1"]
    assert [len(boxes.get_paths()) for boxes in axes.collections] == [3, 1]
    for figure in (chart, trade_off_plot([result])):
        assert not any(text.get_parse_math() for text in figure.findobj(Text) if name in text.get_text())
        save_plot(figure, tmp_path / "plot.png")
        assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")


def test_a_name_that_no_font_can_draw_becomes_a_number_with_a_note():
    shop = truth.two_jobs()
    shop = replace(shop, machines=(replace(shop.machines[0], name="\U00016b00"), shop.machines[1]), first_machine=1)
    axes = gantt_chart(shop, prolns.solve(shop, method="rule")).axes[0]
    assert [label.get_text() for label in axes.get_yticklabels()] == ["1", "2"]
    assert "No installed font" in axes.get_xlabel()


def test_the_chart_of_a_calendar_shows_dates_downtime_now_and_the_grid():
    night = (prolns.Downtime(5, 8, 20),)
    machines = tuple(replace(one, carbon_intensity=None, downtime=night) for one in truth.two_jobs().machines)
    shop = replace(truth.two_jobs(), machines=machines, grid=prolns.Grid(5, (0.5, 0.1)), start=datetime(2026, 3, 2, 6))
    result = prolns.solve(shop, method="rule", previous=prolns.solve(shop, method="rule"), now=1)
    chart = gantt_chart(shop, result)
    grid, axes = chart.axes
    assert grid.patches[0].get_data().values.tolist() == [500, 100, 300]
    assert grid.get_xlim() == axes.get_xlim()
    assert {"downtime", "now"} <= {text.get_text() for text in axes.get_legend().get_texts()}
    assert axes.xaxis.get_major_formatter()(90) == "07:30\nMon 02 Mar"
