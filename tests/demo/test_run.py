"""`streamfilter demo` as a process, in a process group and a temporary folder of its own."""

import asyncio
import importlib.metadata
import os
import pty
import re
import shlex
import signal
import socket
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from streamfilter.demo.broker import find_broker, running_broker
from streamfilter.demo.market import INSTRUMENTS
from streamfilter.errors import StreamfilterError
from tests.daemons import PATIENCE, Watched, until

ROOT = Path(__file__).parents[2]
# The command, with the default address moved to one that the test holds.
WITH_DEFAULT = (
    "import sys; from streamfilter.monitoring import access; from streamfilter.cli.app import main; "
    "access.DEFAULT_LISTEN = sys.argv.pop(1); main()"
)


class Demo(Watched):
    def __init__(self, folder):
        self.temporary = folder / "a temporary folder"
        self.temporary.mkdir()
        self._output = folder / "output"

    async def start(self, *arguments, stdout=None):
        with self._output.open("wb") as output:
            self.process = await asyncio.create_subprocess_exec(
                sys.executable,
                *(arguments or ("-m", "streamfilter", "demo", "--http", "127.0.0.1:0")),
                stdout=stdout or output,
                stderr=output,
                cwd=ROOT,
                env=os.environ | {"TMPDIR": str(self.temporary), "TERM": "xterm", "COLUMNS": "80"},
                start_new_session=True,
            )

    @property
    def output(self):
        return self._output.read_text()

    async def prints(self, pattern):
        def found():
            assert self.process.returncode is None, self.output
            return re.search(pattern, self.output)

        return await until(found, pattern)

    async def ends_leaving_nothing(self):
        code = await asyncio.wait_for(self.process.wait(), PATIENCE)
        with pytest.raises(ProcessLookupError):
            os.killpg(self.process.pid, 0)
        assert not list(self.temporary.iterdir())
        assert "Traceback" not in self.output
        return code


@pytest.fixture
async def demo(tmp_path):
    demo = Demo(tmp_path)
    yield demo
    with suppress(ProcessLookupError):
        os.killpg(demo.process.pid, signal.SIGKILL)
    await demo.process.wait()


@pytest.fixture
def busy_address():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        yield f"127.0.0.1:{taken.getsockname()[1]}"


async def test_its_directions_work_beside_a_busy_port_and_ctrl_c_stops_it(demo, busy_address):
    await demo.start("-c", WITH_DEFAULT, busy_address, "demo")
    demo.url = (await demo.prints(r"Live page +(\S+)/\n"))[1]
    assert busy_address not in demo.url
    assert "<title>streamfilter" in (await demo.get("/")).text
    assert f"{demo.url}/metrics" in demo.output
    await demo.prints(r"SIM-EURUSD +\d+ +[\d.]+ +[\d.]+ \+/-[\d.]+ +[-+][\d.]+ \+/-[\d.]+ +1 (flat|up|down)")
    assert "warming" not in demo.output
    scrape = await demo.reaches("sink_published_total", 2000)
    assert (scrape("symbols"), scrape("ticks_dropped_total")) == (len(INSTRUMENTS), 0)

    command = shlex.split((await demo.prints(r"Subscribe +(.+)\n"))[1])
    subscriber = await asyncio.create_subprocess_exec(*command, cwd=ROOT, stdout=asyncio.subprocess.PIPE)
    try:
        await asyncio.wait_for(subscriber.stdout.readuntil(b"] moving "), PATIENCE)
    finally:
        subscriber.kill()
        await subscriber.wait()

    os.killpg(demo.process.pid, signal.SIGINT)
    assert await demo.ends_leaving_nothing() == 0
    assert demo.output.endswith("Stopped.\n")


async def test_a_terminal_gets_a_table_and_sigterm_stops_it(demo):
    terminal, its_end = pty.openpty()
    screen = bytearray()
    loop = asyncio.get_running_loop()
    loop.add_reader(terminal, lambda: screen.extend(os.read(terminal, 65536)))
    try:
        await demo.start(stdout=its_end)
        await until(lambda: all(re.search(rf"{each.symbol} .*\+/-".encode(), screen) for each in INSTRUMENTS))
        demo.process.terminate()
        assert await demo.ends_leaving_nothing() == 0
        await until(lambda: b"\x1b[?25h" in screen, "the cursor to come back")
    finally:
        loop.remove_reader(terminal)
        os.close(terminal)
        os.close(its_end)
    assert demo.output == ""


async def test_a_chosen_port_that_is_busy_is_an_error(demo, busy_address):
    await demo.start("-m", "streamfilter", "demo", "--http", busy_address)
    assert await demo.ends_leaving_nothing() == 1
    assert f"cannot listen on {busy_address}" in demo.output


def test_a_missing_broker_names_the_extra(monkeypatch):
    monkeypatch.setattr(sys, "path", [])
    assert not list(importlib.metadata.distributions())
    with pytest.raises(StreamfilterError, match=r"`demo` extra: pip install"):
        find_broker()


async def test_a_broker_that_fails_is_quoted(tmp_path):
    program = tmp_path / "broker"
    program.write_text("#!/bin/sh\necho 'no room' >&2\n")
    program.chmod(0o755)
    with pytest.raises(OSError, match=r"did not start.*\nno room"):
        async with running_broker(program):
            pass
