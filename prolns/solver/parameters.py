"""The solver's parameters, and the one pure function that chooses them from the shop, the seconds and the speed.

This is the solver's only model of what its work costs. The numbers were chosen on generated shops.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple, get_type_hints

from pydantic import Field

from prolns.lagrangian.heuristic import HeuristicParameters
from prolns.lagrangian.subgradient import WIDTH, SubgradientParameters
from prolns.lns.annealing import AnnealingParameters
from prolns.lns.tabu import TabuParameters
from prolns.policies.feature_policy import FeaturePolicy
from prolns.policies.parallel_decoding import needs_parallel_decoding
from prolns.problem.shops import Shops
from prolns.support.clock import Speed
from prolns.support.errors import check_names
from prolns.support.settings import Amount, Count, Settings, Share, Whole, checked_value

MANY_JOBS = 150  # past this, subgradient ascent from zero is too slow, and the fluid relaxation gives the first prices
MAX_ENTRIES = 40_000_000  # operations x options x buckets


@dataclass(frozen=True)
class Shares(Settings):
    """For each stage of `full`, the most that it gets of the time that is left. A share of 0 leaves it out."""

    retiming: Share = 0.2
    enumeration: Share = 0.3
    periods: Share = 0.85
    campaigns: Share = 0.5
    multipliers: Share = 0.15
    bound: Share = 0.07
    policy: Share = 0.65
    dispatch: Share = 0.6
    lagrangian_heuristic: Share = 0.9
    search: Share = 0.95


@dataclass(frozen=True)
class SearchParameters(Settings):
    window: Count = 400
    """Operations in a time window. A shop of more than three windows is large."""
    table_entries: Annotated[Whole, Field(le=10**8)] = 0
    """The most entries of a table in which the search looks the calendar up."""
    multistart_gap: Share = 1.0
    """From this proven gap on, the Lagrangian heuristic makes many short runs in place of a few long ones."""
    multistart_heat: Amount = 5.0
    """The factor on the temperature of the search that goes on from those."""

    def is_large(self, shop: Shops) -> bool:
        return shop.n_operations > 3 * self.window


@dataclass(frozen=True)
class LnsParameters(Settings):
    candidates: Annotated[Count, Field(le=4096)] = 128
    """Candidates in a round of `--method lns`."""
    hot: Amount = 0.02
    """The first temperature, in typical costs of a decision."""
    cold: Amount = 0.002
    """The last."""


class Parameters(NamedTuple):
    shares: Shares = Shares()
    search: SearchParameters = SearchParameters()
    multipliers: SubgradientParameters = SubgradientParameters()
    bound: SubgradientParameters = SubgradientParameters()
    heuristic: HeuristicParameters = HeuristicParameters()
    multistart: HeuristicParameters = HeuristicParameters()
    annealing: AnnealingParameters = AnnealingParameters()
    tabu: TabuParameters = TabuParameters()
    lns: LnsParameters = LnsParameters()

    def overridden(self, values: Mapping[str, Any]) -> "Parameters":
        """Return these parameters with a user's, which are named as in `annealing.hot`."""
        parts = self._asdict()
        check_names(values, [f"{part}.{name}" for part in parts for name in vars(parts[part])], "parameter")
        for full_name, value in values.items():
            part, name = full_name.split(".")
            kind = get_type_hints(type(parts[part]), include_extras=True)[name]
            parts[part] = replace(parts[part], **{name: checked_value(f"the parameter {full_name}", kind, value)})
        return Parameters(**parts)


