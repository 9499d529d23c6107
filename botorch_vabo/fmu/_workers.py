"""The owner's side of the worker processes, which keep an FMU's crashes and hangs to themselves."""

import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from io import BufferedReader
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import IO, Any, NamedTuple, cast

from botorch_vabo import _system
from botorch_vabo._errors import ExperimentFailed
from botorch_vabo.fmu._outcomes import Trajectory
from botorch_vabo.fmu._recipe import Recipe
from botorch_vabo.problem import Value

# A plain subprocess, since multiprocessing can neither start children in Dask's daemonic workers
# nor do without importing the user's main script again.
_BOOTSTRAP = (
    "import sys; sys.path[:] = sys.argv[2:]; "
    "from botorch_vabo.fmu._serve import serve; serve(sys.argv[1])"
)
_LOAD_TIMEOUT = 300.0  # s, to start Python, unpack the FMU and load its library
_LOG_BYTES = 2000
# FMUs leak: OpenModelica's crash after about 1,020 instantiations in one process.
_EXPERIMENTS_PER_WORKER = 200


class Reply(NamedTuple):
    """A worker's answer. After a fatal error the worker is of no more use."""

    trajectory: Trajectory | None = None
    error: str | None = None
    fatal: bool = False


class Worker:
    """A process with the FMU loaded, and a scratch folder that lives as long as it does."""

    def __init__(self, recipe: Recipe) -> None:
        self._timeout = recipe.timeout
        self._replies: SimpleQueue[Reply | None] = SimpleQueue()
        self._log: deque[int] = deque(maxlen=_LOG_BYTES)
        self.experiments = 0

        folder = tempfile.mkdtemp(prefix="vabo-fmu-")
        try:
            child = _start(folder)
        except OSError:
            shutil.rmtree(folder)
            raise
        self._process = child.process
        self.stop = weakref.finalize(self, _stop, child, folder, os.getpid())
        self._reply_reader = _in_background(_read_replies, self._process.stdout, self._replies)
        self._log_reader = _in_background(_read_log, self._process.stderr, self._log)
        if error := self._exchange(recipe, _LOAD_TIMEOUT).error:
            raise ValueError(f"{recipe.path} cannot be loaded. {error}")

    @property
    def alive(self) -> bool:
        return self.stop.alive and self._reply_reader.is_alive()

    def run(self, fixed: Mapping[str, Value], settings: Mapping[str, Value]) -> Trajectory:
        self.experiments += 1
        self._log.clear()
        reply = self._exchange((fixed, settings), self._timeout)
        if reply.trajectory is None:
            raise ExperimentFailed(reply.error or "")
        return reply.trajectory

    def _exchange(self, request: Any, timeout: float) -> Reply:
        assert self._process.stdin is not None
        try:
            # If the worker is dead or was stopped, the reader reports it.
            with suppress(OSError, ValueError):
                pickle.dump(request, self._process.stdin)
                self._process.stdin.flush()
            reply = self._replies.get(timeout=min(timeout, threading.TIMEOUT_MAX))
        except Empty:
            return self._give_up(f"The FMU did not finish within the time-out of {timeout:g} s.")
        except BaseException:
            # After Ctrl-C, the late reply would be taken for that of the next experiment.
            self.stop()
            raise
        if reply is None and not self.stop.alive:
            return self._give_up("The plant was closed during the experiment.")
        if reply is None:
            self.stop()
            return self._give_up(f"The FMU crashed ({_describe(self._process.wait())}).")
        if reply.fatal:
            return self._give_up(f"The FMU failed: {str(reply.error).rstrip('.')}.")
        return reply

    def _give_up(self, message: str) -> Reply:
        self.stop()
        self._log_reader.join(timeout=1)  # The log is complete once its pipe has closed.
        if log := bytes(self._log.copy()).decode(errors="replace").strip():
            message += f" Its last messages:\n{log}"
        return Reply(error=message, fatal=True)


