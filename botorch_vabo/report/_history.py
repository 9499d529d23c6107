"""What the figures, the report and the command read off a study. Needs no torch or Matplotlib."""

from collections.abc import Mapping
from typing import Any

from botorch_vabo.budget._costs import LinearCost, QuadraticCost
from botorch_vabo.budget._limit import Limit
from botorch_vabo.study._accounts import feasible_trials
from botorch_vabo.study._calibration import _is_placeholder
from botorch_vabo.study._parameters import Choice, Knob
from botorch_vabo.study._study import Study
from botorch_vabo.study._trial import Trial, TrialStatus

Units = Mapping[str, str]


def history(study: Study) -> list[Trial]:
    return [*study.observations, *study.trials]


def limits(study: Study) -> dict[str, Limit]:
    return {str(limit.outcome): limit for limit in study.limits}


def outcomes(study: Study) -> list[str]:
    """The objective, then the limited outcomes."""
    return list(dict.fromkeys([study.objective, *limits(study)]))


def tuned(study: Study) -> dict[str, Knob]:
    """The parameters that have more than one setting."""
    return {
        name: knob
        for name, knob in study.parameters.items()
        if not isinstance(knob, Choice) or len(knob.values) > 1
    }


def charges(study: Study) -> dict[int, dict[str, float]]:
    """What each trial has cost, by index and limit, from the study's own ledger."""
    return study._record.accounts.charges


def candidates(study: Study) -> list[Trial]:
    """The experiments that can be the best: feasible, at settings that can be applied today."""
    return feasible_trials(study._problem, history(study))


def feasible(by_name: Mapping[str, Limit], trial: Trial) -> bool | None:
    """Whether the readings meet the limits; None if that is not known."""
    read = trial.outcomes
    if any(limit.violation(read[name]) > 0 for name, limit in by_name.items() if name in read):
        return False
    ran = trial.status in (TrialStatus.COMPLETED, TrialStatus.FAILED)
    return True if ran and all(name in read for name in by_name) else None


def predicted(study: Study, name: str) -> list[Trial]:
    """The trials whose reading of `name` the calibration check compares with a prediction."""
    read = [trial for trial in history(study) if name in trial.outcomes]
    limited = name in limits(study)
    return [
        trial
        for trial in read
        if name in trial.predictions
        and (limited or not _is_placeholder(trial.predictions[name], read[0].outcomes[name]))
    ]


def overrun(study: Study) -> list[str]:
    return [name for name, left in study.remaining.items() if left < 0]


def name_of(trial: Trial) -> str:
    return f"{'observation' if trial.earlier else 'trial'} {trial.index}"


def label(name: str, units: Units) -> str:
    return f"{name} ({units[name]})" if units.get(name) else name


def cost_unit(limit: Limit, units: Units) -> str:
    """The unit of a limit's cost, where it follows from the outcome's; else empty."""
    unit = units.get(str(limit.outcome), "")
    if unit and limit.cost == QuadraticCost():
        return f"{unit}²" if unit.isalpha() else f"({unit})²"
    return unit if limit.cost == LinearCost() else ""


def text_of(value: Any, digits: int = 6) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def quantity(name: str, value: Any, units: Units, digits: int = 6) -> str:
    return f"{text_of(value, digits)} {units.get(name, '')}".rstrip()


def rule_of(limit: Limit, units: Units) -> str:
    """The limit in words, without its outcome's name."""
    name = str(limit.outcome)
    if limit.lower is None:
        return f"at most {quantity(name, limit.upper, units, 12)}"
    if limit.upper is None:
        return f"at least {quantity(name, limit.lower, units, 12)}"
    return f"{text_of(limit.lower, 12)} to {quantity(name, limit.upper, units, 12)}"


def percent(probability: float) -> str:
    """A probability, never rounded to certainty."""
    if probability > 0.999:
        return "over 99.9 %"
    return "under 0.001 %" if probability < 1e-5 else f"{100 * probability:.3g} %"
