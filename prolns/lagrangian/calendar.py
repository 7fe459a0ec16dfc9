"""The calendar on the cells of `paths.py`: where each kind of option can start, where it ends, and at what carbon."""

import torch
from torch import Tensor

from prolns.problem.shops import Shops


def never(shop: Shops) -> Tensor:
    """A cost that keeps paths away, yet leaves float32 the digits to compare the others."""
    return 1000 * shop.typical_cost


def closed_cells(
    shop: Shops, machine: Tensor, length: Tensor, cell: float, n_cells: int, rounding: float
) -> Tensor | None:
    """[kinds, T] a charge that forbids the cells in which a kind of option cannot start; None if there are none."""
    if shop.windows is None and not shop.free.any():
        return None
    number = torch.arange(n_cells, device=shop.device).to(shop.due.dtype)
    ready = torch.maximum(cell * number, shop.free[machine, None])
    start = shop.start_at(machine[:, None], cell * length[:, None].to(ready.dtype), ready)
    return ((start / cell + rounding).floor() > number) * never(shop)


def end_cells(shop: Shops, machine: Tensor, length: Tensor, cell: float, n_cells: int, rounding: float) -> Tensor:
    """[kinds, T] where an option that starts at each cell ends, with its pauses."""
    number = torch.arange(n_cells, device=shop.device).expand(len(machine), -1)
    end = shop.end_at(machine[:, None], cell * length[:, None].double(), cell * number.double())
    return torch.maximum(number + length[:, None], (end / cell + rounding).floor().long())


def carbon_factors(
    shop: Shops, machine: Tensor, length: Tensor, cell: float, n_cells: int, exact: bool, whole: bool
) -> Tensor:
    """[kinds, T] what the grid makes of an option's usual cost, for a start at each cell.

    If `exact`, the least for any start within the cell, and unless lengths are `whole`, for up to one cell more.
    """
    assert shop.intensity
    number, length = torch.arange(n_cells, device=shop.device), length[:, None]

    def factor_at(first: Tensor) -> Tensor:
        minutes, time = cell * length.clamp(min=1).double(), cell * first.double().expand(len(machine), -1)
        start = shop.start_at(machine[:, None], minutes, time) if shop.has_pauses else time
        return shop.carbon_at(minutes.new_ones(()), machine[:, None], minutes, start)

    if not exact:
        return factor_at(number).to(shop.due.dtype)
    least = shop.intensity.least_in_cells(cell, n_cells + int(length.max()) + 2)
    so_far = torch.nn.functional.pad(least.cumsum(0), (1, 0))
    within = torch.minimum(*(so_far[first + length] - so_far[first] for first in (number, number + 1)))
    longer = (within + torch.minimum(least[number + length], least[number + length + 1])) / (length + 1)
    factor = torch.where(length > 0, within / length.clamp(min=1), longer)
    factor = factor if whole else torch.minimum(factor, longer)

    lowest = shop.intensity.least_factor(machine[:, None], cell * number.double())  # of all the time to come

    if shop.windows and shop.has_pauses:
        # As a start moves through its cell, a pausing option's factor moves along a line if every change of the
        # calendar is at a cell's edge. Else it can dip between the two ends, by half a cell of the grid's whole range.
        edges = shop.intensity.step[None], shop.windows.opens, shop.windows.closes.nan_to_num(posinf=0)
        changes = torch.cat([times.flatten() for times in edges]) / cell
        is_aligned = bool(((changes - changes.round()).abs() < 1e-9).all())
        dip = 0 if is_aligned else (shop.intensity.excess.max() - shop.intensity.excess.min()) / 2
        within = length * factor_at(torch.arange(n_cells + 1, device=shop.device)).unfold(1, 2, 1).amin(2) - dip
        paused = within / length.clamp(min=1)
        paused = paused if whole else torch.minimum(paused, (within + lowest) / (length + 1))
        begin, minutes = cell * number.double().expand_as(factor), cell * (length + 2).double()
        may_pause = shop.end_at(machine[:, None], minutes, begin) > begin + minutes
        factor = torch.maximum(paused, lowest).where(may_pause, factor)
    factor = lowest.where(length >= n_cells, factor)  # an option that was cut to the horizon also runs after it
    return factor.where(shop.intensity.follows[machine, None], 1).to(shop.due.dtype)
