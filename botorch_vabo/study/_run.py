"""The loop behind `Study.run`: ask, measure, tell, and lose nothing on the way out."""

import logging
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, CancelledError, Executor, Future, wait
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, Protocol

from botorch_vabo import _checks
from botorch_vabo._errors import ExperimentFailed, FinishedError
from botorch_vabo.problem import Problem, Trial, TrialStatus, Values, check_room
from botorch_vabo.storage import Record
from botorch_vabo.study import _executors
from botorch_vabo.study._results import sort_readings

logger = logging.getLogger("botorch_vabo")
_ON_PENDING = ("raise", "rerun", "fail", "keep")


class Recorder(Protocol):
    """The calls of `Study` through which a run changes it."""

    def ask_batch(self, n: int, context: Values | None) -> list[Trial]: ...
    def tell(self, trial: Trial, outcomes: Values, *, context: Values) -> Trial: ...
    def fail(
        self, trial: Trial, outcomes: Values = ..., *, reason: str, context: Values = ...
    ) -> Trial: ...
    def cancel(self, trial: Trial) -> Trial: ...
    def add_observation(
        self, parameters: Values, outcomes: Values, *, context: Values
    ) -> Trial: ...


@dataclass
class Run:
    study: Recorder
    read: Callable[[], Record]
    measure: _executors.Measure
    executor: Executor | None
    workers: int
    context: Callable[[], Values] | None
    callback: Callable[[Trial], object] | None
    _waiting: deque[Trial] = field(default_factory=deque)
    _running: dict[Future[Any], Trial] = field(default_factory=dict)
    _inherited: set[int] = field(default_factory=set)  # these may have run before

    def to_the_end(
        self, safe_points: Iterable[Values] | None, on_pending: str, progress: bool
    ) -> None:
        from tqdm import tqdm

        record = self.read()
        self._check(record.problem, on_pending)
        unmeasured = _unmeasured(record, safe_points)
        self._take_over(record, on_pending)
        with tqdm(
            total=record.problem.horizon,
            initial=_resolved(record),
            unit="trial",
            disable=not progress,
        ) as self._bar:
            try:
                for settings in unmeasured:
                    self._measure_safe_point(settings)
                while self._step():
                    pass
            except BaseException as error:
                self._wind_down(error)
                raise

    def _check(self, problem: Problem, on_pending: str) -> None:
        if not callable(self.measure):
            raise ValueError(f"`measure` must be a function, got {self.measure!r}.")
        for name, value in (("context", self.context), ("callback", self.callback)):
            if value is not None and not callable(value):
                raise ValueError(f"`{name}` must be a function, got {value!r}.")
        if problem.contexts and self.context is None:
            raise ValueError(f"Pass `context`, a function that gives {list(problem.contexts)} now.")
        _checks.known_names("`on_pending` value", [on_pending], _ON_PENDING)

    def _take_over(self, record: Record, on_pending: str) -> None:
        pending = record.accounts.pending
        if pending and on_pending == "raise":
            raise RuntimeError(
                f"Trials {[trial.index for trial in pending]} are pending, and may have run. "
                "Resolve each with `tell`, `fail` or `cancel`; or pass on_pending='rerun' if they "
                "did no harm, 'fail' to charge them, or 'keep' if someone else is running them."
            )
        for trial in pending:
            if on_pending == "fail":
                self.study.fail(trial, reason="It was left pending by an earlier run.")
            elif on_pending == "rerun" and trial.context:
                self.study.cancel(trial)  # it was admissible under conditions that have passed
            elif on_pending == "rerun":
                self._inherited.add(trial.index)
                self._waiting.append(trial)

    def _conditions(self) -> Values | None:
        return None if self.context is None else self.context()

    def _measure_safe_point(self, settings: Values) -> None:
        context = self.read().problem.checked_context(self._conditions())
        status = TrialStatus.PENDING
        self._start(
            Trial(index=0, status=status, parameters=settings, context=context, earlier=True)
        )
        while self._running:
            self._collect()

    def _step(self) -> bool:
        """Fill the free workers and wait a moment for results. Returns whether to go on."""
        free = self.workers - len(self._running) - len(self._waiting)
        if free > 0 and self.read().accounts.stop_reason is None:
            conditions = self._conditions()
            with suppress(FinishedError):  # another process took the last step
                self._waiting.extend(self.study.ask_batch(free, conditions))
            self._collect(timeout=0.0)  # a result that came in meanwhile may be an overrun
        if self.read().accounts.overrun:
            self._withdraw_unstarted()
        while self._waiting and len(self._running) < self.workers:
            self._start(self._waiting.popleft())
        if not self._running:
            return False
        self._collect()
        return True

    def _start(self, trial: Trial) -> None:
        settings = {**trial.parameters, **trial.context}
        if self.executor is not None:
            try:
                self._running[_executors.submit(self.executor, self.measure, settings)] = trial
            except Exception:
                self._cancel(trial)
                raise
            return
        future: Future[Any] = Future()
        try:
            future.set_result(self.measure(settings))
        except Exception as error:  # noqa: BLE001 (`_record` judges it, as for any executor)
            future.set_exception(error)
        finally:
            if future.done():
                self._running[future] = trial

    def _done(self, timeout: float) -> list[Future[Any]]:
        wait(self._running, timeout=timeout, return_when=FIRST_COMPLETED)
        return [future for future in self._running if future.done()]

    def _collect(self, timeout: float = 1.0) -> None:
        for future in self._done(timeout):
            with _uninterrupted():
                trial = self._record(self._running.pop(future), future)
            self._show_progress()
            if self.callback is not None and not trial.earlier:
                self.callback(trial)

    def _record(self, trial: Trial, future: Future[Any]) -> Trial:
        error = CancelledError() if future.cancelled() else future.exception()
        if error is None:
            result, reason = future.result(), ""
        elif isinstance(error, ExperimentFailed):
            result, reason = error.outcomes, str(error) or "The experiment failed."
        elif _executors.is_lost_worker(error):
            result, reason = {}, f"Its worker was lost: {error!r}"
        else:
            raise error
        try:
            return self._store(trial, result, reason)
        except (OSError, ValueError) as refusal:
            what = "the safe point" if trial.earlier else f"trial {trial.index}"
            refusal.add_note(f"Not recorded: {what} at {trial.parameters} gave {result}.")
            raise

    def _store(self, trial: Trial, result: Any, reason: str) -> Trial:
        outcomes, context, fault = sort_readings(self.read().problem, result, bool(reason))
        reason = reason or fault
        if trial.earlier and reason:
            raise ExperimentFailed(f"The safe point {trial.parameters} failed. {reason}", outcomes)
        if trial.earlier:
            context = {**trial.context, **context}
            return self.study.add_observation(trial.parameters, outcomes, context=context)
        if reason:
            logger.warning("Trial %d failed. %s", trial.index, reason)
            return self.study.fail(trial, outcomes, context=context, reason=reason)
        return self.study.tell(trial, outcomes, context=context)

    def _cancel(self, trial: Trial) -> None:
        if not trial.earlier and trial.index not in self._inherited:
            self.study.cancel(trial)

    def _withdraw_unstarted(self) -> None:
        with _uninterrupted():
            for future in list(self._running):
                if not future.done() and _executors.withdraw(self.executor, future):
                    self._waiting.append(self._running.pop(future))
            while self._waiting:
                self._cancel(self._waiting.popleft())

    def _wind_down(self, cause: BaseException) -> None:
        """Start nothing more, and record what is still running. Another Ctrl-C gives that up."""
        with _noted_on(cause):
            self._withdraw_unstarted()
        try:
            if busy := sum(not future.done() for future in self._running):
                logger.warning("Waiting for %d running trials. Ctrl-C leaves them pending.", busy)
            while self._running:
                self._salvage(cause, timeout=1.0)
        finally:
            self._salvage(cause, timeout=0.0)
        with _noted_on(cause):
            if pending := [trial.index for trial in self.read().accounts.pending]:
                cause.add_note(
                    f"Trials {pending} are left pending and may have run. Resolve each with "
                    "`tell`, `fail` or `cancel`, or see `on_pending` of `run`."
                )

    def _salvage(self, cause: BaseException, timeout: float) -> None:
        done = self._done(timeout)
        with _uninterrupted():
            for future in done:
                with _noted_on(cause):
                    self._record(self._running.pop(future), future)

    def _show_progress(self) -> None:
        record = self.read()
        remaining = record.accounts.remaining
        self._bar.total = record.problem.horizon
        left = ", ".join(f"{name} {value:.3g}" for name, value in remaining.items())
        self._bar.set_postfix_str(left and f"budget left: {left}", refresh=False)
        self._bar.update(_resolved(record) - self._bar.n)


