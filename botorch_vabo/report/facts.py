"""What the figures, the report and the command read off a study. Needs no torch or Matplotlib."""

from collections.abc import Mapping
from itertools import takewhile
from typing import Any

from botorch_vabo.budget import CountCost, Limit, LinearCost, QuadraticCost
from botorch_vabo.problem import (
    Knob,
    Trial,
    TrialStatus,
    best_reading,
    feasible_trials,
    front_reading,
    has_run,
    is_home,
    read_feasible,
    text_of,
)
from botorch_vabo.study import Study, record_of

Units = Mapping[str, str]
_TIMES = {1.0: "s", 60.0: "min", 3600.0: "h"}


def history(study: Study) -> list[Trial]:
    record = record_of(study)
    return [*record.observations, *record.trials]


def limits(study: Study) -> dict[str, Limit]:
    return {str(limit.outcome): limit for limit in study.limits}


def awaited(study: Study, trial: Trial) -> list[str]:
    """The readings that a trial with a partial result still lacks."""
    problem = record_of(study).problem
    known = {*trial.outcomes, *problem.readings_of([*trial.lost, *trial.held])}
    return [name for name in problem.in_force(trial.index).outcomes if name not in known]


def in_order(study: Study) -> list[Trial]:
    """The trials by number, with each observation after those that had run before it came."""
    places, last = {}, -1
    for trial in record_of(study).history:
        last = max(last, trial.index) if has_run(trial) and not trial.earlier else last
        places[trial.earlier, trial.index] = last if trial.earlier else trial.index
    return sorted(history(study), key=lambda t: (places[t.earlier, t.index], t.earlier))


def start(study: Study) -> Trial | None:
    """What a gain is counted from: `home` if it was read, else the best known before any trial."""
    problem = record_of(study).problem
    read = [trial for trial in in_order(study) if trial.status == TrialStatus.COMPLETED]
    earlier = list(takewhile(lambda trial: trial.earlier, read))
    if at_home := [trial for trial in read if is_home(problem, trial.parameters)]:
        return at_home[0]
    feasible = [trial for trial in earlier if read_feasible(problem, trial)]
    return best_reading(problem, feasible) or next(iter(earlier[-1:] or read), None)


def outcomes(study: Study) -> list[str]:
    """The objectives, then the limited outcomes, each followed by any parts that it has."""
    return record_of(study).problem.all_outcomes


def readings(study: Study) -> list[str]:
    """The outcomes that a whole result must give. The others follow from them."""
    return record_of(study).problem.outcomes


def aim(study: Study) -> str:
    text = ", ".join(f"{sense} {name}" for name, sense in study.objectives.items())
    return text[0].upper() + text[1:]


def has_front(study: Study) -> bool:
    return len(study.objectives) > 1


def front(study: Study) -> list[Trial]:
    """The Pareto front by the readings alone, which needs no model."""
    record = record_of(study)
    return front_reading(record.problem, feasible_trials(record.problem, record.history))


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


def feasible_only_elsewhere(study: Study) -> bool:
    """Whether there are feasible experiments, but none at settings that a trial could have."""
    problem = record_of(study).problem
    feasible = [trial for trial in history(study) if read_feasible(problem, trial)]
    return bool(feasible) and not any(problem.can_apply(trial.parameters) for trial in feasible)


def why_no_best(study: Study) -> str:
    problem = record_of(study).problem
    if feasible_only_elsewhere(study):
        return (
            "The feasible experiments so far lie between the knobs' steps, or outside their ranges "
            "or rules. So none can be advised, but the next trials start from them."
        )
    if any(read_feasible(problem, trial) for trial in history(study)):
        return (
            "All settings that read feasible were vetoed, or have since broken a limit or tripped."
        )
    return "No feasible experiment within the bounds is recorded yet."


def overrun(study: Study) -> list[str]:
    return [name for name, left in study.remaining.items() if left < 0]


def label(name: str, units: Units) -> str:
    return f"{name} ({units[name]})" if units.get(name) else name


def cost_unit(limit: Limit, units: Units) -> str:
    """The unit of a limit's cost, where it follows from the outcome's; else empty."""
    unit = units.get(str(limit.outcome), "")
    if unit and limit.cost == QuadraticCost():
        unit = f"{unit}²" if unit.isalpha() else f"({unit})²"
    elif limit.cost != LinearCost():
        unit = ""
    if limit.per is None or not (unit or limit.cost == CountCost()):
        return unit
    time = _TIMES.get(limit.per, f"({limit.per:g} s)")
    return f"{unit}·{time}" if unit else time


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
