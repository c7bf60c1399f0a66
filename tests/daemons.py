"""Daemons under test: in a child process, or on the test's own loop. Both are watched over real HTTP."""

import asyncio
import inspect
import json
import re
import signal
import sys
import time
from typing import NamedTuple

from prometheus_client.parser import text_string_to_metric_families

PATIENCE = 180
"""Seconds. Only a failing test waits so long, or one that meets the first compilation on a busy machine."""


async def until(condition, what="the condition"):
    """Poll a function, plain or async, and return its first true value."""
    deadline, pause = time.monotonic() + PATIENCE, 0.005
    while True:
        value = condition()
        if value := await value if inspect.isawaitable(value) else value:
            return value
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        await asyncio.sleep(pause := min(1.3 * pause, 0.1))


def to_toml(document):
    """TOML for nested dicts, lists, text, paths and numbers."""

    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{json.dumps(key)} = {value(inner)}" for key, inner in item.items()) + "}"
        if isinstance(item, list):
            return "[" + ", ".join(map(value, item)) + "]"
        return repr(item) if isinstance(item, float) else json.dumps(item, default=str, ensure_ascii=False)

    return "".join(f"{json.dumps(key)} = {value(item)}\n" for key, item in document.items())


async def command(*words):
    """Run `streamfilter WORDS`, and return its exit code, its output and its errors."""
    pipe = asyncio.subprocess.PIPE
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", "streamfilter", *map(str, words), stdout=pipe, stderr=pipe
    )
    output, errors = await process.communicate()
    return process.returncode, output.decode(), errors.decode()


async def filtered_file(path):
    """The rows that `streamfilter filter` gives for a file, as a daemon's messages."""
    output = path.with_name(f"{path.name}.estimates.jsonl")
    code, _, errors = await command("filter", path, "-o", output)
    assert code == 0, errors
    return [json.loads(line) for line in output.read_text().splitlines()]


def printed(capfd):
    """The messages that daemons on the test's loop have written to standard output since the last call."""
    return [json.loads(line) for line in capfd.readouterr().out.splitlines()]


class Load:
    """Sends `ticks` through `send` a few at a time, for as long as the `async with` block lasts.

    Afterwards `sent` has those that went.
    """

    def __init__(self, send, ticks):
        self.sent = []
        self._send, self._ticks, self._is_over = send, ticks, False

    async def goes_on(self, count=50):
        """Wait until so many more ticks have been sent."""
        wanted = len(self.sent) + count
        await until(lambda: len(self.sent) >= wanted or (self._task.done() and self._task.result()))

    async def _run(self):
        for start in range(0, len(self._ticks), 5):
            await self._send(*self._ticks[start : start + 5])
            self.sent += self._ticks[start : start + 5]
            await asyncio.sleep(0.01)
            if self._is_over:
                return
        raise AssertionError("the load ran out of ticks")

    async def __aenter__(self):
        self._task = asyncio.create_task(self._run())
        await self.goes_on()
        return self

    async def __aexit__(self, failure, *_):
        if failure is None:
            await self.goes_on()
        self._is_over = True
        await self._task


class Answer(NamedTuple):
    code: int
    headers: dict
    text: str


class Scrape:
    """`scrape("ticks_dropped_total", reason="late")` sums the matching samples. The prefix is optional."""

    def __init__(self, text):
        self.text = text
        self.samples = [
            sample for family in text_string_to_metric_families(text) for sample in family.samples
        ]

    def values(self, name, **labels):
        """A source has no samples until the kernels are warm."""
        names = name, f"streamfilter_{name}"
        return [s.value for s in self.samples if s.name in names and labels.items() <= s.labels.items()]

    def __call__(self, name, **labels):
        found = self.values(name, **labels)
        assert found, f"no sample of {name} {labels}"
        return sum(found)

    def assert_balanced(self):
        filtered = self("ticks_filtered_total")
        assert sum(self.values("ticks_received_total")) == filtered + sum(self.values("ticks_dropped_total"))
        for sink in {sample.labels["sink"] for sample in self.samples if "sink" in sample.labels}:
            made = filtered + sum(self(f"sink_{kind}_total", sink=sink) for kind in ("restored", "stale"))
            fates = "published_total", "superseded_total", "skipped_total", "failed_total", "queued"
            assert made == sum(self(f"sink_{fate}", sink=sink) for fate in fates)


