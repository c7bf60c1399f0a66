"""How a command that keeps a log ends on an error."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import typer

from streamfilter.cli.app import BAD_INPUT, FAILURE
from streamfilter.errors import StreamfilterError

log = logging.getLogger(__name__)


@contextmanager
def logged_errors() -> Iterator[None]:
    """Exit with the usual codes, but put the error in the log, so that it is in the log's format."""
    try:
        yield
    except (StreamfilterError, OSError) as error:
        log.error("%s", error)
        raise typer.Exit(BAD_INPUT if isinstance(error, StreamfilterError) else FAILURE) from None
    except Exception:
        log.exception("stopped by a bug in streamfilter")
        raise typer.Exit(FAILURE) from None
