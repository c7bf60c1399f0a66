"""Sending the test process's own log to a pipe, and blocking it."""

import logging
import os
from contextlib import contextmanager, redirect_stderr, suppress

from streamfilter.config.schema import LogConfig
from streamfilter.monitoring.logs import start_logging


def fill(descriptor):
    """Write to a pipe until it takes no more."""
    os.set_blocking(descriptor, False)
    with suppress(BlockingIOError):
        while True:
            os.write(descriptor, b"\n" * 4096)
    os.set_blocking(descriptor, True)


@contextmanager
def logging_to(descriptor, settings=None):
    """Log as a daemon does, and then put pytest's logging back."""
    root = logging.getLogger()
    levels = {each: each.level for each in (root, *map(logging.getLogger, ("streamfilter", "connectors")))}
    handlers, root.handlers = root.handlers, []
    try:
        with open(descriptor, "w", closefd=False) as stream, redirect_stderr(stream):
            start_logging(settings or LogConfig())
            yield
    finally:
        for handler in root.handlers:
            handler.flush()
            handler.close()
        root.handlers = handlers
        logging.captureWarnings(False)
        for logger, level in levels.items():
            logger.setLevel(level)
