"""The log's rate limit, its format, and what happens when nobody reads it."""

import asyncio
import json
import logging
import os
import re
import time
from contextlib import suppress

import pytest

from connectors.drops import Drop, Reason
from streamfilter.config.schema import LogConfig
from streamfilter.monitoring import logs
from streamfilter.monitoring.logs import LogWriter
from streamfilter.monitoring.metrics import SourceCounts
from tests.brokers import free_port
from tests.daemons import PATIENCE, DaemonProcess, until
from tests.monitoring.pipes import fill, logging_to
from tests.peers import walk

log = logging.getLogger("streamfilter.test")


def record(template, *arguments, created=0.0):
    fields = {"msg": template, "args": arguments, "created": created, "levelname": "WARNING"}
    return logging.makeLogRecord(fields)


def plain(record):
    return logs.LineFormatter(as_json=False).format(record)


def test_a_flood_of_one_kind_is_cut_short_and_then_summed_up():
    limit = logs.RateLimit()
    assert sum(limit.filter(record("junk %d", number)) for number in range(100)) == logs.BURST
    assert limit.filter(record("something else"))
    later = record("junk %d", 100, created=logs.PERIOD)
    assert limit.filter(later)
    assert plain(later).endswith("junk 100 (90 more like this were not logged)")


def test_a_flood_of_drops_makes_few_records_and_is_summed_up(caplog, monkeypatch):
    source, drop, began = SourceCounts("feed"), Drop(Reason.NOT_JSON, "junk"), time.time()
    for _ in range(100):
        source.drop(drop)
    assert len(caplog.records) == logs.BURST
    monkeypatch.setattr(time, "time", lambda: began + 2 * logs.PERIOD)
    source.drop(drop)
    assert source.dropped[Reason.NOT_JSON] == 101
    assert logs.RateLimit().filter(caplog.records[-1])
    assert plain(caplog.records[-1]).endswith("(90 more like this were not logged)")


def test_a_feeds_text_cannot_forge_a_line():
    assert plain(record("said %s", "a\nb\x1b[2J")) == r"1970-01-01T00:00:00.000Z warning said a\nb\x1b[2J"


@pytest.fixture
def pipe():
    """The ends to read and to write."""
    ends = os.pipe()
    yield ends
    for end in ends:
        with suppress(OSError):
            os.close(end)


def test_the_level_and_the_format_change_while_running(pipe):
    with logging_to(pipe[1], LogConfig(level="warning")):
        log.info("unheard")
        log.warning("first")
        logs.start_logging(LogConfig(level="info", format="json"))
        log.info("second")
    first, second = os.read(pipe[0], 4096).decode().splitlines()
    assert first.endswith("warning first")
    assert json.loads(second)["message"] == "second"


@pytest.mark.parametrize("blocking", [True, False])
async def test_each_line_to_a_full_pipe_is_written_later_or_counted_as_lost(blocking, pipe):
    reading, writing = pipe
    fill(writing)
    os.set_blocking(writing, blocking)
    os.set_blocking(reading, False)
    writer, text = LogWriter(writing), bytearray()
    for number in range(1500):
        writer.handle(record("line %d", number))
    writer.flush()
    assert writer.lost == 500

    def read_all():
        with suppress(BlockingIOError):
            text.extend(os.read(reading, 2**20))
        return text.endswith(b"500 log lines were lost, because standard error did not take them\n")

    await until(read_all)
    writer.close()
    assert re.findall(rb"line (\d+)\n", text) == [b"%d" % number for number in range(1000)]


async def test_lines_to_a_pipe_with_no_reader_are_counted(pipe):
    os.close(pipe[0])
    writer = LogWriter(pipe[1])
    writer.handle(record("anyone?"))
    await until(lambda: writer.lost == 1)
    writer.close()


async def test_a_blocked_log_holds_up_neither_ticks_nor_health_nor_sigterm(feed, pipe, tmp_path):
    fill(pipe[1])
    address = f"127.0.0.1:{free_port()}"

    class Unlogged(DaemonProcess):
        url = f"http://{address}"

    daemon = await Unlogged(tmp_path).start("--source", feed.url, "--http", address, stderr=pipe[1])
    try:
        await feed.send("junk", walk(50))
        async with asyncio.timeout(PATIENCE):
            await daemon.reaches("ticks_filtered_total", 50)
            assert (await daemon.get("/healthz")).code == 200
        assert await daemon.stop() == 0
    finally:
        with suppress(ProcessLookupError):
            daemon.process.kill()
    assert len(daemon.output) == 50
