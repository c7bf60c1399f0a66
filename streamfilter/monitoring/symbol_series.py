"""The Prometheus series of single symbols and their venues, with a bound on how many there are."""

import time
from collections.abc import Iterator

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric

from streamfilter.inference.estimate import Estimate
from streamfilter.monitoring.symbol_view import SymbolView, SymbolViews, VenueView, venues_of
from streamfilter.monitoring.time_slices import TimeSlices

# An alert must tell of an outvoted venue even if its symbol has no series. This many such venues get one.
_MOST_OTHERS_OUTVOTED = 100

_TREND_SIGNS = {"up": 1, "flat": 0, "down": -1}
_ESTIMATE_FIELDS = {
    "observed": "The price of the last tick.",
    "price": "The filtered price.",
    "price_lo": "The low end of the price's band.",
    "price_hi": "The high end of the price's band.",
    "velocity": "The velocity, in price units per second.",
    "velocity_lo": "The low end of the velocity's band.",
    "velocity_hi": "The high end of the velocity's band.",
    "volatility": "The standard deviation of the price's move over one second, in price units.",
}
# The name after "streamfilter_venue_", the field of `VenueView`, and the help.
_VENUE_FIELDS = [
    ("offset", "offset", "How far the venue's prices lie above the filtered price."),
    ("weight", "weight", "The venue's share in the filtered price."),
    ("age_seconds", "age", "Time since the venue's last tick of the symbol."),
    ("outvoted", "outvoted", "1 while the venue has drifted off or frozen, and counts for nothing."),
]


class SymbolSeries:
    """A copy of the symbols' figures, which any thread may then turn into metric families."""

    def __init__(self) -> None:
        self._symbols: list[tuple[str, Estimate, float, int]] = []
        self._venues: list[tuple[str, VenueView]] = []
        self._others_outvoted: list[tuple[str, VenueView]] = []

    async def read(self, symbols: SymbolViews, most_symbols: int) -> None:
        """Only the first `most_symbols` that have an estimate get series."""
        slices = TimeSlices()
        for state in list(symbols.values()):
            if state.estimate:
                self._read_symbol(state, state.estimate, has_series=len(self._symbols) < most_symbols)
                await slices.pause_if_due()

    def families(self) -> Iterator[Metric]:
        yield from self._symbol_families()
        for name, field, about in _VENUE_FIELDS:
            family = GaugeMetricFamily(f"streamfilter_venue_{name}", about, labels=["symbol", "venue"])
            others = self._others_outvoted[:_MOST_OTHERS_OUTVOTED] if name == "outvoted" else []
            for symbol, venue in self._venues + others:
                family.add_metric([symbol, venue.venue], getattr(venue, field))
            yield family

    def _read_symbol(self, state: SymbolView, estimate: Estimate, *, has_series: bool) -> None:
        now = time.time()
        venues = [(state.symbol, venue) for venue in venues_of(state, now)]
        if has_series:
            self._symbols.append((state.symbol, estimate, now - state.arrival, state.strays))
            self._venues += venues
        else:
            self._others_outvoted += [(symbol, venue) for symbol, venue in venues if venue.outvoted]

    def _symbol_families(self) -> Iterator[Metric]:
        for field, about in _ESTIMATE_FIELDS.items():
            family = _gauge(field, about)
            for symbol, estimate, _, _ in self._symbols:
                if (value := getattr(estimate, field)) is not None:
                    family.add_metric([symbol], value)
            yield family
        trends = _gauge("trend", "1 for up, -1 for down, and 0 for flat.")
        ages = _gauge("age_seconds", "Time since the symbol's last tick.")
        strays = CounterMetricFamily(
            "streamfilter_symbol_strays",
            "The symbol's ticks that were judged to be bad prints.",
            labels=["symbol"],
        )
        for symbol, estimate, age, stray_count in self._symbols:
            trends.add_metric([symbol], _TREND_SIGNS[estimate.trend])
            ages.add_metric([symbol], age)
            strays.add_metric([symbol], stray_count)
        yield from (trends, ages, strays)


def _gauge(name: str, about: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"streamfilter_symbol_{name}", about, labels=["symbol"])
