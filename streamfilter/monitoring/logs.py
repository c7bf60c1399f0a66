"""Logs on standard error: plain or JSON, one line each, at a limited rate, and never making a tick wait."""

import io
import json
import logging
import os
import select
import sys
import threading
import time
from collections import deque
from dataclasses import dataclass
from datetime import UTC, datetime

from streamfilter.config.schema import LogConfig

BURST, PERIOD = 10, 60.0
"""Of lines of one kind, at most BURST are written in PERIOD seconds."""

_MOST_KINDS = 1000
_LINES_HELD = 1000
# At exit, the lines still held get this long, unless the output is full for `_BLOCKED_SECONDS`.
_FLUSH_SECONDS = 5.0
_BLOCKED_SECONDS = 0.2
_POLL_SECONDS = 0.002


@dataclass(slots=True)
class _Allowance:
    since: float
    written: int = 0
    held_back: int = 0


class RateLimit(logging.Filter):
    """Lines with the same template are of one kind. The next line written says how many were held back."""

    def __init__(self) -> None:
        super().__init__()
        self._kinds: dict[str, _Allowance] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        record.held_back = held_back = self.admit(
            str(record.msg), record.created, getattr(record, "held_back", 0)
        )
        return held_back is not None

    def admit(self, kind: str, now: float, held_back: int = 0) -> int | None:
        """Return None if this line is to be held back, or else how many were held back before it.

        If the line has passed another RateLimit already, `held_back` is what that one returned.
        """
        if len(self._kinds) > _MOST_KINDS:
            self._kinds.clear()
        allowance = self._kinds.get(kind) or self._kinds.setdefault(kind, _Allowance(now))
        if not 0 <= now - allowance.since < PERIOD:
            allowance.since, allowance.written = now, 0
        if allowance.written >= BURST:
            allowance.held_back += held_back + 1
            return None
        allowance.written += 1
        held_back, allowance.held_back = held_back + allowance.held_back, 0
        return held_back


class LineFormatter(logging.Formatter):
    def __init__(self, as_json: bool) -> None:
        super().__init__()
        self._as_json = as_json

    def format(self, record: logging.LogRecord) -> str:
        stamp = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
        level, message = record.levelname.lower(), record.getMessage()
        if held_back := getattr(record, "held_back", 0):
            message += f" ({held_back} more like this were not logged)"
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            entry = {"time": stamp, "level": level, "message": message}
            return json.dumps(entry | {"traceback": trace} if trace else entry)
        # A feed's text must not be able to forge a line or drive the terminal.
        message = "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in message)
        return f"{stamp} {level:<7} {message}" + (f"\n{trace}" if trace else "")


class LogWriter(logging.Handler):
    """A thread writes the lines. `lost` counts those that found the queue full, or whose write failed.

    It writes to the descriptor, since a thread that is stuck in `sys.stderr` holds a lock that Python
    needs in order to exit. For the same reason, `logging.handlers.QueueListener` will not do.
    """

    def __init__(self, descriptor: int) -> None:
        super().__init__()
        self._descriptor = descriptor
        self._overflowed = self._failed = self._reported = 0
        # A line stays here until it is written. None ends the thread.
        self._lines: deque[str | None] = deque()
        self._waiting = threading.Semaphore(0)
        threading.Thread(target=self._write_lines, name="log", daemon=True).start()

    @property
    def lost(self) -> int:
        return self._overflowed + self._failed

    def emit(self, record: logging.LogRecord) -> None:
        if len(self._lines) >= _LINES_HELD:
            self._overflowed += 1
            return
        try:
            self._put(self.format(record))
        except Exception:
            self.handleError(record)

    def flush(self) -> None:
        deadline = time.monotonic() + _FLUSH_SECONDS
        while self._lines and time.monotonic() < deadline and self._is_writable(_BLOCKED_SECONDS):
            time.sleep(_POLL_SECONDS)

    def close(self) -> None:
        self._put(None)
        super().close()

    def _put(self, line: str | None) -> None:
        self._lines.append(line)
        self._waiting.release()

    def _write_lines(self) -> None:
        while self._waiting.acquire() and (line := self._lines[0]) is not None:
            try:
                self._write(line)
                if len(self._lines) == 1 and self.lost > self._reported:
                    self._report_losses()
            except OSError:
                self._failed += 1
            self._lines.popleft()
        self._lines.clear()

    def _report_losses(self) -> None:
        lost = self.lost
        message = f"{lost - self._reported} log lines were lost, because standard error did not take them"
        self._write(self.format(logging.makeLogRecord({"levelname": "WARNING", "msg": message})))
        self._reported = lost

    def _write(self, line: str) -> None:
        data = f"{line}\n".encode(errors="backslashreplace")
        while data:
            try:
                data = data[os.write(self._descriptor, data) :]
            except BlockingIOError:  # Whoever shares the pipe may have made it non-blocking.
                self._is_writable(None)

    def _is_writable(self, timeout: float | None) -> bool:
        try:
            return bool(select.select([], [self._descriptor], [], timeout)[1])
        except OSError:
            return False


def start_logging(settings: LogConfig) -> None:
    """Call it again to change the settings."""
    root = logging.getLogger()
    handler = _running_writer() or _new_handler()
    handler.setFormatter(LineFormatter(as_json=settings.format == "json"))
    if handler not in root.handlers:
        logging.basicConfig(handlers=[handler], force=True)
    level = logging.getLevelNamesMapping()[settings.level.upper()]
    # Libraries are held to warnings, since their chatter can quote URLs and headers.
    root.setLevel(max(level, logging.WARNING))
    for package in "streamfilter", "connectors":
        logging.getLogger(package).setLevel(level)
    logging.captureWarnings(True)


def lines_lost() -> int:
    writer = _running_writer()
    return writer.lost if writer else 0


def _running_writer() -> LogWriter | None:
    return next((each for each in logging.getLogger().handlers if isinstance(each, LogWriter)), None)


def _new_handler() -> logging.Handler:
    handler: logging.Handler
    try:
        handler = LogWriter(sys.stderr.fileno())
    except (AttributeError, io.UnsupportedOperation):  # It is closed or in memory, and so cannot block.
        handler = logging.StreamHandler()
    handler.addFilter(RateLimit())
    return handler
