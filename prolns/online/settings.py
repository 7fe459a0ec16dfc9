"""The settings of `--simulate`, of `--suite online` and of `train.py --online`. This module loads no torch."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from prolns.support.settings import Amount, Count, Settings, Share

Spread = Annotated[Amount, Field(le=3)]
Positive = Annotated[Amount, Field(ge=1e-3)]
Uptime = Annotated[Amount, Field(ge=1)]


@dataclass(frozen=True)
class SimulationSettings(Settings):
    """Uncertain times and arriving jobs."""

    simulate: Annotated[Count, Field(ge=2, le=100_000)] | None = None
    """Play the shop so many times: by its plan, by a dispatching rule, and by the online policy."""
    spread: Spread = 0.3
    """With --simulate, the standard deviation of the logarithm of true minutes, whose mean is the file's."""
    breakdowns: tuple[Positive, Amount] | None = None
    """With --simulate, the mean minutes between a machine's breakdowns, and of a repair.

    Without it, 60 and 2 typical operations, and no breakdowns if the spread is 0.
    """
    streams: Annotated[Count, Field(ge=2, le=30)] = 10
    """With --suite online, the streams of jobs for each row."""
    stream_jobs: Annotated[Count, Field(ge=10, le=2500)] = 800
    """With --suite online, the scored jobs of a stream in the standard job shop. The other shops have 40% as many."""


@dataclass(frozen=True)
class StreamSettings(Settings):
    """The streams of jobs of --online. Each stream draws its own value between the two ends of a range."""

    stream_length: Annotated[Count, Field(ge=16, le=10**6)] = 2400
    """The operations in an episode."""
    load: tuple[Positive, Positive] = (0.75, 1.0)
    """The range of the busiest machine's utilisation."""
    burst: Amount = 2.5
    """Up to so many jobs for each machine arrive at the start, so that short streams see long queues too."""
    due_factor: tuple[Amount, Amount] = (1.3, 4.5)
    """The range of the factor by which a job's own work gives the time until it is due."""
    spread: tuple[Spread, Spread] = (0.1, 0.5)
    """The range of the standard deviation of the logarithm of true minutes."""
    uptime: tuple[Uptime, Uptime] = (40.0, 100.0)
    """The range of the mean time between a machine's breakdowns, in typical operations."""
    repair_time: tuple[Amount, Amount] = (1.0, 3.0)
    """The range of the mean time of a repair, in typical operations. With 0, no machine fails."""
    certain_share: Share = 0.35
    """The share of the streams whose times are exact and whose machines never fail."""