class Watched:
    """`url` is the daemon's HTTP server."""

    url = None

    @property
    def stream_url(self):
        return self.url.replace("http", "ws", 1) + "/stream"

    async def get(self, path, headers=None, method="GET"):
        address = self.url.removeprefix("http://")
        reader, writer = await asyncio.open_connection(*address.split(":"))
        lines = "".join(
            f"{name}: {value}\r\n" for name, value in {"Host": address, **(headers or {})}.items()
        )
        writer.write(f"{method} {path} HTTP/1.1\r\n{lines}\r\n".encode())
        head, _, body = (await reader.read()).decode().partition("\r\n\r\n")
        writer.close()
        first, *rest = head.split("\r\n")
        return Answer(int(first.split()[1]), dict(line.split(": ", 1) for line in rest), body)

    async def scrape(self):
        """Every scrape is also a check that the accounts balance."""
        scrape = Scrape((await self.get("/metrics")).text)
        scrape.assert_balanced()
        return scrape

    async def status(self):
        return json.loads((await self.get("/status")).text)

    async def reaches(self, name, least, **labels):
        """Wait until a metric is at least so much, and return that scrape."""

        async def scrape_if_reached():
            scrape = await self.scrape()
            found = scrape.values(name, **labels)
            return found and sum(found) >= least and scrape

        return await until(scrape_if_reached, f"{name} {labels} to reach {least}")

    async def ready(self, wanted=True):
        async def is_so():
            self.assert_running()
            return self.url and ((await self.get("/readyz")).code == 200) == wanted

        await until(is_so, f"readiness to be {wanted}")
        return self


class DaemonProcess(Watched):
    """`streamfilter run ARGUMENTS` on a free HTTP port. Its output and its log go to files in `folder`."""

    COMMAND = "run"

    def __init__(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder

    async def start(self, *arguments, config=None, **options):
        """`config` is a dict in the shape of the TOML file. `options` go to the subprocess."""
        if config is not None:
            (self._folder / "daemon.toml").write_text(to_toml(config))
            arguments = (self._folder / "daemon.toml", *arguments)
        command = [
            sys.executable,
            "-m",
            "streamfilter",
            self.COMMAND,
            "--http",
            "127.0.0.1:0",
            *map(str, arguments),
        ]
        with (self._folder / "stdout").open("wb") as stdout, (self._folder / "stderr").open("wb") as stderr:
            streams = {"stdin": asyncio.subprocess.PIPE, "stdout": stdout, "stderr": stderr}
            self.process = await asyncio.create_subprocess_exec(*command, **streams | options)
        return self

    @property
    def url(self):
        found = re.search(r"metrics at (http://[\d.:]+)", self.log)
        return found and found[1]

    @property
    def log(self):
        return (self._folder / "stderr").read_text()

    @property
    def output(self):
        """The messages on standard output so far."""
        return [json.loads(line) for line in (self._folder / "stdout").read_bytes().split(b"\n")[:-1]]

    def assert_running(self):
        assert self.process.returncode is None, self.log

    async def wait(self):
        return await asyncio.wait_for(self.process.wait(), PATIENCE)

    async def stop(self, how=signal.SIGTERM):
        """Return the exit code."""
        if self.process.returncode is None:
            self.process.send_signal(how)
        return await self.wait()


class InProcessDaemon(Watched):
    """Starts in milliseconds. Its log is in pytest's `caplog`, and its standard output in `capfd`.

    `config` is a dict in the shape of the TOML file.
    """

    def __init__(self, config, stay=False):
        from streamfilter.config.loading import to_config
        from streamfilter.daemon.service import Daemon

        def read_config():
            return to_config(self.config | {"http": {"listen": "127.0.0.1:0"} | self.config.get("http", {})})

        self.config = config
        self.daemon = Daemon(read_config(), read_config, stay=stay)
        self.task = asyncio.create_task(self.daemon.run())

    async def reload(self, **tables):
        """Replace these tables of the config and reload it. Returns why it was refused, or None."""
        metrics = self.daemon.metrics
        before = metrics.reloads + metrics.reloads_refused
        self.config = self.config | tables
        self.daemon.reload()
        await until(lambda: self.assert_running() or metrics.reloads + metrics.reloads_refused > before)
        return metrics.reload_problem

    @property
    def url(self):
        return self.daemon.url

    def assert_running(self):
        assert not self.task.done(), self.task.result()

    async def wait(self):
        await asyncio.wait_for(asyncio.shield(self.task), PATIENCE)

    async def stop(self):
        self.daemon.stop()
        await self.wait()
