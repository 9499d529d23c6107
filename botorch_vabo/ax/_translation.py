"""An Ax experiment as the engine's problem and history. Nothing is kept between calls."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC
from functools import cached_property
from typing import Any

from ax.core.base_trial import BaseTrial
from ax.core.experiment import Experiment
from ax.core.optimization_config import OptimizationConfig
from ax.core.trial import Trial as AxTrial

from botorch_vabo import _checks
from botorch_vabo.ax import _abandoned, _constraints, _record, _space
from botorch_vabo.ax._measurements import Measurements, Reading
from botorch_vabo.ax._settings import Settings
from botorch_vabo.budget import Limit, excess_of, parts_of
from botorch_vabo.problem import (
    RAN,
    Accounts,
    Problem,
    Trial,
    TrialStatus,
    Value,
    start_of,
    with_worst,
)


@dataclass(frozen=True)
class Translation:
    """The experiment as it stands now.

    Attributes:
        tracked: A tracking metric to put in the objective's place, in order to predict it.
    """

    experiment: Experiment
    settings: Settings
    tracked: str | None = None

    @cached_property
    def readings(self) -> Measurements:
        return Measurements(self.experiment, _constraints.bounds_of(self._config))

    @cached_property
    def problem(self) -> Problem:
        settings, space = self.settings, self.experiment.search_space
        objective, bounds = self._config.objective, self._limited
        budgets = settings.applicable("budgets", bounds)
        try:
            _checks.known_names("constrained metric in `budgets`:", budgets, bounds)
        except ValueError as error:
            raise ValueError(f"{error} If you removed one, call use_vabo(client) again.") from None
        if missing := [name for name in bounds if name not in settings.budgets]:
            raise ValueError(
                f"Every outcome constraint needs a budget, and `budgets` has none for {missing}. "
                "Give 0 to allow no violation, or math.inf to allow any."
            )
        parts = (part for name in bounds for part in settings.worst_of.get(name, ()))
        metrics = [*objective.metric_names, *bounds, *parts]
        _checks.known_names("metric in `noise`:", settings.applicable("noise", metrics), metrics)
        name = self.tracked or objective.metric_names[0]
        return Problem(
            parameters=_space.knobs_of(space, settings.applicable("max_move", space.parameters)),
            constraints=_space.constraints_of(space),
            objective=name,
            maximize=not objective.minimize,
            limits=[settings.limit(metric, **bounds[metric]) for metric in sorted(bounds)],
            horizon=settings.horizon,
            delta=settings.delta,
            beta0=settings.beta0,
            lengthscales=settings.applicable("lengthscales", space.parameters),
            objective_noise=settings.noise.get(name),
            home=settings.home and _space.without_derived(space, settings.home),
        )

    @cached_property
    def first_charged_trial(self) -> int:
        """The Ax index at which the run starts. The trials before it are free."""
        known = self.settings.first_charged_trial
        if known is None:
            known = _record.first_charged_trial(self.experiment)
        return max(self.experiment.trials, default=-1) + 1 if known is None else known

    @cached_property
    def trials(self) -> dict[int, Trial]:
        """Every trial by its Ax index. The settings are unchecked: the ledger needs none."""
        return {i: self._trial(trial) for i, trial in sorted(self.experiment.trials.items())}

    @cached_property
    def accounts(self) -> Accounts:
        return Accounts(self.problem, [t for t in self.trials.values() if not t.earlier])

    @cached_property
    def history(self) -> dict[int, Trial]:
        """The trials that the engine is given, by Ax index, in the order in which they ended."""
        history = {}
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
            history[index] = replace(trial, parameters=parameters)
        return _abandoned.without_lifted_vetoes(self.problem, history)

    @property
    def has_start(self) -> bool:
        """Whether any trial inside the search space has read feasible, or nearly so."""
        inside = [t for t in self.history.values() if self.problem.can_apply(t.parameters)]
        return start_of(self.problem, inside) is not None

    @property
    def standing(self) -> dict[str, Value] | None:
        """The settings of a free trial that is still running, until a charged one has run."""
        if any(trial.status in RAN for trial in self.accounts.steps):
            return None
        running = [t for t in self.trials.values() if t.earlier and t.status == TrialStatus.PENDING]
        with suppress(ValueError):  # then it says nothing about this search space
            return self.problem.checked_parameters(running[-1].parameters) if running else None
        return None

    def unread(self, index: int) -> list[str]:
        """The limits whose violation is not known, or not wholly, in a trial that has ended."""
        if self.trials[index].status in (TrialStatus.PENDING, TrialStatus.CANCELLED):
            return []
        readings = self.readings.of(index)
        return [
            name
            for name, limit in self.problem.limit_by_name.items()
            if not all(_whole(readings.get(part, [])) for part in parts_of(limit))
        ]

    @cached_property
    def _limited(self) -> dict[str, Mapping[str, float]]:
        """The bounds of each limit, by its name in `budgets`."""
        sources = _constraints.sources(self._config, self.settings)
        return {name: self.readings.bounds[metric] for name, metric in sources.items()}

    @cached_property
    def _config(self) -> OptimizationConfig:
        config = self.experiment.optimization_config
        if config is None:
            raise ValueError("The experiment has no objective. Call configure_optimization first.")
        expression = config.objective.expression
        if config.is_moo_problem:
            raise ValueError(f"Several objectives are not supported: {expression!r}.")
        if config.objective.is_scalarized_objective:
            raise ValueError(
                f"A scalarized objective of several metrics is not supported: {expression!r}. "
                "Report the sum as a metric of its own."
            )
        return config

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
        problem, readings = self.problem, self.readings.of(trial.index)
        # Where several limits apply to a metric, its own comes last and picks the progression.
        taken = {
            str(limit.outcome): _worst(limit, readings.get(str(limit.outcome), []))
            for limit in (*problem.part_limits, *problem.limits)
        }
        # Until a trial has run to its end, its objective is only a provisional value.
        if trial.status.is_completed and _whole(last := readings.get(problem.objective, [])[-1:]):
            taken[problem.objective] = last[0]
        read = {name: reading for name, reading in taken.items() if reading is not None}
        outcomes = {name: reading.mean for name, reading in read.items()}
        noise = {name: abs(r.sem) for name, r in read.items() if math.isfinite(r.sem)}
        for name, limit in problem.derived.items():
            # A part may have kept another progression, for the objective or for another limit.
            every = [r for metric in (name, *parts_of(limit)) for r in readings.get(metric, [])]
            if (worst := _worst(limit, every)) and limit.violation(worst.mean) > 0:
                outcomes[name] = worst.mean
            for part in parts_of(limit):  # no Limit holds a noise that was stated for one part
                if part in read and part in self.settings.noise:
                    noise.setdefault(part, self.settings.noise[part])
        earlier = trial.index < self.first_charged_trial
        fields: dict[str, Any] = {
            "index": trial.index if earlier else trial.index - self.first_charged_trial,
            "earlier": earlier,
            "status": _status(trial, bool(readings), all(k in read for k in problem.outcomes)),
            "parameters": _space.from_ax(
                self.experiment.search_space, trial.arm.parameters if trial.arm else {}
            ),
            "outcomes": with_worst(problem.limits, outcomes),
            "noise": noise,
            "vetoed": trial.status.is_abandoned,
        }
        fields["timestamp"] = (
            (trial.time_completed or trial.time_created).astimezone(UTC).isoformat()
        )
        if fields["status"] == TrialStatus.CANCELLED:
            fields["risk_taken"] = 0.0
        proposal = _record.proposal_of(trial, self.settings)
        return Trial(**fields) if proposal is None else replace(proposal, **fields)


def _whole(readings: list[Reading]) -> bool:
    return bool(readings) and all(math.isfinite(reading.mean) for reading in readings)


def _worst(limit: Limit, readings: list[Reading]) -> Reading | None:
    """The reading with the least margin. With a gap among them, only a violation is believed."""
    numbers = [reading for reading in readings if math.isfinite(reading.mean)]
    worst = max(numbers, key=lambda r: excess_of(limit, r.mean), default=None)
    if worst is None or (not _whole(readings) and limit.violation(worst.mean) == 0):
        return None
    return worst


def _status(trial: AxTrial, has_data: bool, all_read: bool) -> TrialStatus:
    status = trial.status
    if not status.is_terminal:
        return TrialStatus.PENDING
    if status.is_completed and all_read:
        return TrialStatus.COMPLETED
    if not has_data and _abandoned.never_ran(trial):
        return TrialStatus.CANCELLED
    return TrialStatus.FAILED
