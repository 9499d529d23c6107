"""What the figures, the report and the command read off a study. Needs no torch or Matplotlib."""

from collections.abc import Mapping
from typing import Any

from botorch_vabo.budget import Limit, LinearCost, QuadraticCost
from botorch_vabo.problem import (
    Knob,
    Trial,
    feasible_trials,
    judged_trials,
    read_feasible,
    text_of,
)
from botorch_vabo.study import Study, record_of

Units = Mapping[str, str]


def history(study: Study) -> list[Trial]:
    return [*study.observations, *study.trials]


def limits(study: Study) -> dict[str, Limit]:
    return {str(limit.outcome): limit for limit in study.limits}


def outcomes(study: Study) -> list[str]:
    """The objective, then the limited outcomes, each followed by any parts that it has."""
    return record_of(study).problem.all_outcomes


def readings(study: Study) -> list[str]:
    """The outcomes that a whole result must give. The others follow from them."""
    return record_of(study).problem.outcomes


def tuned(study: Study) -> dict[str, Knob]:
    """The parameters that have more than one setting."""
    return record_of(study).problem.tuned


def charges(study: Study) -> dict[int, dict[str, float]]:
    """What each trial has cost, by index and limit, from the study's own ledger."""
    return record_of(study).accounts.charges


def candidates(study: Study) -> list[Trial]:
    """The experiments that can be the best: feasible, unbroken since, and within the bounds."""
    record = record_of(study)
    return feasible_trials(record.problem, record.history, under_any_conditions=False)


def why_no_best(study: Study) -> str:
    problem = record_of(study).problem
    if any(read_feasible(problem, t) and problem.can_apply(t.parameters) for t in history(study)):
        return "All settings that read feasible were vetoed or have since broken a limit."
    return "No feasible experiment within the bounds is recorded yet."


def predicted(study: Study, name: str) -> list[Trial]:
    """The trials whose reading of `name` the calibration check compares with a prediction."""
    return judged_trials(record_of(study).problem, history(study), name)


def overrun(study: Study) -> list[str]:
    return [name for name, left in study.remaining.items() if left < 0]


def label(name: str, units: Units) -> str:
    return f"{name} ({units[name]})" if units.get(name) else name


def cost_unit(limit: Limit, units: Units) -> str:
    """The unit of a limit's cost, where it follows from the outcome's; else empty."""
    unit = units.get(str(limit.outcome), "")
    if unit and limit.cost == QuadraticCost():
        return f"{unit}²" if unit.isalpha() else f"({unit})²"
    return unit if limit.cost == LinearCost() else ""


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
