import pytest
import torch

from prolns import Instance, Job, Machine, Option
from prolns.online.settings import StreamSettings
from prolns.online.streams import draw_streams
from prolns.problem.objective import default_objective
from prolns.problem.shops import Shops


def test_streams_have_the_load_due_dates_spread_and_breakdowns_that_were_set():
    shop = Instance((Machine(1, 1),), (Job(0, ((Option(0, 10),),)),))
    pool = Shops.build([shop] * 32, [default_objective(shop)] * 32).on("cpu")
    ranges = {"load": 0.5, "due_factor": 3, "spread": 0.4, "uptime": 5, "repair_time": 2}
    settings = StreamSettings(2000, burst=0, certain_share=0, **{name: (x, x) for name, x in ranges.items()})
    streams = draw_streams(pool, settings, seed=0)
    shops = streams.planned
    spans = streams.breakdowns.diff()
    drawn = shops.release.diff(), shops.due - shops.release, spans[..., 1::2], spans[..., ::2]
    assert [float(x.mean()) for x in drawn] == pytest.approx([20, 30, 50, 20], rel=0.04)
    assert float(streams.factor.log().std()) == pytest.approx(0.4, rel=0.02)
    assert torch.all(streams.breakdowns[:, 0, -1] > shops.release[:, -1])
