from matplotlib.text import Text

import prolns
from prolns.report.plots import save_plot, trade_off_plot
from tests.report.shops import paint_shop


def test_the_trade_off_plot_draws_the_shops_name_as_text(tmp_path):
    front = prolns.front(paint_shop(r"$\frac{$"), [0.5], method="rule", iterations=1)
    figure = trade_off_plot(front.by_weight, front.points, front.least_penalty)
    assert [text.get_parse_math() for text in figure.findobj(Text) if "frac" in text.get_text()] == [False]
    save_plot(figure, tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
