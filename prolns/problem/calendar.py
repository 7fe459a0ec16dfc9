"""This module models what changes with time in a shop: machine downtime, and the grid's carbon intensity.

Downtime may repeat for ever, so `OpenHours` answers its questions by arithmetic on the periods, and spells out only the
spans that a question touches. It is plain Python and exact; `tensor_calendar` holds the tensor forms.
"""

import math
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Annotated

from pydantic import Field

from prolns.problem.validation import Time, Validated
from prolns.support.errors import InputError
from prolns.support.settings import Amount

DAY = 1440  # minutes
WEEK = 7 * DAY
MAX_SPANS = 100_000  # of one machine, with its repeats spelled out
CYCLE_SPANS = 2000  # periods with no short common multiple are taken to have shown all their gaps after so many
TOLERANCE = 1e-6  # minutes by which a schedule may break a rule
SLACK = 1e-7  # minutes by which rounding may push an operation into downtime

Span = tuple[float, float]


@dataclass(frozen=True)
class Downtime(Validated):
    """Minutes in which a machine cannot work. `every` repeats the span for ever."""

    start: Time
    end: Time
    every: Amount | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.end < self.start:
            raise InputError(f"ends at {self.end:g}, before it starts at {self.start:g}")
        if self.every is not None and self.every <= self.end - self.start:
            raise InputError(f"is at least as long as its period of {self.every:g} minutes, so it never ends")


