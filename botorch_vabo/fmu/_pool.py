"""The workers of one plant in one process: as many as there are experiments at a time."""

import os
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from weakref import WeakValueDictionary

from botorch_vabo.fmu._recipe import Recipe
from botorch_vabo.fmu._worker import Worker

# FMUs leak: OpenModelica's crash after about 1,020 instantiations in one process.
EXPERIMENTS_PER_WORKER = 200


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
        lifetime = 1 if self._recipe.once_per_process else EXPERIMENTS_PER_WORKER
        return not self._recipe.keep_state and worker.experiments >= lifetime


_pools: WeakValueDictionary[tuple[int, str], Pool] = WeakValueDictionary()
_pools_lock = threading.Lock()
# An executor unpickles the plant anew for each task and never closes it. Holding on to the latest
# pools spares each task a new worker; they end when they are pushed out or the process exits.
_visiting: deque[Pool] = deque(maxlen=2)


def find_pool(token: str, recipe: Recipe, home: int) -> Pool:
    """The pool that this process's copies of a plant share. `home` is the process that made it."""
    with _pools_lock:
        pool = _pools.get((os.getpid(), token))
        if pool is None:
            pool = _pools[os.getpid(), token] = Pool(recipe)
            if os.getpid() != home:
                _visiting.append(pool)
        return pool
