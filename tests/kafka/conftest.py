"""Fixtures for a Kafka broker, its topics, and workers."""

import json
import signal
from contextlib import ExitStack, suppress

import pytest

from streamfilter.kafka.health import Health
from tests.daemons import until

pytest.register_assert_rewrite("tests.kafka.topics")

from tests.kafka.apache import Cluster  # noqa: E402
from tests.kafka.topics import Topics  # noqa: E402
from tests.kafka.workers import InProcessWorker, WorkerProcess  # noqa: E402


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """One broker, which the tests share. A test that uses it must be marked `kafka`."""
    with Cluster(tmp_path_factory.mktemp("kafka")) as shared:
        yield shared


@pytest.fixture
def new_topics(cluster):
    """Call it with the arguments of `Topics`, less the cluster."""
    with ExitStack() as made:
        yield lambda **options: made.enter_context(Topics(cluster, **options))


@pytest.fixture
def topics(new_topics):
    return new_topics()


@pytest.fixture
async def start_worker(new_topics):
    """`await start_worker(config)` gives an InProcessWorker, which may not be ready yet.

    It depends on `new_topics` so that the workers stop before their topics are deleted.
    """
    started = []

    async def start(config):
        started.append(worker := InProcessWorker(config))
        await until(lambda: worker.url or worker.task.done(), "the HTTP server")
        return worker

    yield start
    for worker in started:
        if not worker.task.done():
            with suppress(OSError):
                await worker.stop()


@pytest.fixture
def strand(monkeypatch):
    """Clients so far then report as a stranded one does: no broker but a coordinator's stand-in."""
    real, reporting, stranded = Health._on_statistics, set(), set()

    def report(health, text):
        statistics = json.loads(text)
        reporting.add(health)
        if health in stranded:
            statistics["brokers"] = {"GroupCoordinator": {"source": "logical", "state": "TRY_CONNECT"}}
        real(health, json.dumps(statistics))

    monkeypatch.setattr(Health, "_on_statistics", report)
    monkeypatch.setattr("streamfilter.kafka.health._REPORT_MILLISECONDS", 100)
    return lambda: stranded.update(reporting)


@pytest.fixture
def run_worker(start_worker):
    """`await run_worker(config)` is for a worker that must fail, and raises its error."""

    async def run(config):
        await (await start_worker(config)).wait()

    return run


@pytest.fixture
async def worker_process(tmp_path):
    """`await worker_process(*arguments, config=None)` gives a WorkerProcess, which may not be ready yet."""
    started = []

    async def start(*arguments, **options):
        started.append(WorkerProcess(tmp_path / f"worker{len(started)}"))
        return await started[-1].start(*arguments, **options)

    yield start
    for worker in started:
        await worker.stop(signal.SIGKILL)