@dataclass(frozen=True)
class Grid(Validated):
    """kg of CO2 per kWh from minute 0, constant within a step. Past its end, its mean holds."""

    step_minutes: Annotated[Amount, Field(ge=1e-6)]
    intensity: Annotated[tuple[Amount, ...], Field(min_length=1)]

    @cached_property
    def mean(self) -> float:
        return math.fsum(self.intensity) / len(self.intensity)

    @property
    def end(self) -> float:
        return self.step_minutes * len(self.intensity)

    @cached_property
    def _sums(self) -> list[float]:
        return [0.0, *accumulate(self.intensity)]

    @cached_property
    def steps(self) -> tuple[float, ...]:
        """The intensity in each step. A last step, of the mean, never ends."""
        return *self.intensity, self.mean

    def _step_at(self, time: float) -> int:
        return min(max(0, int(time // self.step_minutes)), len(self.intensity))

    def at(self, time: float) -> float:
        """Return the intensity at this moment. One that rounding has put just before a step is in that step."""
        return self.steps[self._step_at(time + TOLERANCE)]

    def integral(self, start: float, end: float) -> float:
        """Integrate the intensity over these minutes."""

        def until(time: float) -> float:
            step = self._step_at(time)
            return self._sums[step] * self.step_minutes + self.steps[step] * (time - step * self.step_minutes)

        return (end - start) * self.mean if start >= self.end else max(0.0, until(end) - until(start))


class OpenHours:
    """The times at which one machine can work."""

    def __init__(self, downtime: Sequence[Downtime]):
        spans = [span for span in downtime if span.end > span.start]
        self.once = merged((span.start, span.end) for span in spans if span.every is None)
        self.repeats = [(span.start, span.end, span.every) for span in spans if span.every is not None]
        self.once_ends = [end for _, end in self.once]
        self.settled = max((span.end for span in spans), default=0.0)  # from here on there are only repeats
        self.density = sum(1 / every for _, _, every in self.repeats)  # spans a minute
        self.cycle = 0.0  # minutes after which the pattern of all repeats comes again
        self.longest = math.inf  # the longest open stretch between the repeats
        self.share = 1.0  # of the time that the repeats leave open
        if self.repeats:
            periods = [every for _, _, every in self.repeats]
            if max(periods) * self.density > MAX_SPANS:
                raise InputError(f"its downtime repeats so densely that it passes the limit of {MAX_SPANS:,} spans")
            self.cycle = min(_common_multiple(periods), max(*periods, CYCLE_SPANS / self.density))
            stretches = gaps(self.spans(self.settled, self.settled + 2 * self.cycle))[1:-1]
            self.longest = max((closes - opens for opens, closes in stretches), default=0)
            self.share = length(stretches) / (2 * self.cycle)

    def spans(self, begin: float, until: float) -> list[Span]:
        """Return the downtime that touches these minutes: sorted, merged, and with its repeats spelled out."""
        spans = self.once[bisect_right(self.once_ends, begin) : bisect_right(self.once, (until, math.inf))]
        for start, end, every in self.repeats:
            turns = range(max(0, math.floor((begin - end) / every) + 1), math.floor((until - start) / every) + 1)
            spans += [(start + turn * every, end + turn * every) for turn in turns]
        return merged(spans)

    def windows(self, time: float, slack: float = SLACK) -> Iterator[Span]:
        """Yield the open stretches from `time` on. The last one may never end."""
        for _ in range(len(self.once) + MAX_SPANS):
            just_after = time + slack + 1e-15 * abs(time)
            index = bisect_right(self.once_ends, just_after)
            upcoming = self.once[index : index + 1]  # the next single span, and the next turn of each repeat
            for start, end, every in self.repeats:
                shift = every * max(0, math.floor((just_after - end) / every) + 1)
                upcoming.append((start + shift, end + shift))
            closes, opens = min(upcoming, default=(math.inf, math.inf))
            if closes > just_after:
                yield time, closes
            if opens == math.inf or (time > self.settled and not self.longest):
                return
            time = opens

    def earliest(self, ready: float, minutes: float, slack: float = SLACK) -> float:
        """Return the first start from `ready` on that overlaps no downtime; infinity if there is none."""
        if minutes <= slack:  # an instant overlaps nothing
            return ready
        for opens, closes in self.windows(ready, slack):
            if opens + minutes <= closes + slack + 1e-15 * abs(opens):
                return opens
            if opens > self.settled and minutes > self.longest + slack:
                break
        return math.inf

    def worked(self, start: float, minutes: float) -> list[Span]:
        """Return the open stretches from `start` on that add up to `minutes`; none if it is never open so long."""
        stretches: list[Span] = []
        for opens, closes in self.windows(start):
            if opens + minutes <= closes + SLACK + 1e-15 * abs(opens):
                return [*stretches, (opens, opens + minutes)]
            stretches.append((opens, closes))
            minutes -= closes - opens
        return []

    def open_spans(self, start: float, end: float) -> list[Span]:
        """Return the open stretches within these minutes. Downtime with too many repeats to list is left out."""
        return gaps(self.spans(start, end) if (end - start) * self.density < 10 * MAX_SPANS else [], start, end)

    def open_minutes(self, start: float, end: float) -> float:
        return length(self.open_spans(start, end))

    def last_open(self, earliest: float, until: float, minutes: float) -> Span:
        """Return the latest span by `until` that holds so many open minutes, or as many as there are."""
        spans = self.open_spans(earliest, until) if minutes else []
        start = until
        for opens, closes in reversed(spans):
            if minutes > SLACK:
                start = max(opens, closes - minutes)
                minutes -= closes - start
        return start, spans[-1][1] if spans else until


def length(spans: Iterable[Span]) -> float:
    return math.fsum(end - start for start, end in spans)


def merged(spans: Iterable[Span]) -> list[Span]:
    joined: list[Span] = []
    for start, end in sorted(spans):
        if joined and start <= joined[-1][1]:
            joined[-1] = joined[-1][0], max(end, joined[-1][1])
        else:
            joined.append((start, end))
    return joined


def gaps(spans: Iterable[Span], start: float = -math.inf, end: float = math.inf) -> list[Span]:
    """Return what the spans leave free from `start` to `end`. Each of them must touch those minutes."""
    between = pairwise([(start, start), *merged(spans), (end, end)])
    return [(opens, closes) for (_, opens), (closes, _) in between if opens < closes - SLACK]


def closed_outside(shifts: Sequence[tuple[float, float, float]]) -> list[Downtime]:
    """Return the downtime that leaves open just these (start, end, every). Each repeat must divide the longest."""
    cycle = max(every for _, _, every in shifts)
    open_spans = []
    for start, end, every in shifts:
        turns = 3 * int(cycle / every)  # each way, as a shift may reach into the next cycle
        starts = (start % every + turn * every for turn in range(-turns, turns))
        open_spans += [(first, first + end - start) for first in starts]
    return [Downtime(closes, opens, cycle) for closes, opens in gaps(open_spans) if 0 < opens <= cycle]


def reopened(downtime: Sequence[Downtime], overtime: Sequence[Span]) -> list[Downtime]:
    """Cut overtime out of downtime. The repeats are spelled out until the last overtime, and go on after it."""
    hours = OpenHours(downtime)
    until = max(end for _, end in overtime)
    if until * hours.density > MAX_SPANS:
        raise InputError(f"overtime so far from minute 0 passes the limit of {MAX_SPANS:,} spans of downtime")
    open_spans = [*gaps(hours.once + hours.spans(0, until)), *overtime]
    closed = [Downtime(*span) for span in gaps(open_spans)]
    for start, end, every in hours.repeats:
        shift = every * max(0, (until - start) // every + 1)
        closed.append(Downtime(start + shift, end + shift, every))
    return closed


def _common_multiple(periods: list[float]) -> float:
    numerators, denominators = zip(*(Fraction(str(period)).as_integer_ratio() for period in periods), strict=True)
    return float(min(Fraction(math.lcm(*numerators), math.gcd(*denominators)), Fraction(10**18)))
