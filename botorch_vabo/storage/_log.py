"""An append-only log of events, in memory or in one SQLite file.

Each event is JSON text with a SHA-256 checksum chained to the one before, and a second table names
the last event, so a changed, missing or reordered event is found. A connection lasts for one
operation: nothing stays open between calls, and a moved or replaced file is noticed.
"""

import hashlib
import os
import sqlite3
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from botorch_vabo import _system
from botorch_vabo._errors import StorageError
from botorch_vabo.storage._migrations import FORMAT_VERSION
from botorch_vabo.storage._run_lock import file_lock, is_locked, thread_lock

APPLICATION_ID = b"VABO"
LOCK_TIMEOUT = 600.0  # seconds; another process holds the lock while it chooses a trial
_LOCK_TURN = 0.1  # seconds that SQLite waits at a time, and so the longest that Ctrl-C does

_SCHEMA = f"""
PRAGMA application_id = {int.from_bytes(APPLICATION_ID, "big")};
CREATE TABLE events (number INTEGER PRIMARY KEY, body TEXT NOT NULL, checksum TEXT NOT NULL);
CREATE TABLE head (number INTEGER NOT NULL, checksum TEXT NOT NULL);
INSERT INTO head VALUES (0, '');
"""


class UncertainWrite(StorageError):
    """A write failed so late that it may be in the file, and the file cannot be read to tell."""


class Cursor(NamedTuple):
    """How far a reader has come: the number and the checksum of its last event."""

    number: int = 0
    checksum: str = ""

    def after(self, body: str) -> "Cursor":
        digest = hashlib.sha256((self.checksum + body).encode()).hexdigest()
        return Cursor(self.number + 1, digest)


@dataclass(frozen=True)
class Transaction:
    """The events that the reader had not seen, and the way to add one if it came to write."""

    events: list[str]
    end: Cursor
    append: Callable[[str], Cursor]


class MemoryLog:
    path = None
    has_unrecorded_move = False

    def __init__(self, *events: str) -> None:
        self._events = list(events)
        self._lock, self._driver = threading.RLock(), threading.Lock()

    def driving(self) -> AbstractContextManager[None]:
        return thread_lock(self._driver)

    def mark_unrecorded_move(self, moved: bool = True) -> None:
        self.has_unrecorded_move = moved

    def __reduce__(self) -> tuple[Any, ...]:
        return MemoryLog, tuple(self._events)

    @contextmanager
    def transaction(self, since: Cursor, *, write: bool) -> Iterator[Transaction]:
        with self._lock:
            end = Cursor(len(self._events))
            yield Transaction(self._events[since.number :], end, self._append)

    def _append(self, body: str) -> Cursor:
        self._events.append(body)
        return Cursor(len(self._events))


