"""Starting an experiment at most once, here or on an executor, and learning what became of it."""

import sys
import traceback
import uuid
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ProcessPoolExecutor,
    ThreadPoolExecutor,
    wait,
)
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from botorch_vabo import _checks
from botorch_vabo._errors import ExperimentFailed
from botorch_vabo.problem import Simulation, Trial

Measure = Callable[[dict[str, Any]], Mapping[str, Any]]
Job = TypeVar("Job", Trial, Simulation)

# Seconds of waiting at a time. Another process may have ended the study meanwhile, and on Windows
# Ctrl-C cannot interrupt a wait.
POLL = 1.0


class WorkerLost(RuntimeError):
    """Dask started an experiment a second time, as it does when the first worker is gone."""


class WorkerTraceback(Exception):
    """Where on a Dask worker an error was raised. It is shown as that error's cause."""


@dataclass(frozen=True)
class Raised:
    """An error that a worker returns as its result.

    Dask runs a task that raises again if `retries` is set, and replaces an exception whose text is
    long, readings and all. It does neither to a result.
    """

    error: Exception
    where: str = ""


class Pool(Generic[Job]):
    """The experiments that were started and are not yet dealt with, each under its future."""

    def __init__(self, measure: Measure, executor: Executor | None) -> None:
        self._measure, self._executor = measure, executor
        self.running: dict[Future[Any], Job] = {}

    def start(self, job: Job) -> None:
        """Without an executor it is finished on return."""
        settings = {**job.parameters, **job.context}
        if self._executor is not None:
            # The ticket also keeps Dask from answering repeated settings with an earlier result.
            ticket = f"vabo-{uuid.uuid4().hex}"
            self.running[self._executor.submit(measure_once, self._measure, settings, ticket)] = job
            return
        future: Future[Any] = Future()
        try:
            future.set_result(self._measure(settings))
        except Exception as error:  # noqa: BLE001 (the caller judges it, as for any executor)
            future.set_exception(error)
        finally:
            if future.done():  # even if Ctrl-C came just after the result
                self.running[future] = job

    def done(self, timeout: float = POLL) -> list[Future[Any]]:
        """Waits for one to finish. They stay `running` until the caller has taken them out."""
        wait(self.running, timeout=timeout, return_when=FIRST_COMPLETED)
        return [future for future in self.running if future.done()]

    def withdraw(self, futures: Iterable[Future[Any]]) -> list[Job]:
        """Take out those that certainly have not started. Dask "cancels" running ones too."""
        if not isinstance(self._executor, ThreadPoolExecutor | ProcessPoolExecutor):
            return []
        return [self.running.pop(future) for future in list(futures) if future.cancel()]


def checked_workers(executor: Executor | None, workers: int | None) -> int:
    """How many trials to keep in flight: by default, as many as the executor runs at once."""
    if executor is not None and not isinstance(executor, Executor):
        raise ValueError(
            f"`executor` must be a concurrent.futures.Executor, got {executor!r}. "
            "For a Dask client, pass client.get_executor()."
        )
    if workers is not None:
        workers = _checks.whole_number("workers", workers, minimum=1)
        if executor is None and workers > 1:
            raise ValueError(f"Running {workers} trials at once needs an `executor`.")
        return workers
    # No executor tells its size in public.
    if hasattr(client := getattr(executor, "_client", None), "nthreads"):
        return max(sum(client.nthreads().values()), 1)  # type: ignore[union-attr]
    return getattr(executor, "_max_workers", None) or 1


def measure_once(
    measure: Measure, settings: dict[str, Any], ticket: str
) -> Mapping[str, Any] | Raised:
    """Runs on the worker. Dask repeats tasks unasked, so its scheduler keeps the used tickets."""
    if on_dask := _on_dask_worker():
        used = sys.modules["distributed"].Event(ticket)
        if used.is_set():
            raise WorkerLost("Dask tried to run the experiment again")
        used.set()
    try:
        return measure(settings)
    except ExperimentFailed as failure:
        # A plant's own subclass may not unpickle, which would lose the readings.
        return Raised(
            ExperimentFailed(
                str(failure), failure.outcomes, held=failure.held, tripped=failure.tripped
            )
        )
    except Exception as error:
        if not on_dask:
            raise
        # Its retry would end in `WorkerLost`, and hide the mistake.
        return Raised(_portable(error), traceback.format_exc())


def error_of(future: Future[Any]) -> BaseException | None:
    """What a finished experiment raised, or None if its result is what `measure` returned."""
    error = CancelledError() if future.cancelled() else future.exception()
    if error is not None or not isinstance(raised := future.result(), Raised):
        return error
    if raised.where:
        raised.error.__cause__ = WorkerTraceback(f"\n{raised.where}")
    return raised.error


def is_lost_worker(error: BaseException) -> bool:
    lost: tuple[type, ...] = (WorkerLost, BrokenExecutor, CancelledError)
    if distributed := sys.modules.get("distributed"):
        lost += (distributed.KilledWorker,)
    return isinstance(error, lost)


def _portable(error: Exception) -> Exception:
    """The error if Dask can send it, and otherwise one that names it."""
    import cloudpickle  # which comes with Dask

    try:
        cloudpickle.loads(cloudpickle.dumps(error))
    except Exception:  # noqa: BLE001 (pickling runs the error's own code)
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


def _on_dask_worker() -> bool:
    if (distributed := sys.modules.get("distributed")) is None:
        return False
    try:
        distributed.get_worker()
    except ValueError:
        return False
    return True
