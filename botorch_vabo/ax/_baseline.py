"""Bounds that are relative to Ax's status quo, in the unit of their outcomes."""

import math
from collections.abc import Iterable, Mapping
from statistics import mean

from ax.core.experiment import Experiment

from botorch_vabo.ax._goals import Bound
from botorch_vabo.ax._measurements import Measurements
from botorch_vabo.ax._sums import as_written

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


def absolute(bound: Bound, baselines: Mapping[str, float]) -> float:
    """As in Ax, +10 % lies above the baseline also if that is negative."""
    if not bound.relative:
        return bound.value
    baseline = as_written(baselines[bound.outcome])
    return float(baseline + abs(baseline) * as_written(bound.value) / 100)
