"""All that differs between Windows and the POSIX systems."""

import ctypes
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePath
from typing import Any

from botorch_vabo import _warden

HANG_UP = getattr(signal, "SIGHUP", None)

# Microsoft's numbers, which Python has only on Windows or not at all.
_CREATE_NEW_PROCESS_GROUP, _CTRL_BREAK_EVENT = 0x200, 1
_EXTENDED_LIMITS, _KILL_ON_JOB_CLOSE, _QUOTA_AND_TERMINATE = 9, 0x2000, 0x101
_MOST_POOL_WORKERS = 61


def _is_windows() -> bool:
    return sys.platform == "win32"


class Child:
    """A process that our Ctrl-C does not reach, and that can be ended with all that it started.

    Args:
        tied: Whether it ends if this process is killed. On Windows it always does.
        options: Those of `subprocess.Popen`.

    Raises:
        OSError: If it cannot be started.
    """

    def __init__(self, arguments: Sequence[str], *, tied: bool = False, **options: Any) -> None:
        self._job: int | None = None
        self._lifeline: socket.socket | None = None
        if _is_windows():
            flags = _CREATE_NEW_PROCESS_GROUP
            self.process = subprocess.Popen(arguments, creationflags=flags, **options)
            self._job = _job_of(self.process.pid)
        elif tied:
            self._start_tied(arguments, options)
        else:
            self.process = subprocess.Popen(arguments, start_new_session=True, **options)

    def _start_tied(self, arguments: Sequence[str], options: dict[str, Any]) -> None:
        self._lifeline, far_end = socket.socketpair()
        try:
            with far_end:
                warden = [sys.executable, "-I", "-S", _warden.__file__, str(far_end.fileno())]
                options |= {"pass_fds": [far_end.fileno()], "start_new_session": True}
                self.process = subprocess.Popen([*warden, *arguments], **options)
            self._lifeline.settimeout(None)
            if number := int(self._lifeline.recv(16) or 0):
                self.process.wait()
                raise OSError(number, os.strerror(number))
        except BaseException:
            self._lifeline.close()
            raise

    def has_ended(self, within: float) -> bool:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(within)
        return self.process.returncode is not None

    def end(self, *, gently: bool = False) -> None:
        """With all that it started. `gently` gives it a moment to leave the plant in order."""
        try:
            if gently:
                with suppress(OSError):
                    if _is_windows():
                        os.kill(self.process.pid, _CTRL_BREAK_EVENT)
                        self.has_ended(_warden.GRACE)
                    else:
                        _warden.ask_to_end(self.process.pid, reap=self.process.poll)
        finally:
            if not _is_windows():
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(self.process.pid, signal.SIGKILL)
            elif self._job is None or not _kernel().TerminateJobObject(self._job, 1):
                self.process.kill()
            self.process.wait()
            self.release()

    def release(self) -> None:
        """Once it has ended. What it has left running on purpose may then outlive us."""
        job, lifeline, self._job, self._lifeline = self._job, self._lifeline, None, None
        if job is not None:
            _limit(job, 0)
            _kernel().CloseHandle(job)
        if lifeline is not None:
            with lifeline, suppress(OSError):
                lifeline.sendall(b"done")


class _JobLimits(ctypes.Structure):
    """JOBOBJECT_EXTENDED_LIMIT_INFORMATION."""

    _fields_ = (
        ("time_limits", ctypes.c_int64 * 2),
        ("flags", ctypes.c_uint32),
        ("working_set", ctypes.c_size_t * 2),
        ("processes", ctypes.c_uint32),
        ("affinity", ctypes.c_size_t),
        ("classes", ctypes.c_uint32 * 2),
        ("io_counters", ctypes.c_uint64 * 6),
        ("memory", ctypes.c_size_t * 4),
    )


@cache
def _kernel() -> Any:
    kernel, handle, word = ctypes.WinDLL("kernel32"), ctypes.c_void_p, ctypes.c_uint32  # type: ignore[attr-defined]
    kernel.CreateJobObjectW.restype = kernel.OpenProcess.restype = handle
    kernel.AssignProcessToJobObject.argtypes = [handle, handle]
    kernel.SetInformationJobObject.argtypes = [handle, ctypes.c_int, ctypes.c_void_p, word]
    kernel.TerminateJobObject.argtypes = [handle, word]
    kernel.CloseHandle.argtypes = [handle]
    return kernel


def _job_of(pid: int) -> int | None:
    """A job object, which its children join and which ends with us; None if there can be none."""
    if not hasattr(ctypes, "WinDLL") or not (job := _kernel().CreateJobObjectW(None, None)):
        return None
    kernel = _kernel()
    process = kernel.OpenProcess(_QUOTA_AND_TERMINATE, False, pid)
    joined = _limit(job, _KILL_ON_JOB_CLOSE) and kernel.AssignProcessToJobObject(job, process)
    kernel.CloseHandle(process)
    if not joined:
        kernel.CloseHandle(job)
    return job if joined else None


def _limit(job: int, flags: int) -> bool:
    limits = _JobLimits(flags=flags)
    size = ctypes.sizeof(limits)
    return bool(
        _kernel().SetInformationJobObject(job, _EXTENDED_LIMITS, ctypes.byref(limits), size)
    )


def end_own_group() -> None:
    """For a `Child` whose owner has died. On Windows its job sees to the others."""
    if not _is_windows():
        os.killpg(os.getpid(), signal.SIGKILL)
    os._exit(0)


def find_program(name: str, folder: Path) -> str | None:
    """On the PATH or, if it has a folder, from `folder`. Windows leaves out endings like .exe."""
    if not os.path.dirname(name):
        return shutil.which(name)
    endings = os.environ.get("PATHEXT", ".COM;.EXE;.BAT;.CMD").split(";") * _is_windows()
    if Path(name).suffix.upper() in map(str.upper, endings):
        endings = []
    # Before Python 3.12, `which` tries no ending on a path. Any file counts as executable there.
    tried = [f"{folder / name}{ending.lower()}" for ending in endings or [""]]
    return next(filter(None, map(shutil.which, tried)), None)


def most_pool_workers() -> float:
    return _MOST_POOL_WORKERS if _is_windows() else float("inf")


def quoted(path: Path | str) -> str:
    """As it must be typed in a command."""
    return subprocess.list2cmdline([path]) if _is_windows() else shlex.quote(str(path))


def split_words(text: str) -> list[str]:
    r"""As a shell does, but a backslash stays, as in the tag \\PI01\PT101."""
    words = shlex.shlex(text, posix=True)
    words.whitespace_split, words.commenters, words.escape = True, "", ""
    return list(words)


def sqlite_uri(path: PurePath) -> str:
    r"""SQLite takes no host in a URI, so that of \\server\share goes into its path."""
    uri = path.as_uri()
    return uri if uri.startswith("file:///") else uri.replace("file:", "file://", 1)


def lock(descriptor: int) -> None:
    """Raises a `BlockingIOError` or a `PermissionError` if someone else has the file."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        # A POSIX lock, as SQLite takes, would end when this process merely copies the file.
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


def sync_folder(folder: Path) -> None:
    """Windows cannot, and need not."""
    if not _is_windows():
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def after_fork(action: Callable[[], object]) -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)