def _resolved(record: Record) -> int:
    return len(record.accounts.steps) - len(record.accounts.pending)


def _unmeasured(record: Record, safe_points: Iterable[Values] | None) -> list[Values]:
    """The safe points that are not yet among the earlier data. One listed twice counts twice."""
    if isinstance(safe_points, Mapping):
        safe_points = [safe_points]
    measured = [t.parameters for t in record.observations if t.status == TrialStatus.COMPLETED]
    unmeasured: list[Values] = []
    for point in () if safe_points is None else safe_points:
        settings = record.problem.checked_parameters(point)
        if settings in measured:
            measured.remove(settings)
        elif fault := record.problem.why_ruled_out(settings):  # no model checks a safe point
            raise ValueError(
                f"Safe point {settings}: {fault} If that is meant, measure it yourself and record "
                "it with `add_observation`."
            )
        else:
            unmeasured.append(settings)
    check_room(len(record.observations) + len(unmeasured), record.problem.horizon)
    return [] if record.accounts.finished else unmeasured


@contextmanager
def _noted_on(cause: BaseException) -> Iterator[None]:
    """Report a further error on the one that is already on its way to the caller."""
    try:
        yield
    except BaseException as error:  # noqa: BLE001 (Ctrl-C also comes back from the workers)
        cause.add_note(" ".join([f"Also: {error!r}", *getattr(error, "__notes__", [])]))


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C until a result is stored. Only a third press gets through before."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return
    presses = []

    def hold(*arguments: Any) -> None:
        presses.append(arguments)
        if len(presses) > 2:
            previous(*arguments)

    signal.signal(signal.SIGINT, hold)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if 0 < len(presses) <= 2:
            previous(*presses[0])
