"""One symbol's pipeline, fed by hand, with arrival times of the test's choosing."""

from connectors.tick import Tick
from streamfilter.config.schema import FilterConfig, Limits
from streamfilter.monitoring.metrics import Metrics
from streamfilter.pipeline.filters import FilterFactory
from streamfilter.pipeline.processor import Processor

NOW = 1_800_000_000.0
PAST = 1_700_000_000.0


class Fed:
    """With `restarting`, the state is saved and restored before every tick."""

    def __init__(self, sources=("feed",), restarting=False, model=None, **limits):
        self.metrics = Metrics(0.95)
        self.sources = {name: self.metrics.add_source(name) for name in sources}
        self.processor = Processor(FilterFactory(FilterConfig(model=model)), Limits(**limits), self.metrics)
        self.processor.configure(self.processor.filters, sources)
        self.state = self.processor.new_state("A")
        self._restarting = restarting

    def reload(self, sources="XY", **settings):
        self.processor.configure(FilterFactory(FilterConfig(**settings)), sources)

    def restart(self):
        self.state = self.processor.restore_state("A", self.state.to_bytes())

    def take(self, time, price=100.0, *, arrival=NOW, source="feed", **more):
        """The estimate, or None for a drop. A whole number as `id` is one of a series that counts up."""
        if self._restarting:
            self.restart()
        if isinstance(more.get("id"), int):
            more["follows"] = more["id"] - 1
        tick = Tick("A", arrival if time is None else time, price, undated=time is None, **more)
        return self.processor.take(self.state, tick, arrival, self.sources[source])

    @property
    def dropped(self):
        found = [pair for source in self.sources.values() for pair in source.dropped.items()]
        return {reason.value: count for reason, count in found if count}

    @property
    def missed(self):
        return sum(source.missed for source in self.sources.values())


def tape_of_venues(count, symbol="A"):
    """Trades of three venues whose clocks differ. They come in twos, with the same time and price."""
    return [
        {
            "symbol": symbol,
            "venue": "XYZ"[n // 2 % 3],
            "id": n,
            "time": PAST + n // 2 * 0.3 - n // 2 % 3,
            "price": 100 + n // 2 % 5 / 100,
        }
        for n in range(count)
    ]
