"""A symbol's clock, which neither one wrong stamp nor a step of the machine's clock can upset.

A filter's clock never goes back, so a stamp far ahead would stop it until the true time caught up. Such a
leap looks just like a real pause when it arrives, and no tick may wait. So the tick is filtered as stamped,
and a copy of the filter from before it is kept. If the next tick comes back to the old time, the copy takes
the filter's place, and the leap leaves no trace.
"""

import math

from msgspec import Struct

from connectors.tick import Tick
from streamfilter.filter import Filter

SMALLEST_LEAP = 2.0
"""Seconds by which a stamp must outrun both the feed's clock and the machine's to be doubted."""

# The same for a stamp in the past, where only the feed's own clock speaks against it. Feeds are often out
# of order by a few seconds.
_SMALLEST_PAST_LEAP = 10.0
# After a step of the machine's clock, arrival times close the gap to it by this share of the time that
# passes. A velocity is off by the same share meanwhile.
_SLEW = 0.01


class Leap(Struct, gc=False):
    """A doubted stamp, `time`, with the timeline and the filter as they were before it.

    `filter` is None if there was no tick before. If `others_may_lag`, only the leap's own venue can refute
    it. `seconded` tells that a later stamp has agreed with the leap, which is then doubted only while the
    machine's clock denies it.
    """

    time: float
    tolerance: float
    time_before: float
    arrival_before: float
    filter: bytes | None
    others_may_lag: bool = False
    seconded: bool = False

    def is_denied_by_clock(self, now: float) -> bool:
        """Whether a feed that had kept to the machine's clock leapt far, to a time that is yet to come."""
        if self.filter is None or self.time_before - self.arrival_before > SMALLEST_LEAP:
            return False
        return self.time - self.time_before > _SMALLEST_PAST_LEAP and self.time - now > self.tolerance


class Timeline(Struct, gc=False):
    """`time` is the filter's clock. `ties` ticks have had that time, and the first came at `arrival`.

    `correction` is added to an arrival time that stands in for a stamp. It makes up for steps of the
    machine's clock. A timeline is `wary` once a leap has proved wrong.
    """

    time: float = -math.inf
    arrival: float = math.inf
    leap: Leap | None = None
    correction: float = 0.0
    wary: bool = False
    ties: int = 0

    def expected(self, arrival: float) -> float:
        """The stamp of a tick that arrives then, if the feed's clock keeps pace with the machine's."""
        return self.time + max(arrival - self.arrival, 0.0)

    def follow_clock_step(self, seconds: float) -> None:
        """The machine's clock was set forward by so much, or back if it is negative."""
        if self.time > -math.inf:
            self.arrival += seconds
            self.correction -= seconds
        if self.leap is not None:
            self.leap.arrival_before += seconds

    def refuted_leap(self, tick: Tick, arrival: float, venue_latest: float) -> Leap | None:
        """The open leap, if this tick shows that it was wrong. Only a venue that was in step can tell."""
        leap = self.leap
        if leap is None or (leap.others_may_lag and venue_latest < leap.time):
            return None
        time = arrival + self.correction if tick.undated else tick.time
        earliest = leap.time_before - _SMALLEST_PAST_LEAP
        comes_back = earliest < time < self.time - leap.tolerance and venue_latest > earliest
        return leap if comes_back and (not leap.seconded or time - arrival <= leap.tolerance) else None

    def rewind(self, leap: Leap) -> None:
        self.time, self.arrival, self.leap, self.wary = leap.time_before, leap.arrival_before, None, True

    def place(self, tick: Tick, arrival: float) -> float:
        """The time at which to filter a tick: its stamp, unless it has none or one known to be wrong."""
        time = tick.time
        if tick.undated:
            return self._steady(arrival)
        if abs(time - arrival) <= SMALLEST_LEAP and arrival >= self.time:
            self.correction = 0.0  # The feed confirms the machine's clock.
        elif self.wary and self.time - self.arrival <= SMALLEST_LEAP < time - arrival:
            return self._steady(arrival)  # It runs ahead of a clock that the feed has kept to.
        return time

    def doubt(self, tick: Tick, time: float, arrival: float, venue_latest: float, tracker: Filter) -> bool:
        """Settle the open leap by a tick placed at `time`. True if it is a new leap, which is now open."""
        if (leap := self.leap) is not None and time != leap.time and time >= self.time - leap.tolerance:
            leap.seconded = True
            if not leap.is_denied_by_clock(arrival):
                self.leap = None
        is_ahead = time - arrival > SMALLEST_LEAP
        tolerance = SMALLEST_LEAP if is_ahead else _SMALLEST_PAST_LEAP
        if self.leap is not None or time - self.expected(arrival) <= tolerance:
            return False
        is_present = abs(time - arrival) <= tolerance
        if is_present and not tracker.count:
            return False
        leap = self.mark(time, tracker, tolerance)
        # A venue that has just joined, or that leaps to the present, may well be the one that is right.
        leap.others_may_lag = not (tick.undated or is_ahead) and (is_present or venue_latest == -math.inf)
        return True

    def mark(self, time: float, tracker: Filter, tolerance: float) -> Leap:
        saved = tracker.to_bytes() if tracker.count else None
        self.leap = Leap(time, tolerance, self.time, self.arrival, saved)
        return self.leap

    def _steady(self, arrival: float) -> float:
        """The arrival time, as if the machine's clock had never stepped."""
        if arrival < self.arrival - SMALLEST_LEAP:
            # A step back that nobody reported, such as one between two runs.
            self.follow_clock_step(arrival - self.arrival)
        if correction := self.correction:
            left = abs(correction) - _SLEW * max(arrival - self.arrival, 0.0)
            has_caught_up = correction > 0.0 and arrival >= self.time
            self.correction = 0.0 if left <= 0.0 or has_caught_up else math.copysign(left, correction)
        return arrival + self.correction
