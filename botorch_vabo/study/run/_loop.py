"""The loop behind `Study.run`: ask, measure, tell, and lose nothing on the way out."""

import logging
import warnings
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, ClassVar, Protocol

from botorch_vabo import _checks
from botorch_vabo._errors import ExperimentFailed, FinishedError, NoSafePointError, ReadingWarning
from botorch_vabo.problem import (
    Problem,
    Trial,
    TrialStatus,
    Value,
    Values,
    is_home,
    is_vetoed,
    limits_moves,
    too_far,
)
from botorch_vabo.storage import Decide, Journal, Json, Record, UncertainWrite
from botorch_vabo.study import changes
from botorch_vabo.study.changes import untraced, with_traces
from botorch_vabo.study.run import _moves, _outages
from botorch_vabo.study.run._executors import POLL, Measure, Pool, error_of, is_lost_worker
from botorch_vabo.study.run._results import failure_of, usable_readings
from botorch_vabo.study.run._safe_points import about_failed, safe_points_to_measure
from botorch_vabo.study.run._signals import noted_on, stopping_on_signals, uninterrupted

logger = logging.getLogger("botorch_vabo")
_ON_PENDING = ("raise", "rerun", "fail", "keep")


class Recorder(Protocol):
    """The calls of `Study` through which a run changes it."""

    def tell(self, trial: Trial, outcomes: Values, *, context: Values) -> Trial: ...
    def cancel(self, trial: Trial) -> Trial: ...


