"""Workers and forwarders under test: in a child process, or on the test's own loop."""

import asyncio
import os

from streamfilter.config.kafka import to_forwarder_config, to_worker_config
from streamfilter.config.loading import Document
from streamfilter.kafka.forwarder import Forwarder
from streamfilter.kafka.worker import Worker
from tests.daemons import DaemonProcess, InProcessDaemon, Scrape


class _Unpaused:
    async def scrape(self):
        """The engine's thread runs on during a scrape, so the accounts balance only at rest."""
        return Scrape((await self.get("/metrics")).text)


class WorkerProcess(_Unpaused, DaemonProcess):
    COMMAND = "kafka"

    async def start(self, *arguments, **options):
        # A killed worker leaves its temporary state behind.
        return await super().start(*arguments, env=os.environ | {"TMPDIR": str(self._folder)}, **options)


class InProcessWorker(_Unpaused, InProcessDaemon):
    def __init__(self, config):
        self.config = config
        self.daemon = Worker(to_worker_config(config), lambda: to_worker_config(self.config))
        self.task = asyncio.create_task(self.daemon.run())


class ForwarderProcess(DaemonProcess):
    COMMAND = "forward"


class InProcessForwarder(InProcessDaemon):
    def __init__(self, config):
        self.config = config

        def read_config():
            return to_forwarder_config(Document(self.config))

        self.daemon = Forwarder(read_config(), read_config)
        self.task = asyncio.create_task(self.daemon.run())
