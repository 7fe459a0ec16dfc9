from dataclasses import replace

from matplotlib.text import Text

import prolns
from prolns.report.plots import gantt_chart, save_plot, trade_off_plot
from tests import truth


def test_the_gantt_chart_marks_late_jobs_drops_unused_machines_and_draws_names_as_text(tmp_path):
    shop, name = truth.two_jobs(), r"$\frac{$ 機"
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
