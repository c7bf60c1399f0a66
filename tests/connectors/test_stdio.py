"""Standard input and output, on real pipes."""

import asyncio
import os
import select

from connectors.messages.limits import MessageLimits
from connectors.messages.parser import Parser
from connectors.stdio import StdinSource, StdoutSink
from tests.connectors.listening import Heard, Sent, listening
from tests.daemons import until


async def test_a_line_longer_than_a_ready_pipe_takes_is_finished_later_and_never_blocks(monkeypatch):
    monkeypatch.setattr(select, "PIPE_BUF", 512)
    reading, writing = os.pipe()
    # A write that would block raises instead.
    os.set_blocking(writing, False)
    sizes, write = [], os.write
    monkeypatch.setattr(os, "write", lambda fd, data: sizes.append(len(data)) or write(fd, data))
    sink, lines = StdoutSink("stdout", writing), [b"a" * 600, b"b" * 200_000]
    with os.fdopen(reading, "rb") as pipe:
        async with listening(sink, Sent()) as sender:
            await until(lambda: sender.connected)
            assert [sink.send("A", line, 0.0) for line in [*lines, b"c"]] == [True, True, False]
            read = asyncio.create_task(asyncio.to_thread(pipe.read))
        os.close(writing)
        assert (await read).splitlines(keepends=True) == [line + b"\n" for line in lines]
    assert max(sizes) == 512


async def test_a_successor_finishes_the_line_that_was_begun():
    reading, writing = os.pipe()
    old, new = (StdinSource("stdin", Parser(), MessageLimits(), reading) for _ in range(2))
    os.write(writing, b'{"symbol": "A", "price": 1.5}\n{"symbol": "A", "pri')
    async with listening(old) as before:
        await until(lambda: before.ticks)
    os.write(writing, b'ce": 2.5}\n')
    os.close(writing)
    new.succeed(old)
    await new.run(after := Heard())
    os.close(reading)
    assert (before.prices, after.prices, after.drops) == ([1.5], [2.5], [])
