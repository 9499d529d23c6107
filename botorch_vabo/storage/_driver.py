"""The lock that a run holds, so that only one at a time moves a plant."""

import os
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from botorch_vabo._errors import AlreadyRunningError, StorageError

_PATIENCE = 0.5  # seconds; another process may only be looking whether the lock is free


@contextmanager
def thread_lock(lock: threading.Lock) -> Iterator[None]:
    if not lock.acquire(blocking=False):
        raise _refusal("this study")
    try:
        yield
    finally:
        lock.release()


@contextmanager
def file_lock(study: Path) -> Iterator[None]:
    """An open transaction on an empty database beside the study.

    SQLite's locks hold between threads too, on every system. They end with their process, and a
    forked worker does not inherit them.
    """
    path = Path(f"{study}-driver")
    while True:
        with suppress(FileExistsError):  # opening one that exists would drop this process's lock
            path.touch(exist_ok=False)
        if (identity := _identity(path)) is None:
            continue
        try:
            connection = _locked(path)
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorcode", 0) & 0xFF == sqlite3.SQLITE_BUSY:
                raise _refusal(str(study)) from None
            if _identity(path) != identity:
                continue
            raise StorageError(f"Cannot lock {path}: {error}. Nothing was moved.") from error
        with closing(connection):
            if _identity(path) != identity:  # the run before has removed it meanwhile
                continue
            try:
                yield
            finally:
                with suppress(OSError):  # Windows keeps an open file, which does no harm
                    path.unlink()
            return


def _locked(path: Path) -> sqlite3.Connection:
    uri = f"{path.as_uri()}?mode=rw"
    connection = sqlite3.connect(uri, uri=True, isolation_level=None, timeout=_PATIENCE)
    try:
        connection.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except BaseException:
        connection.close()
        raise
    return connection


def _identity(path: Path) -> int | None:
    try:
        return os.lstat(path).st_ino
    except FileNotFoundError:
        return None


def _refusal(study: str) -> AlreadyRunningError:
    return AlreadyRunningError(
        f"Another run is already driving {study}, and a plant takes one at a time. This one has "
        "moved and changed nothing. Wait for the other to end, or stop it."
    )
