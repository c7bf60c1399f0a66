"""A log handler that never makes its caller wait, even if standard error is a pipe that nobody reads."""

import logging
import os
import select
import threading
import time
from collections import deque

_LINES_HELD = 1000
# At exit, the lines still held get this long, unless the output is full for `_BLOCKED_SECONDS`.
_FLUSH_SECONDS = 5.0
_BLOCKED_SECONDS = 0.2
_POLL_SECONDS = 0.002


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
