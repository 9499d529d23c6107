"""One campaign of a rehearsal: an ordinary study in memory, with a twin as its plant."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle
from random import Random
from typing import Any

from botorch_vabo._errors import ExperimentFailed, NoSafePointError
from botorch_vabo.problem import Problem, Settings, Trace, Trial, Value, without_derived
from botorch_vabo.storage import Journal, with_terms
from botorch_vabo.study import changes
from botorch_vabo.study._study import Study
from botorch_vabo.study.rehearsal._results import Campaign, Ending
from botorch_vabo.study.run import Measure, failure_of, usable_readings
from botorch_vabo.study.twin import MISTAKES, TwinError, add_rows


def read_twin(
    problem: Problem, twin: Measure, settings: Settings
) -> tuple[dict[str, float], ExperimentFailed | None]:
    """The readings that a study models, and the failure if any of them is missing."""
    failure = None
    try:
        result: Any = twin(dict(settings))
    except ExperimentFailed as error:
        result, failure = error.outcomes, error
    except MISTAKES:
        raise
    except Exception as error:  # noqa: BLE001 (a solver's own, as in `Study.simulate`)
        result, failure = {}, ExperimentFailed(f"{type(error).__name__}: {error}")
        failure.__cause__ = error
    if not isinstance(result, Mapping):
        raise TwinError(f"The twin must return a mapping with {problem.outcomes}, got {result!r}.")
    readings, _, fault = usable_readings(problem, result, failed=True)
    return readings, failure or (ExperimentFailed(fault) if fault else None)


@dataclass(frozen=True, kw_only=True)
class Setup:
    """What all campaigns of a rehearsal share. It can be pickled if the twin can.

    Attributes:
        earlier: The earlier data, as the twin reads it. The start comes last.
        conditions: Those of the trials, in turn. Gains are counted under the first.
        noise: The standard deviation that is added to the twin's readings, by outcome.
    """

    problem: Problem
    twin: Measure
    earlier: Sequence[Trial]
    conditions: Sequence[Settings]
    noise: Mapping[str, float]
    rounded: bool

    def campaign(self, budgets: Mapping[str, float], horizon: int, seed: int) -> Campaign:
        problem = with_terms(self.problem, horizon, self.problem.delta, budgets, self.problem.home)
        journal = Journal.create(problem, seed, None)
        add_rows(journal, problem.simulations)
        # Its warnings would be about no real plant. A filter would silence other threads' too.
        study, sensors = Study._of(journal, warns=False), Random(seed)
        for known in self.earlier:
            readings = self._sensed(known.outcomes, sensors)
            study.add_observation(
                known.parameters, readings, context=known.context, failed=known.tripped
            )
        for context in cycle(self.conditions):
            if study.finished:
                break
            try:
                trial = study.ask(context, rounded=self.rounded)
            except NoSafePointError:
                break
            self._run(study, trial, sensors)
        trials, settings = study.trials, self._recommended(study)
        return Campaign(
            budgets=dict(budgets),
            horizon=horizon,
            seed=seed,
            ending=_ending(study),
            trials=len(trials),
            failed=sum(bool(trial.failure) for trial in trials),
            spent=study.spent,
            largest_violation={
                name: max(
                    (limit.violation(t.outcomes[name]) for t in trials if name in t.outcomes),
                    default=0.0,
                )
                for name, limit in problem.limit_by_name.items()
            },
            settings=settings,
            gain=None if settings is None else self._gain_at(settings),
        )

    def _run(self, study: Study, trial: Trial, sensors: Random) -> None:
        problem = self.problem
        exact, failure = read_twin(problem, self.twin, {**trial.parameters, **trial.context})
        readings = self._sensed(exact, sensors)
        if failure is None:
            study.tell(trial, readings)
        else:
            told = failure_of(problem, failure, readings, {}, str(failure) or "The twin failed.")
            study._change(lambda record: changes.resolve(record, trial, told))

    def _sensed(self, exact: Mapping[str, float], sensors: Random) -> dict[str, float]:
        limits = self.problem.derived.values()
        readings = {
            name: _moved(value, sensors.gauss(value, self.noise.get(name, 0.0)))
            for name, value in without_derived(limits, exact).items()
        }
        return usable_readings(self.problem, readings, failed=True)[0]

    def _recommended(self, study: Study) -> dict[str, Value] | None:
        try:
            return dict(study.recommend(self.conditions[0], rounded=self.rounded).parameters)
        except NoSafePointError:
            return None

    def _gain_at(self, settings: Settings) -> dict[str, float] | None:
        """From a run of its own, since the reading that made them the best may have been lucky."""
        problem, start = self.problem, self.earlier[-1]
        readings, failure = read_twin(problem, self.twin, {**settings, **start.context})
        if failure or not problem.is_feasible(readings):
            return None
        return {k: sign * (readings[k] - start.outcomes[k]) for k, sign in problem.signs.items()}


def _moved(exact: float, read: float) -> float | Trace:
    """A trace is off by the same throughout."""
    if (trace := getattr(exact, "trace", None)) is None:
        return read
    return Trace(trace.seconds, [value + read - exact for value in trace.values], reading=read)


def _ending(study: Study) -> Ending:
    if any(left < 0 for left in study.remaining.values()):
        return "overrun"
    if not study.finished:
        return "refused"
    return "idle" if 2 * sum(t.fallback for t in study.trials) > study.horizon else "completed"