@dataclass(kw_only=True)
class Run:
    study: Recorder
    journal: Journal
    change: Callable[[Decide], list[Trial]]
    measure: Measure
    executor: Executor | None
    workers: int
    context: Callable[[], Values] | None
    callback: Callable[[Trial], object] | None
    park: Callable[[dict[str, Any]], object] | None
    rounded: bool
    _is_watched: ClassVar[bool] = False
    _refused: bool = False  # no trial could be added, and no result has come in since
    _waiting: deque[Trial] = field(default_factory=deque)
    _inherited: set[int] = field(default_factory=set)  # these may have run before
    _unrecorded: Trial | None = None  # a safe point that failed
    _plant_checks: set[int] = field(default_factory=set)  # the trials that test if the plant works

    def __post_init__(self) -> None:
        self._pool: Pool[Trial] = Pool(self.measure, self.executor)

    def read(self) -> Record:
        return self.journal.read()

    def to_the_end(
        self,
        safe_points: Iterable[Values] | None,
        on_pending: str,
        current: Values | None,
        progress: bool,
    ) -> None:
        from tqdm import tqdm

        if isinstance(safe_points, Iterator):
            safe_points = list(safe_points)
        with (
            self.journal.log.driving(),
            stopping_on_signals(lambda n: SystemExit(128 + n)),
            self._connected(current) as current,
        ):
            record = self._begin(safe_points, on_pending, current)
            with tqdm(
                total=record.problem.horizon,
                initial=_resolved(record),
                unit="trial",
                disable=not progress,
            ) as self._bar:
                try:
                    # Planned anew each time, since a reading may rule out what is left of the list.
                    while left := self._safe_points(self.read(), safe_points)[0]:
                        self._measure_safe_point(left[0])
                    while self._step():
                        pass
                except BaseException as error:
                    try:
                        self._wind_down(error)
                    finally:
                        with noted_on(error), uninterrupted():
                            if where := self._park(ended_well=False):
                                error.add_note(where)
                        if isinstance(error, SystemExit):  # Python prints nothing of that
                            for note in getattr(error, "__notes__", []):
                                logger.warning("%s", note)
                    raise
                with uninterrupted():
                    self._park(ended_well=True)

    def _connected(self, current: Values | None) -> AbstractContextManager[Values | None]:
        """Holds whatever the plant needs during the run, and gives where it stands."""
        return nullcontext(current)

    def _begin(
        self, safe_points: Iterable[Values] | None, on_pending: str, current: Values | None
    ) -> Record:
        """All that can refuse the run comes before its first change."""
        record = self.read()
        self._check(record.problem, on_pending)
        stated = None if current is None else record.problem.checked_parameters(current)
        for doubt in self._safe_points(record, safe_points, stated)[1]:
            warnings.warn(doubt, ReadingWarning, stacklevel=4)
        if not stated and (self.park or not record.accounts.finished):
            _moves.require_start(record)
        self._take_over(record, on_pending)
        if stated:
            _moves.note(self.journal, current=stated, inherited=sorted(self._inherited))
        return self.read()

    def _safe_points(
        self, record: Record, listed: Iterable[Values] | None, current: Values | None = None
    ) -> tuple[list[dict[str, Value]], list[str]]:
        return safe_points_to_measure(record, listed, current, walks_home=self.park is not None)

    def _park(self, *, ended_well: bool) -> str:
        """Says where, if it can park."""
        if self.park is None:
            if not ended_well and limits_moves(self.journal.last_seen.problem):
                with suppress(OSError):
                    _moves.note(self.journal, paused=True)
            return ""
        mover = _moves.Mover(self.journal, self.park, self._unrecorded)
        return mover.leave(self._conditions, ended_well=ended_well, rounded=self.rounded)

    def _walk_home(self) -> bool:
        """Whether `home` was out of reach, and the plant has been taken there."""
        record = self.read()
        problem, home = record.problem, record.problem.home
        if self.park is None or home is None or is_vetoed(problem, record.history, home):
            return False
        origins = record.position.origins(record.accounts.open)
        if not any(too_far(problem, origin, home) for origin in origins):
            return False
        logger.warning("`home` is needed, and beyond `max_move`. The plant goes there in steps.")
        _moves.Mover(self.journal, self.park).walk(home)
        return True

    def _check(self, problem: Problem, on_pending: str) -> None:
        if not (callable(self.measure) or self._is_watched):
            raise ValueError(f"`measure` must be a function, got {self.measure!r}.")
        optional = {"context": self.context, "callback": self.callback, "park": self.park}
        for name, value in optional.items():
            if value is not None and not callable(value):
                raise ValueError(f"`{name}` must be a function, got {value!r}.")
        if problem.contexts and self.context is None:
            raise ValueError(f"Pass `context`, a function that gives {list(problem.contexts)} now.")
        _checks.known_names("`on_pending` value", [on_pending], _ON_PENDING)

    def _take_over(self, record: Record, on_pending: str) -> None:
        pending = record.accounts.open
        if pending and on_pending == "raise":
            raise RuntimeError(
                f"Trials {[trial.index for trial in pending]} are pending, and may have run. "
                "Resolve each with `tell`, `fail` or `cancel`; or pass on_pending='rerun' if they "
                "did no harm, 'fail' to charge them, or 'keep' if someone else is running them."
            )
        for trial in pending:
            if on_pending == "fail":
                self.change(partial(_fail_unwitnessed, trial=trial))
            elif on_pending == "rerun":
                self._inherited.add(trial.index)
                self._waiting.append(trial)

    def _conditions(self) -> Values | None:
        return None if self.context is None else self.context()

    def _measure_safe_point(self, settings: Values) -> None:
        if is_home(problem := self.read().problem, settings):
            self._walk_home()
        context = problem.checked_context(self._conditions())
        _moves.note(self.journal, heading=settings)
        status = TrialStatus.PENDING
        self._start(
            Trial(index=0, status=status, parameters=settings, context=context, earlier=True)
        )
        while self._pool.running:
            self._collect()

    def _step(self) -> bool:
        """Fill the free workers and wait a moment for results. Returns whether to go on."""
        record = self.read()
        failed = _outages.failures_in_a_row(record)
        if failed and failed[-1].index in self._plant_checks:
            with uninterrupted():
                raise _outages.give_up(record, failed, self.change)
        check = len(failed) >= _outages.FAILURES_BEFORE_A_CHECK
        # Trials that wait to be rerun go first: one that is withdrawn frees its budget.
        blocked = self._waiting or self._refused or (check and self._pool.running)
        free = 0 if blocked else self.workers - len(self._pool.running)
        if free > 0 and record.accounts.stop_reason is None:
            with suppress(FinishedError):  # another process took the last step
                self._waiting.extend(self._ask(1 if check else free, check=check))
            self._collect(timeout=0.0)  # a result that came in meanwhile may be an overrun
        if self.read().accounts.overrun:
            self._withdraw_unstarted()
        self._withdraw_outdated()
        while self._waiting and len(self._pool.running) < self.workers:
            trial = self._waiting.popleft()
            if trial.index not in self._inherited or self._may_rerun(trial):
                self._start(trial)
        if not self._pool.running:
            return self.read().accounts.stop_reason is None
        self._collect()
        return True

    def _ask(self, count: int, *, check: bool) -> list[Trial]:
        """Fewer trials have more to spend each, and a result on its way may allow more."""
        conditions = self._conditions()
        if count > 1:
            with suppress(NoSafePointError):
                return self._take_on(count, conditions, check)
        try:
            return self._take_on(1, conditions, check)
        except NoSafePointError:
            if self._pool.running:
                self._refused = True
                return []
            if conditions:  # so that all advice on where to leave the plant follows them
                _moves.note(
                    self.journal, conditions=self.read().problem.checked_context(conditions)
                )
            if self.read().accounts.open or not self._walk_home():
                raise
        return self._take_on(1, self._conditions(), check)

    def _take_on(self, count: int, conditions: Values | None, check: bool) -> list[Trial]:
        """They are marked, so that nobody takes them for trials to run by hand."""

        def ask(record: Record) -> Json:
            how: dict[str, Any] = {"check": check, "watched": self._odds_left(record)}
            asked = changes.ask(record, count, conditions, None, None, self.rounded, **how)
            return asked | {"automatic": True}

        trials = self.change(ask)
        self._plant_checks.update(trial.index for trial in trials if check)
        return trials

    def _odds_left(self, record: Record) -> float | None:
        """The `watched` of the next trial."""
        return None

    def _may_rerun(self, trial: Trial) -> bool:
        (checked,) = self.change(lambda record: changes.rerun(record, trial))
        if cancelled := checked.status == TrialStatus.CANCELLED:
            logger.warning("Trial %d is cancelled. %s", trial.index, checked.failure)
        return not cancelled

    def _start(self, trial: Trial) -> None:
        try:
            self._pool.start(trial)
        except Exception:
            if self.executor is not None:  # which has refused it
                self._cancel(trial)
            raise

    def _collect(self, timeout: float = POLL) -> None:
        for future in self._pool.done(timeout):
            with uninterrupted():
                trial = self._record(future)
            self._announce(trial)

    def _announce(self, trial: Trial) -> None:
        self._refused = False
        _show_progress(self._bar, self.read())
        if self.callback is not None and not trial.earlier:
            self.callback(trial)

    def _record(self, future: Future[Any]) -> Trial:
        trial, error = self._pool.running.pop(future), error_of(future)
        if error is None:
            result, reason = future.result(), ""
        elif isinstance(error, ExperimentFailed):
            result, reason = error.outcomes, str(error) or "The experiment failed."
        elif is_lost_worker(error):
            result, reason = {}, f"Its worker was lost: {error!r}"
        else:
            raise error
        try:
            return self._store(trial, result, reason, error)
        except (OSError, ValueError) as refusal:
            what = "the safe point" if trial.earlier else f"trial {trial.index}"
            state = "Maybe not recorded" if isinstance(refusal, UncertainWrite) else "Not recorded"
            refusal.add_note(f"{state}: {what} at {trial.parameters} gave {result}.")
            raise

    def _store(self, trial: Trial, result: Any, reason: str, error: Any) -> Trial:
        record = self.read()
        outcomes, context, fault = usable_readings(record.problem, result, bool(reason))
        reason = reason or fault
        if trial.earlier and reason:
            self._unrecorded = trial
            raise ExperimentFailed(about_failed(str(trial.parameters), reason), outcomes)
        if trial.earlier:
            point = replace(
                trial,
                status=TrialStatus.COMPLETED,
                outcomes={name: float(value) for name, value in outcomes.items()},
                context={**trial.context, **context},
            )
            traces = untraced(record.problem, outcomes)[1]
            point = with_traces(record, point, traces, traces)
            return self.change(lambda record: changes.add_safe_point(record, point))[0]
        if reason:
            logger.warning("Trial %d failed. %s", trial.index, reason)
            told = failure_of(record.problem, error, outcomes, context, reason)
            by_run = {"automatic": True}
            return self.change(lambda record: changes.resolve(record, trial, told) | by_run)[0]
        return self.study.tell(trial, outcomes, context=context)

    def _cancel(self, trial: Trial) -> None:
        if not trial.earlier and trial.index not in self._inherited:
            self.study.cancel(trial)

    def _withdraw_outdated(self) -> None:
        """Start no trial that was resolved elsewhere, or that later events have made unsafe."""
        if not (self._waiting or self._pool.running):
            return
        record = self.read()
        unsafe = record.overtaken.keys() - self._inherited  # `_may_rerun` judges those
        wanted = {trial.index for trial in record.accounts.open} - unsafe
        with uninterrupted():
            unwanted = (f for f, trial in self._pool.running.items() if trial.index not in wanted)
            self._waiting.extend(self._pool.withdraw(unwanted))
            for trial in [trial for trial in self._waiting if trial.index not in wanted]:
                self._waiting.remove(trial)
                if trial.index in unsafe:
                    self.study.cancel(trial)

    def _withdraw_unstarted(self) -> None:
        with uninterrupted():
            self._waiting.extend(self._pool.withdraw(f for f in self._pool.running if not f.done()))
            while self._waiting:
                self._cancel(self._waiting.popleft())

    def _wind_down(self, cause: BaseException) -> None:
        """Start nothing more, and record what is still running. Another Ctrl-C gives that up."""
        with noted_on(cause):
            self._withdraw_unstarted()
        try:
            if busy := sum(not future.done() for future in self._pool.running):
                logger.warning("Waiting for %d running trials. Ctrl-C leaves them pending.", busy)
            while self._pool.running:
                self._salvage(cause, timeout=POLL)
        finally:
            self._salvage(cause, timeout=0.0)
        with noted_on(cause):
            if pending := [trial.index for trial in self.read().accounts.open]:
                cause.add_note(
                    f"Trials {pending} are left pending and may have run. Resolve each with "
                    "`tell`, `fail` or `cancel`, or see `on_pending` of `run`."
                )

    def _salvage(self, cause: BaseException, timeout: float) -> None:
        done = self._pool.done(timeout)
        with uninterrupted():
            for future in done:
                with noted_on(cause):
                    self._record(future)


def _fail_unwitnessed(record: Record, trial: Trial) -> Json:
    """Nobody saw whether its settings were ever applied."""
    told = changes.Told(failed=True, reason="It was left pending by an earlier run.")
    return changes.resolve(record, trial, told) | {"unwitnessed": True}


def _show_progress(bar: Any, record: Record) -> None:
    left = ", ".join(f"{name} {value:.3g}" for name, value in record.accounts.remaining.items())
    bar.total = record.problem.horizon
    bar.set_postfix_str(left and f"budget left: {left}", refresh=False)
    bar.update(_resolved(record) - bar.n)


def _resolved(record: Record) -> int:
    return len(record.accounts.steps) - len(record.accounts.pending)
