"""Where a command runs a plant or a twin: here, in threads, in processes or on Dask."""

import multiprocessing
import os
import signal
import threading
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack

from botorch_vabo import _system
from botorch_vabo._extras import needs_extra
from botorch_vabo.cli._reply import Refusal
from botorch_vabo.cli.plants import FMU, Function, Plant
from botorch_vabo.study import stopping_on_signals

MAX_WORKERS = 256
_CONNECT_SECONDS = 10


def check_count(workers: int | None) -> None:
    if workers is not None and not 1 <= workers <= MAX_WORKERS:
        raise ValueError(f"--workers must be between 1 and {MAX_WORKERS}, got {workers}.")


def interruptible() -> ExitStack:
    """Until it is closed, a job's time limit or a closed terminal ends the command like Ctrl-C."""
    stack = ExitStack()
    stack.enter_context(stopping_on_signals(lambda _: KeyboardInterrupt()))
    return stack


def executor(
    plant: Plant | None, workers: int | None, dask: str | None, stack: ExitStack
) -> Executor | None:
    if dask is None and workers in (None, 1):
        return None
    if isinstance(plant, FMU) and plant.options.get("keep_state"):
        raise ValueError("An FMU with `keep_state` is one machine. Leave out --workers and --dask.")
    if dask is not None:
        with needs_extra("dask"):
            from distributed import Client
        client = stack.enter_context(Client(dask, timeout=_CONNECT_SECONDS, set_as_default=False))
        if not client.nthreads():
            raise Refusal(f"The Dask scheduler at {dask} has no workers.")
        return client.get_executor()
    assert workers is not None
    # Unless the plant is a function, each experiment has a process of its own already.
    if not isinstance(plant, Function):
        return _closed_with(stack, ThreadPoolExecutor(workers))
    return processes(workers, stack)


def processes(workers: int, stack: ExitStack, *, one_thread: bool = False) -> Executor:
    """`one_thread` is for workers that fit models, whose threads would only fight each other."""
    if workers > (most := _system.most_pool_workers()):
        raise ValueError(f"On Windows, --workers can be {most} at most; got {workers}.")
    spawn = multiprocessing.get_context("spawn")  # forking a process that holds torch can hang
    ready = spawn.Barrier(workers)
    pool = ProcessPoolExecutor(workers, spawn, _prepare_worker, (ready, one_thread))
    _closed_with(stack, pool)
    # All start before the first trial: one that Ctrl-C caught starting would take the others along.
    for started in [pool.submit(os.getpid) for _ in range(workers)]:
        started.result()
    return pool


def _closed_with(stack: ExitStack, executor: Executor) -> Executor:
    # The study has waited already, unless the user gave that up with a second Ctrl-C.
    stack.callback(executor.shutdown, wait=False, cancel_futures=True)
    return executor


def _prepare_worker(ready: threading.Barrier, one_thread: bool) -> None:
    os.dup2(2, 1)  # what a user's function prints is no part of the command's answer
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # after Ctrl-C, a running trial ends in order
    if _system.HANG_UP:
        signal.signal(_system.HANG_UP, signal.SIG_IGN)
    if one_thread:
        import torch

        torch.set_num_threads(1)
    ready.wait()
