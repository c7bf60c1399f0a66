import asyncio
import time
from types import SimpleNamespace

from streamfilter.monitoring import metrics
from streamfilter.monitoring.metrics import Metrics, RecentPeak
from tests.daemons import until


def test_a_peak_lasts_between_thirty_and_sixty_seconds(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(metrics, "time", SimpleNamespace(monotonic=lambda: clock.now))
    for seen_at in 3000.0, 3029.0:
        for goes_on in False, True:
            peak, clock.now = RecentPeak(), seen_at
            peak.observe(7.0)
            for later, is_held in (29.9, True), (60.0, False):
                clock.now = seen_at + later
                if goes_on:
                    peak.observe(1.0)
                assert (peak.value == 7.0) == is_held


async def test_the_backlog_is_a_busy_spell_and_not_a_steady_feed():
    counts, observed = Metrics(0.95), []
    counts.backlog = SimpleNamespace(observe=observed.append)
    source = counts.add_source("feed")
    watching = asyncio.create_task(metrics.watch_backlog(counts))

    async def receive_until_probed(pause):
        """Returns how many turns of the loop the probe stayed for, up to 1,000."""
        observed.clear()
        while not observed:
            source.received += 1
            await asyncio.sleep(pause)
        for _ in range(1000 if pause == 0 else 10):
            source.received += 1
            await asyncio.sleep(pause)
        return len(observed)

    assert await receive_until_probed(0.01) < 200
    assert await receive_until_probed(0) >= 1000
    time.sleep(0.8)  # The loop stalls.
    await until(lambda: max(observed) >= 0.5)
    watching.cancel()
