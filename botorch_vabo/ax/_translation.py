"""An Ax experiment as the engine's problem and history. Nothing is kept between calls."""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from functools import cached_property, partial
from typing import Any

from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment
from ax.core.trial import Trial as AxTrial

from botorch_vabo import _checks
from botorch_vabo.ax import _bounds, _record, _space, _twin
from botorch_vabo.ax._goals import Goals
from botorch_vabo.ax._measurements import Measurements, Reading
from botorch_vabo.ax._terms import Terms
from botorch_vabo.budget import Limit, excess_of, parts_of
from botorch_vabo.problem import (
    RAN,
    Accounts,
    Position,
    Problem,
    Trial,
    TrialStatus,
    is_vetoed,
    start_of,
    with_worst,
)


@dataclass(frozen=True)
class Translation:
    """The experiment as it stands now.

    Attributes:
        tracked: A metric that is not modelled, to put in the objectives' place and predict.
        former_baselines: Baselines to take in place of today's, to see what a change has done.
        simulations: A node's own table of simulated data, in place of the experiment's.
    """

    experiment: Experiment
    terms: Terms
    tracked: str | None = None
    former_baselines: Mapping[str, float] = field(default_factory=dict)
    simulations: str | None = None

    @cached_property
    def goals(self) -> Goals:
        return Goals(self.experiment.optimization_config, self.terms)

    @cached_property
    def readings(self) -> Measurements:
        return Measurements(self.experiment, self.goals, self.terms.noise)

    @cached_property
    def baselines(self) -> dict[str, float]:
        """What the relative bounds refer to, by outcome."""
        bounds = [*self.goals.limits, *self.goals.thresholds]
        now = _bounds.baselines_of(self.experiment, bounds, self.readings, self.first_charged_trial)
        return {**now, **self.former_baselines}

    @cached_property
    def bounds(self) -> _bounds.Bounds:
        """Those of each limit, by its name in `budgets`."""
        bounds = _bounds.bounds_of(self.goals.limits, self.baselines, self.readings)
        return _bounds.limits_of(bounds, self.goals, self.terms)

    @cached_property
    def thresholds(self) -> dict[str, float]:
        bounds = _bounds.bounds_of(self.goals.thresholds, self.baselines, self.readings)
        return {name: value for name, sides in bounds.items() for value in sides.values()}

    @cached_property
    def problem(self) -> Problem:
        terms, space, goals = self.terms, self.experiment.search_space, self.goals
        bounds, noise = self.bounds, goals.by_outcome(terms.noise)
        parts = (part for name in bounds for part in terms.worst_of.get(name, ()))
        outcomes = [*goals.objectives, *bounds, *parts]
        known = list(dict.fromkeys([*outcomes, *goals.metrics_of(outcomes)]))
        stated = goals.by_outcome(terms.applicable("noise", known))
        _checks.known_names("metric in `noise`:", stated, known)
        objectives = {self.tracked: False} if self.tracked else goals.objectives
        first, *further = objectives
        return Problem(
            parameters=_space.knobs_of(space, terms.applicable("max_move", space.parameters)),
            constraints=_space.constraints_of(space),
            objective=first,
            maximize=objectives[first],
            further_objectives={name: objectives[name] for name in further},
            thresholds={} if self.tracked else self.thresholds,
            limits=[
                replace(terms.limit(name, **bounds[name]), noise=noise.get(name))
                for name in sorted(bounds)
            ],
            horizon=terms.horizon,
            delta=terms.delta,
            beta0=terms.beta0,
            lengthscales=terms.applicable("lengthscales", space.parameters),
            objective_noise={name: noise[name] for name in objectives if name in noise} or None,
            home=terms.home and _space.without_derived(space, terms.home),
        )

    @cached_property
    def informed(self) -> Problem:
        """The `problem` with the simulated data, which only the model needs."""
        if (table := self.simulations or _twin.kept_in(self.experiment)) is None:
            return self.problem
        runs = _twin.simulations_in(table, self.experiment, self.goals, self.problem)
        return self.problem.with_simulations(runs)

    def keep_simulations(self) -> None:
        """Move a node's own table to the experiment."""
        if self.simulations is not None and self.simulations != _twin.kept_in(self.experiment):
            _twin.keep(self.simulations, self.experiment, self.goals, self.problem)

    @property
    def metrics(self) -> list[str]:
        """What a trial must report."""
        return self.goals.metrics_of(self.problem.outcomes)

    @property
    def first_charged_trial(self) -> int:
        """The Ax index at which the run starts. The trials before it are free."""
        assert self.terms.first_charged_trial is not None  # `carried_over` has set it
        return self.terms.first_charged_trial

    def ax_index(self, trial: Trial) -> int:
        """The engine counts the charged trials from 0."""
        return trial.index if trial.earlier else trial.index + self.first_charged_trial

    @cached_property
    def trials(self) -> dict[int, Trial]:
        """Every trial by its Ax index. The settings are unchecked: the ledger needs none."""
        return {i: self._trial(trial) for i, trial in sorted(self.experiment.trials.items())}

    @cached_property
    def accounts(self) -> Accounts:
        return Accounts(self.problem, [t for t in self.trials.values() if not t.earlier])

    @cached_property
    def history(self) -> list[Trial]:
        """The trials that the engine is given, in the order in which they ended."""
        history = []
        for index, trial in sorted(self.trials.items(), key=lambda item: self._when(item[1])):
            informs = trial.vetoed or trial.status in (TrialStatus.COMPLETED, TrialStatus.FAILED)
            if trial.earlier and not informs:
                continue
            try:
                parameters = self.problem.checked_parameters(trial.parameters)
            except ValueError as error:
                if trial.earlier or trial.status == TrialStatus.CANCELLED:
                    continue  # It owes nothing, and says nothing about this search space.
                raise ValueError(
                    f"Trial {index} cannot be modelled: {error} If it never ran, mark it "
                    "abandoned. Otherwise widen the search space to hold it."
                ) from None
            history.append(replace(trial, parameters=parameters))
        # Ax has no call that takes an abandonment back, so completing those settings later does.
        for place, trial in enumerate(history):
            later = (t for t in history[place + 1 :] if t.status == TrialStatus.COMPLETED)
            if trial.vetoed and any(is_vetoed(self.problem, [trial], t.parameters) for t in later):
                history[place] = replace(trial, vetoed=False)
        return history

    @property
    def has_start(self) -> bool:
        """Whether any trial inside the search space has read feasible, or nearly so."""
        inside = [t for t in self.history if self.problem.can_apply(t.parameters)]
        return start_of(self.problem, inside) is not None

    @cached_property
    def position(self) -> Position:
        """Until a charged trial has run, a free one that is still running holds the plant."""
        running = [t for t in self.trials.values() if t.earlier and t.status == TrialStatus.PENDING]
        if running and not any(trial.status in RAN for trial in self.accounts.steps):
            with suppress(ValueError):  # then it says nothing about this search space
                settings = self.problem.checked_parameters(running[-1].parameters)
                return Position(self.problem, [settings])
        return Position.of_history(self.problem, self.history)

    def unread(self, index: int) -> list[str]:
        """The limits whose violation is not known, or not wholly, in a trial that has ended."""
        if self.trials[index].status in (TrialStatus.PENDING, TrialStatus.CANCELLED):
            return []
        return [
            name
            for name, limit in self.problem.limit_by_name.items()
            if not all(_whole(self.readings.of(index, part)) for part in parts_of(limit))
        ]

    def _when(self, trial: Trial) -> tuple[bool, float, bool]:
        """SQL storage keeps whole seconds. Where they tie, a broken limit counts as the later."""
        seconds = trial.time.timestamp() if trial.time else 0.0
        return (
            trial.status == TrialStatus.PENDING and bool(trial.outcomes),  # still being read
            seconds,
            self.problem.breaks_a_limit(trial.outcomes),
        )

    def _trial(self, trial: BaseTrial) -> Trial:
        if not isinstance(trial, AxTrial):
            raise ValueError(f"Batch trials are not supported, and trial {trial.index} is one.")
        outcomes, noise = self._read(trial)
        status = self._status(trial, outcomes)
        earlier = trial.index < self.first_charged_trial
        settings = trial.arm.parameters if trial.arm else {}
        fields: dict[str, Any] = {
            "index": trial.index if earlier else trial.index - self.first_charged_trial,
            "earlier": earlier,
            "status": status,
            "parameters": _space.from_ax(self.experiment.search_space, settings),
            "outcomes": with_worst(self.problem.limits, outcomes),
            "noise": noise,
            "vetoed": trial.status.is_abandoned,
            "timestamp": (trial.time_completed or trial.time_created).astimezone(UTC).isoformat(),
        }
        if status == TrialStatus.CANCELLED:
            fields["risk_taken"] = 0.0
        if (proposal := _record.proposal_of(trial, self.terms)) is not None:
            return replace(proposal, **fields)
        return Trial(**fields, beside=() if earlier else self._unfinished_before(trial))

    def _read(self, trial: AxTrial) -> tuple[dict[str, float], dict[str, float]]:
        """The readings that count, and their noise."""
        problem, readings = self.problem, partial(self.readings.of, trial.index)
        # Where several limits apply to a metric, its own comes last and picks the progression.
        taken = {
            str(limit.outcome): _worst(limit, readings(str(limit.outcome)))
            for limit in (*problem.part_limits, *problem.limits)
        }
        # Until a trial has run to its end, its objectives are only provisional values.
        for name in problem.objectives if trial.status.is_completed else ():
            if _whole([last := self.readings.final(trial.index, name)]):
                taken[name] = last
        read = {name: reading for name, reading in taken.items() if reading is not None}
        outcomes = {name: reading.mean for name, reading in read.items()}
        noise = {name: abs(r.sem) for name, r in read.items() if math.isfinite(r.sem)}
        for name, limit in problem.derived.items():
            # A part may have kept another progression, for the objective or for another limit.
            every = [r for metric in (name, *parts_of(limit)) for r in readings(metric)]
            if (worst := _worst(limit, every)) and limit.violation(worst.mean) > 0:
                outcomes[name] = worst.mean
            for part in parts_of(limit):  # no Limit holds a noise that was stated for one part
                if part in read and part in self.terms.noise:
                    noise.setdefault(part, self.terms.noise[part])
        return outcomes, noise

    def _status(self, trial: AxTrial, read: Collection[str]) -> TrialStatus:
        if not trial.status.is_terminal:
            return TrialStatus.PENDING
        if trial.status.is_completed and all(name in read for name in self.problem.outcomes):
            return TrialStatus.COMPLETED
        if not self.readings.has_data(trial.index) and _record.never_ran(trial):
            return TrialStatus.CANCELLED
        return TrialStatus.FAILED

    def _unfinished_before(self, attached: BaseTrial) -> tuple[int, ...]:
        """The charged trials that had not ended when this one was attached."""
        first, then = self.first_charged_trial, attached.time_created
        return tuple(
            index - first
            for index, trial in self.experiment.trials.items()
            if first <= index < attached.index and (trial.time_completed or datetime.max) > then
        )


def _whole(readings: list[Reading]) -> bool:
    return bool(readings) and all(math.isfinite(reading.mean) for reading in readings)


def _worst(limit: Limit, readings: list[Reading]) -> Reading | None:
    """The reading with the least margin. With a gap among them, only a violation is believed."""
    numbers = [reading for reading in readings if math.isfinite(reading.mean)]
    worst = max(numbers, key=lambda r: excess_of(limit, r.mean), default=None)
    if worst is None or (not _whole(readings) and limit.violation(worst.mean) == 0):
        return None
    return worst
