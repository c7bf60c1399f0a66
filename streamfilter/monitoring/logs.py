"""Logs on standard error: plain or JSON, one line each, at a limited rate."""

import io
import json
import logging
import sys
from dataclasses import dataclass
from datetime import UTC, datetime

from streamfilter.config.schema import LogConfig
from streamfilter.monitoring.log_writer import LogWriter

BURST, PERIOD = 10, 60.0
"""Of lines of one kind, at most BURST are written in PERIOD seconds."""

_MOST_KINDS = 1000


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
        time = datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds")[:-6] + "Z"
        level, message = record.levelname.lower(), record.getMessage()
        if held_back := getattr(record, "held_back", 0):
            message += f" ({held_back} more like this were not logged)"
        trace = self.formatException(record.exc_info) if record.exc_info else None
        if self._as_json:
            entry = {"time": time, "level": level, "message": message}
            return json.dumps(entry | {"traceback": trace} if trace else entry)
        # A feed's text must not be able to forge a line or drive the terminal.
        message = "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in message)
        return f"{time} {level:<7} {message}" + (f"\n{trace}" if trace else "")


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
