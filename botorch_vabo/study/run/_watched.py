"""A run on a plant that moves and watches itself, as a live one does."""

import logging
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from botorch_vabo._errors import ExperimentFailed, LiveFault
from botorch_vabo.problem import (
    Knob,
    Parameter,
    Problem,
    Settings,
    Trial,
    TrialStatus,
    Value,
    Values,
    has_run,
    settings_text,
)
from botorch_vabo.storage import Json, Record, encode_numbers
from botorch_vabo.study import changes
from botorch_vabo.study.changes import Told
from botorch_vabo.study.run import _moves
from botorch_vabo.study.run._loop import Run
from botorch_vabo.study.run._safe_points import about_failed
from botorch_vabo.study.run._signals import noted_on, uninterrupted

logger = logging.getLogger("botorch_vabo")

_SLACK = 0.05  # of what a trial reserves, or of a condition's range: a change that it can bear


class Watched(NamedTuple):
    """What to record of a trial, which is None if it never began; and what ends the run, if any."""

    told: Told | None
    fault: BaseException | None = None


class WatchedDriver(ABC):
    """All that a run needs of a plant that is connected."""

    @property
    @abstractmethod
    def standing(self) -> dict[str, Value] | None:
        """Its set-points; None if they are not known."""

    @property
    @abstractmethod
    def hands_off(self) -> str:
        """Why it must not be moved any more; empty if it may."""

    @property
    @abstractmethod
    def trouble(self) -> str:
        """What has gone wrong with it, if anything has."""

    @abstractmethod
    def odds_left(self, record: Record) -> float:
        """The share of a blind step's odds of passing its allowance that watching leaves."""

    @abstractmethod
    def conditions(self) -> dict[str, Value]: ...

    @abstractmethod
    def await_approval(self, trial: Trial, record: Record, interrupted: Callable[[], bool]) -> None:
        """It may take hours. Whatever goes wrong meanwhile comes from the next `try_out`."""

    @abstractmethod
    def try_out(self, trial: Trial, record: Record, interrupted: Callable[[], bool]) -> Watched:
        """It ends within the limits if it can, and so not always at the trial's settings."""

    @abstractmethod
    def move(self, settings: Settings, record: Record) -> None:
        """Raises an error if it does not get there."""

    @abstractmethod
    def take_costs(self) -> dict[str, float]:
        """What it has cost outside the trials since this was last called, by limit."""


class WatchedPlant(ABC):
    @abstractmethod
    def driver(self, record: Record) -> AbstractContextManager[WatchedDriver]:
        """Raises an error, before it moves anything, if the plant cannot be driven."""


