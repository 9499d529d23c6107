"""The lock that a run holds, so that only one at a time moves a plant."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from botorch_vabo import _system
from botorch_vabo._errors import AlreadyRunningError, StorageError

_PATIENCE = 0.5  # seconds; another process may only be looking whether the lock is free
_open: set[int] = set()  # the descriptors of lock files


def _close_inherited() -> None:
    """A forked worker may outlive its run, and must not keep the lock."""
    while _open:
        os.close(_open.pop())


_system.after_fork(_close_inherited)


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
    """On an empty file beside the study. It holds between threads, and ends with its process."""
    path, deadline = _lock_file(study), time.monotonic() + _PATIENCE
    while True:
        with _attempt(path, os.O_CREAT) as locked:
            if locked:
                process = os.getpid()
                try:
                    yield
                finally:
                    with suppress(OSError):  # Windows keeps an open file, which does no harm
                        if os.getpid() == process:
                            path.unlink()
                return
        if time.monotonic() > deadline:
            raise _refusal(str(study))
        time.sleep(0.02)


def is_locked(study: Path) -> bool:
    with suppress(StorageError), _attempt(_lock_file(study), 0) as locked:
        return not locked
    return False


@contextmanager
def _attempt(path: Path, flags: int) -> Iterator[bool]:
    try:
        _open.add(descriptor := os.open(path, os.O_RDONLY | flags, 0o666))
    except OSError as error:
        raise _failure(path, error) from error
    try:
        yield _take(descriptor, path)
    finally:
        if descriptor in _open:
            _open.remove(descriptor)
            os.close(descriptor)


def _take(descriptor: int, path: Path) -> bool:
    try:
        _system.lock(descriptor)
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except (BlockingIOError, PermissionError, FileNotFoundError):  # held, or just removed
        return False
    except OSError as error:
        raise _failure(path, error) from error


def _lock_file(study: Path) -> Path:
    return Path(f"{study}-driver")


def _failure(path: Path, error: OSError) -> StorageError:
    return StorageError(f"Cannot lock {path}: {error.strerror}. Nothing was moved.")


def _refusal(study: str) -> AlreadyRunningError:
    return AlreadyRunningError(
        f"Another run is already driving {study}, and a plant takes one at a time. This one has "
        "moved and changed nothing. Wait for the other to end, or stop it."
    )
