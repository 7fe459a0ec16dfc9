"""How a negotiation is sized."""

from prolns.lagrangian.buckets import Buckets
from prolns.problem.generators import taillard_shop
from prolns.solver import rebuild, tuning
from prolns.support.clock import Pace
from tests.truth import tensors


def test_with_less_time_the_passes_get_fewer_before_the_negotiation_is_left_out():
    cells, effort = Buckets(tensors(taillard_shop(100, 20)), Pace()), tuning.MAKESPAN
    window, seconds = 10_000, 3
    assert not cells.is_fine(cells.cell(window, seconds / effort.passes, 6, effort.cells), effort.least_cells)
    assert rebuild._cell(cells, window, seconds, effort) <= cells.typical / effort.least_cells
    assert rebuild._cell(cells, window, seconds / 10, effort) is None
