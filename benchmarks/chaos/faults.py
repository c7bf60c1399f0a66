"""What befalls the daemon and its connections. Each fault comes with ticks in flight."""

import asyncio
import random
import signal

from benchmarks.chaos.market import RESET, encoded
from benchmarks.chaos.rig import QUEUE, TURNS_PER_STEP
from streamfilter.daemon.resets import reset_symbol
from tests.daemons import until
from tests.peers import Feed

_rng = random.Random(0)


async def feed_cut(rig):
    async def cut():
        rig.feed.cut()

    await _across_a_reconnection(rig, cut)


async def websocket_source_reloaded(rig):
    rig.websocket["stall_timeout"] = 3600 - rig.websocket["stall_timeout"]
    await _across_a_reconnection(rig, rig.reload)


async def _across_a_reconnection(rig, interrupt):
    """Like a venue, the feed then sends its latest ticks again."""
    before, old = await rig.send(), rig.feed.socket
    await rig.settle()
    step = rig.next_step()
    await rig.feed.send(*encoded(step.by_websocket))
    await asyncio.gather(interrupt(), rig.send_by_mqtt(encoded(step.by_mqtt)))
    await until(lambda: rig.feed.socket not in (old, None), "a new connection")
    await rig.feed.send(*encoded(before.by_websocket + step.by_websocket), *step.bad.values())


async def mqtt_source_reloaded(rig):
    """The sink is stalled meanwhile, so the old connection ends with ticks filtered and unacknowledged."""
    rig.session["keepalive"] = 90 - rig.session.get("keepalive", 30)
    rig.outbound.freeze()
    await asyncio.gather(rig.send(), rig.reload())
    rig.outbound.thaw()


async def source_added_and_removed(rig):
    async with Feed(ping_interval=None) as guest:
        await rig.reload(more_sources=[{"url": guest.url, "name": "guest"}])
        for _ in range(2):
            await rig.flow(TURNS_PER_STEP)
            rig.await_estimates(ticks := rig.market.from_a_wrong_market())
            await guest.send(ticks)
            await rig.is_printed(ticks[-1])
        await asyncio.gather(rig.send(), rig.reload())


async def bad_reload(rig):
    missing_file = {"url": str(rig.folder / "missing.csv")}
    await asyncio.gather(rig.send(), rig.reload("reloads_refused_total", more_sources=[missing_file]))


async def brokers_restarted(rig):
    await rig.send()
    for broker in rig.outbound, rig.inbound:
        broker.stop()
        broker.start()


async def sink_stalled_past_its_queue(rig):
    rig.outbound.freeze()
    await rig.flow(7 * TURNS_PER_STEP)
    rig.outbound.thaw()


async def burst(rig):
    await rig.send(4 * TURNS_PER_STEP)


async def huge_messages(rig):
    """One has twice as many ticks as a sink's queue holds, and one is over the limit."""
    step = rig.market.backlog(QUEUE // 5)
    rig.await_estimates(step.ticks)
    rig.expected["too_large"] += 1
    await rig.send_by_mqtt([b" " * 5 * 2**20, *encoded(step.by_mqtt)])


async def clock_stepped(rig):
    await rig.send()
    rig.daemon.process.send_signal(signal.SIGUSR2)
    rig.expected["clock_steps"] += 1
    await rig.flow(TURNS_PER_STEP)
    await rig.daemon.reaches("clock_steps_total", rig.expected["clock_steps"])


async def symbol_reset(rig):
    await asyncio.gather(rig.send(), asyncio.to_thread(reset_symbol, rig.state, f"S{RESET}"))


async def terminated_with_the_sink_down(rig):
    rig.outbound.stop()
    await rig.flow(3 * TURNS_PER_STEP)
    await rig.daemon.reaches("ticks_dropped_total", rig.expected["future"], reason="future")
    await rig.stop_daemon(signal.SIGTERM)
    rig.outbound.start()
    await rig.start_daemon()


async def killed(rig):
    """At any moment of a step. The ticks before it that no checkpoint has are forgotten for good."""
    await rig.flow(_rng.randrange(5) * TURNS_PER_STEP, is_for_a_kill=True)
    await rig.settle()
    step = rig.next_step(2 * TURNS_PER_STEP, is_for_a_kill=True)
    await asyncio.gather(rig.send_by_mqtt(encoded(step.by_mqtt)), rig.feed.send(*encoded(step.by_websocket)))
    await rig.is_printed(_rng.choice(step.ticks))
    await _kill_and_resend(rig, step.by_websocket)


async def killed_with_the_sink_stalled(rig):
    """A checkpoint holds some of the estimates that wait for the sink."""
    await rig.flow(TURNS_PER_STEP, is_for_a_kill=True)
    await rig.settle()
    rig.outbound.freeze()
    saved = await rig.flow(TURNS_PER_STEP, is_for_a_kill=True)
    await rig.daemon.reaches("checkpoints_total", (await rig.daemon.scrape())("checkpoints_total") + 1)
    unsaved = await rig.flow(TURNS_PER_STEP, is_for_a_kill=True)
    await _kill_and_resend(rig, saved.by_websocket + unsaved.by_websocket)


async def _kill_and_resend(rig, by_websocket):
    await rig.stop_daemon(signal.SIGKILL)
    rig.outbound.thaw()
    await rig.start_daemon(after_a_kill=True)
    await rig.feed.send(*encoded(by_websocket))
    await rig.flow(TURNS_PER_STEP)


LIVED_THROUGH = (
    *(feed_cut, brokers_restarted, sink_stalled_past_its_queue, burst, huge_messages, clock_stepped),
    *(symbol_reset, bad_reload, websocket_source_reloaded, mqtt_source_reloaded, source_added_and_removed),
)
KILLS = killed, killed_with_the_sink_stalled, killed
