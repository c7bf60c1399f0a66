"""The state directory: a lock, and one SQLite file in which each checkpoint is one transaction."""

import fcntl
import os
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing
from pathlib import Path

from streamfilter.errors import NewerFormatError

FILE_NAME = "state.sqlite"
_VERSION = 1
# A symbol's state spans several pages of the usual size, and each page written costs system calls.
_PAGE_BYTES = 65_536
_LOG_BYTES, _CACHE_BYTES = 4 * 2**20, 2 * 2**20
_SCHEMA = f"""
    BEGIN;
    CREATE TABLE symbols (symbol TEXT PRIMARY KEY, state BLOB NOT NULL);
    CREATE TABLE unsent (sink TEXT NOT NULL, symbol TEXT NOT NULL, message BLOB NOT NULL);
    CREATE TABLE damaged (symbol TEXT NOT NULL, state BLOB NOT NULL);
    PRAGMA user_version = {_VERSION};
    COMMIT;
"""
_SYMBOLS = "SELECT symbol, CAST(state AS BLOB) FROM symbols"

Unsent = Mapping[str, Iterable[tuple[str, bytes]] | None]
"""The symbols and messages that wait for each sink there is. None keeps those that are saved for it."""


class DirectoryInUseError(OSError):
    """A running daemon holds the lock."""


class _DamagedFileError(Exception):
    pass


class Store:
    """With no directory, a temporary file that holds expired symbols until the process ends.

    `stage` and `save` may run in another thread. The loop reads by its own connection, so it never waits.
    `set_aside` is where a damaged file was moved on opening, if one was.
    """

    def __init__(self, directory: Path | None) -> None:
        self.directory = directory
        self.set_aside: Path | None = None
        with ExitStack() as resources:
            if directory is None:
                self._writer = self._reader = sqlite3.connect("", check_same_thread=False)
                self._writer.executescript(_SCHEMA)
            else:
                resources.callback(os.close, _lock(directory))
                self._writer, self._reader = self._open(directory / FILE_NAME)
            resources.callback(self._writer.close)
            resources.callback(self._reader.close)
            self.close = resources.pop_all().close

    def load(self, symbol: str) -> bytes | None:
        query = "SELECT CAST(state AS BLOB) FROM symbols WHERE symbol = ?"
        rows = self._reader.execute(query, (symbol,)).fetchall()
        return rows[0][0] if rows else None

    def symbols(self) -> Iterator[tuple[str, bytes]]:
        return self._reader.execute(_SYMBOLS)

    def unsent(self) -> dict[str, list[tuple[str, bytes]]]:
        """Each sink's symbols and messages, oldest first."""
        by_sink: dict[str, list[tuple[str, bytes]]] = {}
        for sink, symbol, message in self._reader.execute(
            "SELECT sink, symbol, message FROM unsent ORDER BY rowid"
        ):
            by_sink.setdefault(sink, []).append((symbol, message))
        return by_sink

    def stage(self, states: Iterable[tuple[str, bytes]]) -> None:
        """Write states that count only once `save` succeeds. On sqlite3.Error all that is staged is gone."""
        try:
            self._writer.executemany(
                "INSERT INTO symbols VALUES (?, ?) ON CONFLICT (symbol) DO UPDATE SET state = excluded.state",
                states,
            )
        except sqlite3.Error:
            self._writer.rollback()
            raise

    def save(
        self,
        states: Iterable[tuple[str, bytes]],
        unsent: Unsent,
        damaged: Mapping[str, bytes],
    ) -> None:
        """All this and what is staged, or none and sqlite3.Error."""
        with self._writer as database:
            database.executemany("INSERT INTO damaged VALUES (?, ?)", damaged.items())
            database.executemany(
                "DELETE FROM symbols WHERE symbol = ? AND CAST(state AS BLOB) = ?", damaged.items()
            )
            self.stage(states)
            kept = [sink for sink, messages in unsent.items() if messages is None]
            database.execute(f"DELETE FROM unsent WHERE sink NOT IN ({','.join('?' * len(kept))})", kept)
            rows = ((sink, *row) for sink, messages in unsent.items() for row in messages or ())
            database.executemany("INSERT INTO unsent VALUES (?, ?, ?)", rows)

    def _open(self, path: Path) -> tuple[sqlite3.Connection, sqlite3.Connection]:
        try:
            try:
                return _connect(path)
            except _DamagedFileError:
                self.set_aside = path.with_name(f"{path.name}.damaged-{time.time_ns()}")
                for suffix in "-wal", "-shm", "":
                    if Path(f"{path}{suffix}").exists():
                        Path(f"{path}{suffix}").rename(f"{self.set_aside}{suffix}")
                return _connect(path)
        except sqlite3.Error as error:
            raise OSError(f"cannot open {path}: {error}; check its permissions and the free space") from None


def read_symbols(directory: Path) -> Iterator[tuple[str, bytes]]:
    """Each saved symbol, read with no lock and no change to any file. Raises sqlite3.Error or OSError."""
    path = directory.absolute() / FILE_NAME
    if not path.exists():
        return
    # Even a read-only connection would create the write-ahead log, unless it is told that none is needed.
    mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
    with closing(sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True)) as database:
        _check_version(database, path)
        yield from database.execute(_SYMBOLS)


def _check_version(database: sqlite3.Connection, path: Path) -> int:
    version: int = database.execute("PRAGMA user_version").fetchone()[0]
    if version > _VERSION:
        raise NewerFormatError(f"a later release of streamfilter wrote {path}: upgrade")
    return version


def _lock(directory: Path) -> int:
    """The kernel frees the lock when the process ends, however it ends."""
    directory.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(directory / "lock", os.O_RDWR | os.O_CREAT, 0o600)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise DirectoryInUseError(
            f"another daemon is using the state directory {directory}: stop it, or give this one its own"
        ) from None
    return descriptor


def _connect(path: Path) -> tuple[sqlite3.Connection, sqlite3.Connection]:
    """A connection to write with, and one to read with."""
    if path.exists() and path.stat().st_size == 0:
        raise _DamagedFileError
    try:
        return _checked_connection(path, "NORMAL"), sqlite3.connect(path)
    except sqlite3.OperationalError:
        # Two connections share an index file, which a full disk has no room for. A single one needs none.
        only = _checked_connection(path, "EXCLUSIVE")
        return only, only


def _checked_connection(path: Path, locking: str) -> sqlite3.Connection:
    with ExitStack() as on_failure:
        database = on_failure.enter_context(closing(sqlite3.connect(path, check_same_thread=False)))
        try:
            database.execute(f"PRAGMA locking_mode = {locking}")
            version = _check_version(database, path)
            if database.execute("PRAGMA quick_check(1)").fetchall() != [("ok",)]:
                raise _DamagedFileError
        except (sqlite3.DatabaseError, UnicodeDecodeError) as error:
            if isinstance(error, sqlite3.OperationalError) and error.sqlite_errorcode != sqlite3.SQLITE_ERROR:
                raise
            raise _DamagedFileError from error
        if version == 0:
            database.execute(f"PRAGMA page_size = {_PAGE_BYTES}")
            database.executescript(_SCHEMA)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = FULL")
        (page_bytes,) = database.execute("PRAGMA page_size").fetchone()
        database.execute(f"PRAGMA wal_autocheckpoint = {_LOG_BYTES // page_bytes}")
        # SQLite counts its cache in pages of the size that it first assumed, which would make it 32 MB.
        database.execute(f"PRAGMA cache_size = {_CACHE_BYTES // page_bytes}")
        on_failure.pop_all()
    return database
