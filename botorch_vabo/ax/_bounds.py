"""From an experiment's inequalities to the bounds of the limits that have budgets."""

import math
from collections.abc import Collection, Iterable, Mapping
from statistics import mean

from ax.core.experiment import Experiment

from botorch_vabo import _checks
from botorch_vabo.ax._goals import Bound, Goals, as_written, spelt_by
from botorch_vabo.ax._measurements import Measurements
from botorch_vabo.ax._terms import Terms

Bounds = Mapping[str, Mapping[str, float]]
"""By outcome, its "upper" bound, its "lower" one or both."""

_HOW_TO_MEASURE = """\
The bound on {name!r} is relative to the baseline, {fault}. Attach the baseline with its readings:
    index = client.attach_baseline(parameters={{...}})
    client.complete_trial(index, raw_data={{...}})
With an AxClient, set `status_quo`, and attach and complete a trial at those settings. If that \
trial exists, complete it or give it the reading with `attach_data`."""


def baselines_of(
    experiment: Experiment, bounds: Iterable[Bound], readings: Measurements, first_charged: int
) -> dict[str, float]:
    """For each outcome with a relative bound, the mean of the status quo's free trials.

    Failing those it is the first later one. Further ones do not count: a run's own repeats would
    move its limits, and with them what it has been charged.
    """
    baselines = {}
    for name in dict.fromkeys(bound.outcome for bound in bounds if bound.relative):
        if (status_quo := experiment.status_quo) is None:
            raise ValueError(_HOW_TO_MEASURE.format(name=name, fault="and there is none"))
        read = {
            index: as_written(reading.mean)
            for index, trial in sorted(experiment.trials.items())
            if trial.status.is_completed
            and [arm.parameters for arm in trial.arms] == [status_quo.parameters]
            and math.isfinite((reading := readings.final(index, name)).mean)
        }
        if not read:
            fault = "which has no completed trial with a reading of it"
            raise ValueError(_HOW_TO_MEASURE.format(name=name, fault=fault))
        free = [value for index, value in read.items() if index < first_charged]
        baselines[name] = float(mean(free) if free else read[min(read)])
    return baselines


def bounds_of(
    inequalities: Iterable[Bound], baselines: Mapping[str, float], readings: Measurements
) -> Bounds:
    """In the unit of their outcomes."""
    bounds: dict[str, dict[str, float]] = {}
    for outcome, upper, value, relative in inequalities:
        if relative:  # As in Ax, +10 % lies above the baseline also if that is negative.
            baseline = as_written(baselines[outcome])
            value = float(baseline + abs(baseline) * as_written(value) / 100)
        value = readings.rounded(outcome, value)
        side, tighter = ("upper", min) if upper else ("lower", max)
        sides = bounds.setdefault(outcome, {})
        sides[side] = tighter(value, sides.get(side, value))  # Ax lets a sum have two
    return bounds


def limits_of(bounds: Bounds, goals: Goals, terms: Terms) -> Bounds:
    """The bounds of each limit, by its name in `budgets`."""
    sources = _sources(bounds, goals.objectives, terms)
    try:
        _checks.known_names(
            "constrained metric in `budgets`:", terms.applicable("budgets", sources), sources
        )
    except ValueError as error:
        advice = _about_a_lost_sum(sources, terms) or (
            " A key is the metric or the sum that is bounded, and violations are in its unit. If "
            "you removed a constraint, call use_vabo(client) again."
        )
        raise ValueError(f"{error}{advice}") from None
    if missing := [name for name in sources if name not in terms.budgets]:
        raise ValueError(
            f"Every outcome constraint needs a budget, and `budgets` has none for {missing}. "
            "Give 0 to allow no violation, or math.inf to allow any."
            + _about_a_lost_sum(sources, terms)
        )
    return {name: bounds[outcome] for name, outcome in sources.items()}


def _about_a_lost_sum(limited: Collection[str], terms: Terms) -> str:
    for key in terms.budgets:
        parts = () if key in limited else spelt_by(key)
        if any(part in limited and part not in terms.budgets for part in parts):
            return (
                f" If {key!r} was constrained before a reload, Ax's storage kept only its "
                "first metric: call configure_optimization again."
            )
    return ""


def _sources(bounds: Bounds, objectives: Collection[str], terms: Terms) -> dict[str, str]:
    """For each limit, the constrained outcome whose bounds it has.

    A name in `worst_of` takes the place of its parts, except for one with a budget of its own.
    """
    found, replaced = {}, set()
    for name, parts in terms.worst_of.items():
        if not any(metric in bounds for metric in (name, *parts)):
            continue  # its constraints were removed, which is judged as for any other budget
        constrained = [part for part in parts if part in bounds]
        sharing = [part for part in constrained if part not in terms.budgets]
        if name in bounds:
            sharing.insert(0, name)
        # Ax allows no constraint on the objective, which thus takes that of the others.
        elif free := [part for part in parts if part not in bounds and part not in objectives]:
            raise ValueError(
                f"The `worst_of` of {name!r} lists {free}, without an outcome constraint. Give "
                f"each part the same one. The constrained metrics are {list(bounds)}."
            )
        first, *others = sharing or constrained
        if odd := [metric for metric in others if bounds[metric] != bounds[first]]:
            raise ValueError(
                f"The metrics in the `worst_of` of {name!r} share one limit, but {first!r} has "
                f"the bounds {bounds[first]} and {odd[0]!r} has {bounds[odd[0]]}. Make them "
                "equal, or give the one that differs a budget of its own as well."
            )
        found[name] = first
        replaced.update(sharing)
    return {metric: metric for metric in bounds if metric not in replaced} | found
