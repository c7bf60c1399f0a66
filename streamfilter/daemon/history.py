"""Filter tick files into the symbols' states before the sources start, and publish nothing."""

import asyncio
import logging
import time
from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from connectors.drops import Drop, Reason
from connectors.tick import Tick
from streamfilter.config.schema import Config, HistoryFiles
from streamfilter.config.wiring import symbol_of_file, ticks_of
from streamfilter.daemon.symbols import Symbols, Take
from streamfilter.errors import ConfigError, FileFormatError
from streamfilter.monitoring.metrics import Metrics, SourceCounts
from streamfilter.pipeline.filters import FilterFactory
from streamfilter.pipeline.processor import Processor
from streamfilter.service import systemd

if TYPE_CHECKING:
    from streamfilter.files.chunks import Chunk

log = logging.getLogger(__name__)

_SOURCE = "history"
_PROGRESS_SECONDS = 10.0
# HTTP gets a turn of the loop after so many.
_TICKS_PER_TURN = 1000


class _Counts(SourceCounts):
    def drop(self, drop: Drop) -> None:
        """A tick that the saved state has had is no cause for a warning."""
        if drop.reason is not Reason.LATE:
            super().drop(drop)


def check_history(history: Sequence[HistoryFiles]) -> None:
    """Read the start of each file. Raises ConfigError."""
    try:
        for chunks in _open(history, checking=True).values():
            with closing(chunks):
                next(chunks)
    except FileFormatError as error:
        raise ConfigError(f"state.history: {error}") from None
    except OSError as error:
        raise ConfigError(f"state.history: {error.filename}: {error.strerror}") from None


async def filter_history(config: Config, filters: FilterFactory, symbols: Symbols) -> None:
    """Each tick counts as having arrived at its own time, so yesterday's last price does not look fresh."""
    from streamfilter.files.merge import merged

    # These ticks are in no sink's account, so they are counted apart.
    metrics, counts = Metrics(config.filter.level), _Counts(_SOURCE)
    take = Processor(filters, config.limits, metrics).take_from_file
    chunks = merged({**_open(config.state.history, checking=False)})
    batches = (ticks_of(chunk, config.limits) for chunk in chunks)
    reporting = asyncio.create_task(_report_progress(counts))
    try:
        while (batch := await asyncio.to_thread(next, batches, None)) is not None:
            await _filter(batch, take, symbols, counts)
    finally:
        reporting.cancel()
    skipped = counts.received - metrics.filtered
    log.info("history: filtered %d ticks, and skipped %d", metrics.filtered, skipped)


async def _filter(batch: list[Tick | Drop], take: Take, symbols: Symbols, counts: SourceCounts) -> None:
    now = time.time()
    for tick in batch:
        counts.received += 1
        if isinstance(tick, Drop):
            counts.drop(tick)
        elif state := symbols.states.get(tick.symbol):
            take(state, tick, min(tick.time, now), counts)
        else:
            symbols.take_absent(take, tick, min(tick.time, now), counts)
        if counts.received % _TICKS_PER_TURN == 0:
            await asyncio.sleep(0)


async def _report_progress(counts: SourceCounts) -> None:
    while True:
        await asyncio.sleep(_PROGRESS_SECONDS)
        log.info("history: %s", f"{counts.received} ticks so far" if counts.received else "reading the files")
        # Or else systemd would give up on a start that takes this long.
        systemd.notify(f"EXTEND_TIMEOUT_USEC={round(3e6 * _PROGRESS_SECONDS)}")


def _open(history: Sequence[HistoryFiles], *, checking: bool) -> dict[str, Generator["Chunk"]]:
    """Each file's chunks, all with symbols."""
    if not history:
        return {}
    # Only a daemon with a history pays for importing these.
    import numpy as np

    from streamfilter.files.merge import find_files
    from streamfilter.files.reader import read_chunks

    def read(path: Path, files: HistoryFiles) -> Generator["Chunk"]:
        if not path.is_file():
            raise FileFormatError(f"{path} is not a regular file, and each start and reload reads it anew")
        symbol = files.symbol or symbol_of_file(path)
        for number, chunk in enumerate(read_chunks(path, files.read, log.debug if checking else log.info)):
            if "symbol" not in chunk:
                if checking and number == 0 and not files.symbol:
                    log.warning("%s names no symbol, so it is taken as the history of %s", path, symbol)
                chunk["symbol"] = np.full(len(chunk["time"]), symbol, dtype=object)
            yield chunk

    return {str(path): read(path, files) for files in history for path in find_files([files.path])}
