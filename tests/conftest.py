"""Fixtures for brokers, feeds and daemons."""

import signal
from contextlib import ExitStack
from itertools import count

import pytest

from tests.brokers import MOSQUITTO, Mosquitto, Nats

pytest.register_assert_rewrite("tests.daemons")

from tests.daemons import DaemonProcess, InProcessDaemon  # noqa: E402


@pytest.fixture
def nats(tmp_path):
    with Nats(tmp_path / "nats") as broker:
        yield broker


@pytest.fixture
def start_mosquitto(tmp_path):
    """Call it with the arguments of `Mosquitto`, less the folder."""
    if MOSQUITTO is None:
        pytest.skip("mosquitto is not installed")
    folders = (tmp_path / f"mosquitto{number}" for number in count())
    with ExitStack() as brokers:
        yield lambda *args, **kwargs: brokers.enter_context(Mosquitto(next(folders), *args, **kwargs))


@pytest.fixture
def mosquitto(start_mosquitto):
    return start_mosquitto()


@pytest.fixture(params=["nats", "mosquitto"])
def broker(request):
    """Runs a test against each broker."""
    return request.getfixturevalue(request.param)


@pytest.fixture
async def feed():
    from tests.peers import Feed

    async with Feed() as server:
        yield server


@pytest.fixture
async def daemon_process(tmp_path):
    """`await daemon_process(*arguments, config=None, ready=True)` gives a DaemonProcess."""
    started = []

    async def start(*arguments, ready=True, **options):
        started.append(await DaemonProcess(tmp_path / f"daemon{len(started)}").start(*arguments, **options))
        return await started[-1].ready() if ready else started[-1]

    yield start
    for daemon in started:
        await daemon.stop(signal.SIGKILL)


@pytest.fixture
async def start_daemon():
    """`await start_daemon(source, sink, ready=True, **tables)` gives an InProcessDaemon.

    A source or a sink is a URL, a table, or a list of those. The default sink is standard output.
    """
    started = []

    def tables(given):
        each = given if isinstance(given, list) else [given]
        return [one if isinstance(one, dict) else {"url": str(one)} for one in each]

    async def start(source, sink="-", *, ready=True, stay=False, limits=None, **rest):
        limits = {"flush": 2.0} | (limits or {})
        config = {"source": tables(source), "sink": tables(sink), "limits": limits, **rest}
        started.append(InProcessDaemon(config, stay))
        return await started[-1].ready() if ready else started[-1]

    yield start
    for daemon in started:
        if not daemon.task.done():
            await daemon.stop()