class FileLog:
    def __init__(
        self, path: str | os.PathLike[str], warn: Callable[[Warning], object] = warnings.warn
    ) -> None:
        self.path, self._warn = Path(path).expanduser().resolve(), warn

    def driving(self) -> AbstractContextManager[None]:
        """Raises `AlreadyRunningError` if someone else is. The study need not be stored yet."""
        return file_lock(self.path)

    @property
    def is_driven(self) -> bool:
        return is_locked(self.path)

    @property
    def has_unrecorded_move(self) -> bool:
        return self._marker.exists()

    def mark_unrecorded_move(self, moved: bool = True) -> None:
        """By an empty file, for which even a full disk mostly has room."""
        if moved:
            self._marker.touch()
        else:
            self._marker.unlink(missing_ok=True)
        with suppress(OSError):
            _system.sync_folder(self.path.parent)

    @property
    def _marker(self) -> Path:
        return Path(f"{self.path}-moved")

    def create(self, first_event: str) -> None:
        """Make the file appear whole or not at all, and never in the place of another."""
        self._require_vacant()
        draft = self.path.with_name(f".vabo-{uuid.uuid4().hex}.tmp")
        try:
            with _explained(self.path, True), closing(_connect(draft, "rwc")) as connection:
                connection.executescript(f"PRAGMA journal_mode = OFF; BEGIN; {_SCHEMA}")
                _append(connection, Cursor(), first_event)
                connection.execute("COMMIT")
            self._publish(draft)
        finally:
            if draft.exists():
                draft.unlink()

    @contextmanager
    def transaction(self, since: Cursor, *, write: bool) -> Iterator[Transaction]:
        """While a writing transaction is open no other can be. It commits if nothing is raised."""
        with _lock_of(self.path), _explained(self.path, write):
            self._check_header()
            with closing(_patiently(lambda: self._begin(write))) as connection:
                events, end = self._read(connection, since)
                written: list[Cursor] = []

                def append(body: str) -> Cursor:
                    written.append(_append(connection, end, body))
                    return written[-1]

                yield Transaction(events, end, append)
                if written:
                    self._commit(connection, written[-1])

    def _commit(self, connection: sqlite3.Connection, written: Cursor) -> None:
        try:
            _patiently(lambda: connection.execute("COMMIT"))
        except sqlite3.Error as error:
            # The event is in once the journal is deleted, and syncing the folder comes after.
            connection.close()
            if not self._holds(written, error):
                raise
            self._warn(_not_synced(self.path, error))

    def _holds(self, cursor: Cursor, cause: sqlite3.Error) -> bool:
        try:
            with closing(_patiently(lambda: self._begin(False))) as connection:
                return _has_event(connection, cursor)
        except sqlite3.Error:
            raise UncertainWrite(
                f"Cannot use {self.path}: {cause}. This call may or may not have been recorded. "
                "Remove the cause, and look at the study before you repeat it."
            ) from cause

    def _require_vacant(self) -> None:
        if self.path.exists():
            raise FileExistsError(
                f"{self.path} already exists, and is never overwritten. Resume a study with "
                f"Study.load({str(self.path)!r}), or choose another file."
            )
        if not self.path.parent.is_dir():
            raise FileNotFoundError(f"There is no folder {self.path.parent} to store the study in.")
        for suffix in ("-journal", "-wal", "-moved"):
            if (leftover := Path(f"{self.path}{suffix}")).exists():
                raise FileExistsError(
                    f"{leftover} belongs to an earlier file of this name. Move it along with that "
                    "file, delete it, or choose another name."
                )

    def _publish(self, draft: Path) -> None:
        with _lock_of(self.path):
            try:
                os.link(draft, self.path)
            except OSError:
                # Another process came first, or the file system has no hard links.
                self._require_vacant()
                self.path.touch(exist_ok=False)
                draft.replace(self.path)
        try:
            _system.sync_folder(self.path.parent)
        except OSError as error:
            self._warn(_not_synced(self.path, error))

    def _check_header(self) -> None:
        # Read by hand: merely opening another program's database can make SQLite write to it.
        if not self.path.exists():
            raise FileNotFoundError(f"There is no study at {self.path}.")
        if not self.path.is_file():
            raise StorageError(f"{self.path} is not a file, so it cannot be a study.")
        with self.path.open("rb") as file:
            header = file.read(100)
        if not header.startswith(b"SQLite format 3\0") or header[68:72] != APPLICATION_ID:
            what = "is not a botorch_vabo study, or its start is damaged" if header else "is empty"
            raise StorageError(f"{self.path} {what}. It was left untouched.")
        version = int.from_bytes(header[60:64], "big")
        if version > FORMAT_VERSION:
            raise StorageError(
                f"{self.path} has format version {version}, newer than the {FORMAT_VERSION} that "
                "this release reads. Upgrade botorch_vabo. The file was left untouched."
            )
        if version < 1:
            raise _damaged(self.path, "it has no format version")

    def _begin(self, write: bool) -> sqlite3.Connection:
        connection = _connect(self.path, "rw")
        try:
            connection.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            connection.execute("PRAGMA schema_version")  # a reader locks on its first read
        except BaseException:
            connection.close()
            raise
        return connection

    def _read(self, connection: sqlite3.Connection, since: Cursor) -> tuple[list[str], Cursor]:
        if since.number == 0:
            if connection.execute("PRAGMA quick_check(1)").fetchall() != [("ok",)]:
                raise _damaged(self.path, "it fails SQLite's own check")
        elif not _has_event(connection, since):
            raise StorageError(
                f"{self.path} was replaced or altered while the study was open. Load it again."
            )
        events, end = [], since
        query = "SELECT number, body, checksum FROM events WHERE number > ? ORDER BY number"
        for number, body, checksum in connection.execute(query, [since.number]).fetchall():
            if not isinstance(body, str) or end.after(body) != (number, checksum):
                raise _damaged(
                    self.path, f"event {end.number + 1} is missing or fails its checksum"
                )
            events.append(body)
            end = Cursor(number, checksum)
        head = connection.execute("SELECT number, checksum FROM head").fetchall()
        if end.number == 0 or head != [end]:
            raise _damaged(self.path, f"what follows event {end.number} is missing")
        return events, end