class Pool:
    """Lends out workers, starting them on demand and retiring them before their leaks matter."""

    def __init__(self, recipe: Recipe) -> None:
        self._recipe = recipe
        self._lock = threading.Lock()
        self._idle: list[Worker] = []
        self._busy: set[Worker] = set()
        # A plant that keeps its state is one machine, so its experiments take turns.
        self._turn: AbstractContextManager = (
            threading.Lock() if recipe.keep_state else nullcontext()
        )

    @contextmanager
    def borrow(self) -> Iterator[Worker]:
        with self._turn:
            worker = self._take_idle() or Worker(self._recipe)
            with self._lock:
                self._busy.add(worker)
            try:
                yield worker
            finally:
                if not worker.alive or self._worn_out(worker):
                    worker.stop()
                with self._lock:
                    self._busy.discard(worker)
                    if worker.alive:
                        self._idle.append(worker)

    def close(self) -> None:
        with self._lock:
            workers, self._idle = [*self._idle, *self._busy], []
        for worker in workers:
            worker.stop()

    def _take_idle(self) -> Worker | None:
        with self._lock:
            while self._idle:
                worker = self._idle.pop()
                # A lost state has to surface as a failure, not as a silent restart.
                if worker.alive or self._recipe.keep_state:
                    return worker
                worker.stop()
        return None

    def _worn_out(self, worker: Worker) -> bool:
        lifetime = 1 if self._recipe.once_per_process else _EXPERIMENTS_PER_WORKER
        return not self._recipe.keep_state and worker.experiments >= lifetime


_pools: weakref.WeakValueDictionary[tuple[int, str], Pool] = weakref.WeakValueDictionary()
_pools_lock = threading.Lock()
# An executor unpickles the plant anew for each task and never closes it. Holding on to the latest
# pools spares each task a new worker; they end when they are pushed out or the process exits.
_visiting: deque[Pool] = deque(maxlen=2)


def find_pool(token: str, recipe: Recipe, maker: int) -> Pool:
    """The pool that this process's copies of a plant share. Process `maker` made the plant."""
    with _pools_lock:
        pool = _pools.get((os.getpid(), token))
        if pool is None:
            pool = _pools[os.getpid(), token] = Pool(recipe)
            if os.getpid() != maker:
                _visiting.append(pool)
        return pool


def _start(folder: str) -> _system.Child:
    # Whatever the FMU writes to its working or temporary directory goes when the folder does.
    scratch = Path(folder, "scratch")
    scratch.mkdir()
    return _system.Child(
        # -u also unbuffers C's output, so that the FMU's last words survive a crash.
        [sys.executable, "-u", "-c", _BOOTSTRAP, folder, *map(os.path.abspath, sys.path)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        cwd=scratch,
        env=os.environ | dict.fromkeys(("TMPDIR", "TEMP", "TMP"), str(scratch)),
    )


def _stop(child: _system.Child, folder: str, owner: int) -> None:
    if os.getpid() != owner:  # A forked copy must leave the original's worker alone.
        return
    child.end()  # some FMUs start a tool of their own
    assert child.process.stdin is not None
    with suppress(OSError):
        child.process.stdin.close()
    shutil.rmtree(folder, ignore_errors=True)


def _in_background(function: Callable[..., None], *arguments: Any) -> threading.Thread:
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread


def _read_replies(pipe: IO[bytes], replies: SimpleQueue[Reply | None]) -> None:
    try:
        with pipe, suppress(EOFError, pickle.UnpicklingError):
            while True:
                replies.put(pickle.load(pipe))
    finally:
        replies.put(None)


def _read_log(pipe: IO[bytes], log: deque[int]) -> None:
    with pipe:
        while chunk := cast(BufferedReader, pipe).read1():
            log.extend(chunk[-_LOG_BYTES:])


def _describe(exit_code: int) -> str:
    if exit_code < 0:
        return signal.strsignal(-exit_code) or f"signal {-exit_code}"
    return f"exit code {exit_code}"