@dataclass(kw_only=True)
class WatchedRun(Run):
    _is_watched = True

    def __post_init__(self) -> None:
        super().__post_init__()
        given = {"executor": self.executor, "context": self.context, "park": self.park}
        for name in (name for name, value in given.items() if value is not None):
            raise ValueError(
                f"A live plant takes no `{name}`: it runs one trial at a time, reads its own "
                "conditions and parks itself."
            )

    @contextmanager
    def _connected(self, current: Values | None) -> Iterator[Values | None]:
        if current is not None:
            raise ValueError("A live plant takes no `current`: it reads where it stands.")
        assert isinstance(self.measure, WatchedPlant)
        with self.measure.driver(self.read()) as driver:
            self._plant: WatchedDriver = driver
            self.context, self.park = self._plant.conditions, self._move
            yield self._plant.standing

    def _check(self, problem: Problem, on_pending: str) -> None:
        super()._check(problem, on_pending)
        if on_pending == "keep" and self.read().accounts.open:
            raise ValueError(
                "Pending trials cannot be kept on a live plant, where nobody else can be running "
                "them. Resolve them, or have them failed."
            )

    def _step(self) -> bool:
        self._book_costs()
        return super()._step()

    def _odds_left(self, record: Record) -> float | None:
        return self._plant.odds_left(record)

    def _start(self, trial: Trial) -> None:
        # A signal only asks the trial to turn back. It is raised once all is recorded.
        with uninterrupted() as signals:
            self._plant.await_approval(trial, self.read(), lambda: bool(signals))
            self._book_costs()
            if not trial.earlier and not self._is_still_wanted(trial):
                return
            told, fault = self._plant.try_out(trial, self.read(), lambda: bool(signals))
            try:
                self._book_costs()  # those of the wait before it
                recorded = self._store_watched(trial, told)
            except (OSError, ValueError) as refusal:
                seen = told and f"gave {told.outcomes}, and ran up {told.accrued}"
                refusal.add_note(f"Maybe not recorded: the trial at {trial.parameters} {seen}.")
                raise
            _moves.note(self.journal, current=self._plant.standing)
        if fault is not None:
            raise fault
        if recorded is not None:
            self._announce(recorded)
        elif told is not None:
            self._unrecorded = trial
            raise ExperimentFailed(about_failed(settings_text(trial.parameters), told.reason))

    def _is_still_wanted(self, trial: Trial) -> bool:
        """Cancels it if the study or the conditions have moved on since it was chosen."""
        record = self.read()
        if trial.index not in {each.index for each in record.accounts.open}:
            return False
        left, problem = record.accounts.remaining, record.problem
        outdated = trial.index in record.overtaken or any(
            left[name] < (1 - _SLACK) * share for name, share in trial.reserved.items()
        )
        if not (outdated or self._plant.trouble or trial.home):
            now = self._plant.conditions()
            outdated = any(_moved(v, trial.context[k], now[k]) for k, v in problem.contexts.items())
        if outdated:
            self.study.cancel(trial)
        return not outdated

    def _store_watched(self, trial: Trial, told: Told | None) -> Trial | None:
        if told is None:
            self._cancel(trial)
            return None
        if not trial.earlier:
            if told.reason:
                logger.warning("Trial %d failed. %s", trial.index, told.reason)
            return self.change(lambda record: changes.resolve_as_seen(record, trial, told))[0]
        if told.reason:
            return None
        problem = self.read().problem
        point = replace(
            trial,
            status=TrialStatus.COMPLETED,
            outcomes=problem.checked_outcomes(told.outcomes or {}, required=problem.outcomes),
            context=problem.checked_context(told.context),
            noise=problem.checked_noise(told.noise),
            traces=told.traces or {},
            note=told.remark,
        )
        return self.change(lambda record: changes.add_safe_point(record, point))[0]

    def _book_costs(self) -> None:
        """They go to the last trial that the study chose. Before any, it is all earlier data."""
        costs = self._plant.take_costs()

        def charge(record: Record) -> Json | None:
            ran = [t for t in record.accounts.steps if has_run(t) and t.epsilon is not None]
            if not ran:
                logger.warning("Before its first trial the plant ran up %s, which is free.", costs)
                return None
            return {"kind": "position", "after": ran[-1].index, "costs": encode_numbers(costs)}

        if costs:
            try:
                self.journal.change(charge)
            except OSError as error:
                error.add_note(f"Not recorded: between trials the plant ran up {costs}.")
                raise

    def _move(self, settings: dict[str, Any]) -> None:
        self._plant.move(settings, self.journal.last_seen)

    def _park(self, *, ended_well: bool) -> str:
        plant, said = self._plant, ""
        try:
            if not plant.hands_off:
                self._book_costs()
                said = self._park_somewhere(ended_well and not plant.trouble)
        except BaseException as error:
            if isinstance(error, LiveFault):  # in place of the advice to go where it could not
                error.__notes__ = [self._unparked()]
            with noted_on(error):
                self._book_and_note()
            raise
        self._book_and_note()
        said = said or self._unparked()
        if ended_well and (why := plant.hands_off or plant.trouble):
            raise LiveFault(f"{why} {said}")
        return said

    def _park_somewhere(self, ended_well: bool) -> str:
        """If the recommendation turns out badly, then where a run that failed would park."""
        if ended_well:
            try:
                return super()._park(ended_well=True)
            except LiveFault:
                if self._plant.hands_off or not self._plant.trouble:
                    raise
                self._book_and_note()
        return super()._park(ended_well=False)

    def _unparked(self) -> str:
        standing = self._plant.standing
        where = f"at {settings_text(standing, 12)}" if standing else "wherever it stands"
        return f"The plant was not parked: it is left {where}, and nothing watches it."

    def _book_and_note(self) -> None:
        self._book_costs()
        _moves.note(self.journal, current=self._plant.standing)


def _moved(knob: Knob, then: Value, now: Value) -> bool:
    if not isinstance(knob, Parameter):
        return then != now
    return abs(float(then) - float(now)) > _SLACK * (knob.high - knob.low)
