"""Both ends of `streamfilter reset`, which talk through files in the state directory.

The command writes the symbol to `reset-ID.asked`. The daemon renames that file to say what became of it.
So whoever may write in the directory may reset a symbol, and nobody else.
"""

import logging
import os
import secrets
import sqlite3
import time
from collections.abc import Awaitable, Callable
from contextlib import closing, suppress
from enum import StrEnum
from pathlib import Path

from streamfilter.daemon.store import FILE_NAME, DirectoryInUseError, Store
from streamfilter.errors import ConfigError
from streamfilter.pipeline.symbol_state import reset_saved

log = logging.getLogger(__name__)

POLL_SECONDS = 0.25
_PATIENCE_SECONDS = 60.0


class Stage(StrEnum):
    """The suffix of a request's file."""

    DRAFT = ".draft"
    ASKED = ".asked"
    TAKEN = ".taken"
    DONE = ".done"
    UNKNOWN = ".unknown"
    UNSAVED = ".unsaved"


async def serve_requests(directory: Path, reset: Callable[[str], Awaitable[Stage]]) -> None:
    """Answer the requests that are waiting now."""
    try:
        names = [name for name in os.listdir(directory) if name.endswith(Stage.ASKED)]  # noqa: PTH208 (faster)
        for name in names:
            # The command may withdraw its request at any moment.
            with suppress(FileNotFoundError):
                taken = (directory / name).rename((directory / name).with_suffix(Stage.TAKEN))
                answer = await reset(taken.read_text("utf-8", errors="replace"))
                taken.rename(taken.with_suffix(answer))
    except OSError as error:
        log.error("cannot take requests to reset a symbol from %s: %s", directory, error.strerror)


def reset_symbol(directory: Path, symbol: str) -> None:
    """Reset it in the daemon that has the directory, or in the saved state if none has."""
    if not (directory / FILE_NAME).exists():
        raise ConfigError(f"{directory} holds no saved state: give the daemon's state directory")
    if not symbol.isprintable():
        raise ConfigError(f"{symbol!r} is not a symbol: it holds an unprintable character")
    request = directory / f"reset-{secrets.token_hex(8)}"
    try:
        answer = _reset_saved(directory, symbol) or _ask_daemon(request, symbol)
    finally:
        for stage in Stage:
            request.with_suffix(stage).unlink(missing_ok=True)
    if answer is Stage.UNKNOWN:
        raise ConfigError(f"the state in {directory} has no symbol {symbol}: spell it as the estimates do")
    if answer is Stage.UNSAVED:
        raise OSError(f"{symbol} is reset, but the daemon could not save that yet: see its log")


def _reset_saved(directory: Path, symbol: str) -> Stage | None:
    """None if a daemon has the directory."""
    try:
        with closing(Store(directory)) as store:
            if store.set_aside:
                raise OSError(f"the state file is damaged: it is now {store.set_aside}")
            if (saved := store.load(symbol)) is None:
                return Stage.UNKNOWN
            store.save([(symbol, reset_saved(symbol, saved))], dict.fromkeys(store.unsent()), {})
    except DirectoryInUseError:
        return None
    except sqlite3.Error as error:
        raise OSError(f"cannot change the state in {directory}: {error}") from None
    return Stage.DONE


def _ask_daemon(request: Path, symbol: str) -> Stage:
    draft = request.with_suffix(Stage.DRAFT)
    draft.write_text(symbol, "utf-8")
    draft.chmod(0o644)  # The daemon may run as another user.
    draft.rename(request.with_suffix(Stage.ASKED))
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        time.sleep(POLL_SECONDS / 5)
        for answer in Stage.DONE, Stage.UNKNOWN, Stage.UNSAVED:
            if request.with_suffix(answer).exists():
                return answer
        # The daemon may have stopped meanwhile.
        if outcome := _reset_saved(request.parent, symbol):
            return outcome
    raise OSError(f"the daemon that uses {request.parent} gave no answer in {_PATIENCE_SECONDS:g} s")