_LOCKS: dict[Path, "threading.RLock"] = {}
_system.after_fork(_LOCKS.clear)


def _lock_of(path: Path) -> "threading.RLock":
    """Threads take turns, since closing a file drops every POSIX lock that a process has on it."""
    return _LOCKS.setdefault(path, threading.RLock())


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    uri = f"{_system.sqlite_uri(path)}?mode={mode}"
    connection = sqlite3.connect(uri, uri=True, isolation_level=None, timeout=_LOCK_TURN)
    try:
        connection.execute("PRAGMA synchronous = EXTRA")
        connection.execute("PRAGMA fullfsync = ON")
    except BaseException:
        connection.close()
        raise
    return connection


def _append(connection: sqlite3.Connection, end: Cursor, body: str) -> Cursor:
    number, checksum = cursor = end.after(body)
    connection.execute("INSERT INTO events VALUES (?, ?, ?)", [number, body, checksum])
    connection.execute("UPDATE head SET number = ?, checksum = ?", cursor)
    # An earlier release would overlook what this event may hold, such as a veto.
    connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
    return cursor


def _has_event(connection: sqlite3.Connection, cursor: Cursor) -> bool:
    query = "SELECT number, checksum FROM events WHERE number = ?"
    return connection.execute(query, [cursor.number]).fetchall() == [cursor]


def _not_synced(path: Path, error: Exception) -> Warning:
    return RuntimeWarning(
        f"This call is recorded in {path}, so do not repeat it. But the disk did not confirm that "
        f"({error}), and a power cut could still undo it. Check the disk, or move the study."
    )


def _patiently(action: Callable[[], Any]) -> Any:
    """Wait for a lock in short turns, since Ctrl-C cannot interrupt SQLite's own waiting."""
    deadline = time.monotonic() + LOCK_TIMEOUT
    while True:
        try:
            return action()
        except sqlite3.OperationalError as error:
            if _code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise


def _code(error: sqlite3.Error) -> int:
    return getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF


def _damaged(path: Path, cause: str) -> StorageError:
    return StorageError(f"{path} is damaged: {cause}. It was left untouched; restore a backup.")


@contextmanager
def _explained(path: Path, writing: bool) -> Iterator[None]:
    try:
        yield
    except UnicodeDecodeError as error:
        raise _damaged(path, "its table definitions are unreadable") from error
    except sqlite3.Error as error:
        code = _code(error)
        if code == sqlite3.SQLITE_BUSY:
            advice = f"Another process has held it for over {LOCK_TIMEOUT:g} s"
        elif code in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR):
            advice = "The disk may be full"
        elif code in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM):
            advice = "The file and its folder must be writable, and the disk must have room"
        else:
            raise _damaged(path, str(error)[:100]) from error
        # A read may follow a write of the same call or command, so it claims nothing about that.
        outcome = (
            "This call was not recorded, and all earlier ones are kept: remove the cause and "
            "repeat it."
            if writing
            else "All that was recorded is kept."
        )
        raise StorageError(f"Cannot use {path}: {error}. {advice}. {outcome}") from error
