"""Predictive-reactive scheduling: follow a plan of the jobs in the shop, and plan again when it no longer holds."""

from prolns.online.shop_floor import ShopFloor

DEFAULT_SECONDS = 0.1  # of each plan
TOLERATED_DRIFT = 1.0  # typical operations by which a machine may run behind or ahead of the plan


class Replanner:
    def __init__(self, floor: ShopFloor, time_limit: float | None, seed: int):
        self.floor = floor

    def choose(self) -> tuple[tuple[int, int] | None, float]:
        raise NotImplementedError