def choose_parameters(shop: Shops, seconds: float, speed: Speed) -> Parameters:
    """Return the parameters for solving this shop in so many seconds, on a machine of this speed."""
    window = round(SearchParameters.window * min(2.5, max(1, shop.n_machines / 25)))  # each machine needs a few
    search = SearchParameters(window, table_entries=int(min(20e6, 0.12 * seconds / speed.seconds(0, 500))))
    is_large = search.is_large(shop)
    shares = Shares(
        bound=Shares.bound if shop.for_makespan else 0.35 if is_large else 0.05 if shop.has_calendar else Shares.bound,
        policy=Shares.policy * (_policy_seconds(shop, speed) < 0.35 * seconds),  # or later stages would wait for it
    )
    main_seconds = (0.15 if is_large else 0.72) * seconds  # about what the stages before the heuristic leave for it

    fixed, per_bucket = _pass_seconds(shop, WIDTH, speed)

    def heuristic(
        passes: int, share: float, copy_seconds: float = 0.03, least_passes: int = 70, **others: Any
    ) -> HeuristicParameters:
        """Size the buckets for so many passes, and give copies the time that a pass has left."""
        own = share * main_seconds
        spare = min(copy_seconds, max(fixed / 2, own / passes - fixed))
        return HeuristicParameters(
            buckets=_buckets_in(own / passes, shop, speed),
            most_buckets=_buckets_in(own / least_passes, shop, speed),
            buckets_in_copies=int(spare / per_bucket / (24 if shop.has_calendar else 6)),  # copies leave the cache
            **others,
        )

    if shop.for_makespan:  # the tabu search gains more
        usual = heuristic(
            700, 0.4, least_passes=150, most_per_operation=8, copies=24, weight_noise=0.2, last_overlap=0.04
        )
        shares = replace(shares, lagrangian_heuristic=0.36, dispatch=0.0)
    elif is_large:
        usual = heuristic(3000, 1.0, copy_seconds=0.004, least_passes=3000, least_per_operation=8)
        shares = replace(shares, lagrangian_heuristic=0.63)
    elif shop.changeover is not None:  # only the search sees all changeovers, so it gets more of the time
        usual = heuristic(900, 0.65, most_per_operation=8, copies=4, last_overlap=0.06)
        shares = replace(shares, lagrangian_heuristic=0.56, retiming=0.05)
    elif shop.has_gap_cost or shop.has_schedule_cost:  # likewise for these terms
        usual = heuristic(1000, 1.0, copy_seconds=0.004)
        shares = replace(shares, lagrangian_heuristic=0.5, retiming=0.05)
    else:
        usual = heuristic(1000, 1.0, copy_seconds=0.004)
        search = replace(search, multistart_gap=0.5 if shop.has_calendar else 0.33)  # its first schedules are poor
    return Parameters(
        shares=shares,
        search=search,
        multipliers=SubgradientParameters(buckets=_buckets_in(0.14 * seconds / 100, shop, speed)),
        bound=bound_parameters(shop, 0.85 * shares.bound * seconds, speed),
        heuristic=usual,
        multistart=heuristic(330, 0.7, most_per_operation=10, copies=48, weight_noise=0.35, last_overlap=0.055),
        tabu=TabuParameters(chains=max(6, min(16, 1200 // shop.n_operations))),
    )


def bound_parameters(shop: Shops, seconds: float, speed: Speed) -> SubgradientParameters:
    """Size an ascent that goes on from known multipliers: 40 passes or more, and then the exact pass for the bound."""
    preparation = 30 if shop.has_pauses else 2 if shop.has_calendar else 1  # what the calendar's tables multiply it by
    return SubgradientParameters(
        passes=600,
        first_step=0.02,
        last_step=0.003,
        buckets=_buckets_in(seconds / 40, shop, speed),
        bound_buckets=_buckets_in(seconds / 6 / preparation, shop, speed, shop.n_options),
    )


def reserved_seconds(shop: Shops, seconds: float, speed: Speed) -> float:
    """Return the time to keep back from a limit, for collecting the last plans and timing the best one exactly."""
    calls = 20 + 12 * shop.has_calendar + 24 * shop.has_pauses  # for each operation
    return min(seconds / 2, min(seconds, 1e9) * 0.015 + speed.seconds(calls * shop.n_operations))


def _policy_seconds(shop: Shops, speed: Speed) -> float:
    """Estimate a greedy pass of the shipped policy, which is a `FeaturePolicy`."""
    if needs_parallel_decoding(FeaturePolicy, shop):
        return speed.seconds(100 * shop.n_operations + 800_000 * (shop.n_jobs > MANY_JOBS or not shop.for_makespan))
    return speed.seconds(1200 * shop.n_operations + 40_000)


def _pass_seconds(shop: Shops, width: int, speed: Speed) -> tuple[float, float]:
    """Estimate `JobSubproblems.solve` with so many options: the seconds of its calls, and those of each bucket."""
    entries = shop.n_operations * (4 * min(width, shop.n_options) + 15) + 50 * shop.n_machines
    return speed.seconds(100 + 18 * shop.longest_job), speed.seconds(0, entries)


def _buckets_in(seconds: float, shop: Shops, speed: Speed, width: int = WIDTH) -> int:
    """Return the buckets that a pass of so many seconds can have. That is 0 if its calls alone take far too long."""
    fixed, per_bucket = _pass_seconds(shop, width, speed)
    in_memory = max(shop.n_operations * min(width, WIDTH), shop.longest_job * width) + shop.n_machines
    count = min(max(seconds - fixed, 2 * fixed) / per_bucket, MAX_ENTRIES / in_memory)
    return int(count) if fixed < 40 * seconds else 0
