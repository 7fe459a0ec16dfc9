"""The carbon that is no operation's, as tensors: machines that idle or are switched off, and the building."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import torch
from torch import Tensor

from prolns.problem.instance import Instance
from prolns.problem.padding import Sizes
from prolns.problem.tensor_calendar import Tables


@dataclass(frozen=True)
class EnergyStates(Tables):
    """Carbon is in kg at the grid's mean. The tables stay in float64, as the calendar's do."""

    idle: Tensor  # [S, M] of an open minute between two operations
    restart: Tensor  # [S, M] of a gap in which the machine is switched off
    restart_minutes: Tensor  # [S, M] the shortest such gap; infinite for a machine that stays on
    idle_since: Tensor  # [S, M] the end of the machine's last operation in a fixed past; infinite if it has had none
    building: Tensor  # [S] of each minute until the last end

    @classmethod
    def build(cls, instances: Sequence[Instance], sizes: Sizes) -> "EnergyStates | None":
        """Return None if only processing counts in all these shops."""
        counted = {s: shop for s, shop in enumerate(instances) if shop.has_energy_states}
        if not counted and not sizes.energy_states:
            return None
        by_machine = torch.zeros(len(instances), sizes.machines, 3, dtype=torch.float64, device="cpu")
        building = by_machine.new_zeros(len(instances))
        for s, shop in counted.items():
            rows = [
                (
                    one.idle_kw * intensity / 60,
                    (one.restart_kwh or 0) * intensity,
                    math.inf if one.restart_kwh is None else one.restart_minutes,
                )
                for one, intensity in zip(shop.machines, shop.intensities, strict=True)
            ]
            by_machine[s, : len(rows)] = building.new_tensor(rows)
            building[s] = shop.facility_kw * (shop.grid.mean if shop.grid else fmean(shop.intensities)) / 60
        idle, restart, restart_minutes = by_machine.permute(2, 0, 1).contiguous()
        return cls(idle, restart, restart_minutes, torch.full_like(idle, math.inf), building)
