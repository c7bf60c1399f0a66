"""Fixtures for a Kafka broker, its topics, and workers."""

import signal
from contextlib import ExitStack, suppress

import pytest

from tests.daemons import until

pytest.register_assert_rewrite("tests.kafka.cluster")

from tests.kafka.cluster import InProcessWorker, Tansu, Topics, WorkerProcess  # noqa: E402


@pytest.fixture
def tansu(tmp_path):
    with Tansu(tmp_path / "tansu") as broker:
        yield broker


@pytest.fixture
def new_topics(tansu):
    """Call it with the arguments of `Topics`, less the address."""
    with ExitStack() as made:
        yield lambda **options: made.enter_context(Topics(tansu.address, **options))


@pytest.fixture
def topics(new_topics):
    return new_topics()


@pytest.fixture
async def start_worker(tansu):
    """`await start_worker(config)` gives an InProcessWorker, which may not be ready yet."""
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
