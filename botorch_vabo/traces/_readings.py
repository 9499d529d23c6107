"""From the trace that a user hands in, to the reading that is learnt and the trace that is kept."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from botorch_vabo.problem import Problem, Trace
from botorch_vabo.traces._settling import FEWEST_SAMPLES, scatter_of
from botorch_vabo.traces._statistics import excess

KEPT_OF_A_SIGNAL, KEPT_OF_A_TRIAL, _FEWEST_KEPT = 200, 4000, 20  # samples
_TAIL = 0.2  # of a trace's duration: its end, which is averaged
_PEAK = 4.5  # deviations: noise alone gets that far once in 300,000 samples


class Traced(float):
    """A reading that brings its trace along, through code that knows only numbers."""

    trace: Trace

    def __new__(cls, reading: float, trace: Trace) -> Self:
        self = super().__new__(cls, reading)
        self.trace = trace
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Traced, (float(self), self.trace)


def as_readings(problem: Problem, outcomes: Any) -> Any:
    """With each trace as its reading. Whatever else is there is left to the usual checks."""
    if not isinstance(outcomes, Mapping):
        return outcomes
    return {
        name: Traced(_reading(problem, name, value), value) if isinstance(value, Trace) else value
        for name, value in outcomes.items()
    }


def traces_in(readings: Mapping[str, Any]) -> dict[str, Trace]:
    return {name: value.trace for name, value in readings.items() if isinstance(value, Traced)}


def _reading(problem: Problem, name: str, trace: Trace) -> float:
    """Where it ends or, under a limit, a peak that it rises to on the way."""
    if trace.reading is not None:
        return trace.reading
    seconds, values = np.array(trace.seconds), np.array(trace.values)
    tail = values[seconds >= seconds[-1] - _TAIL * trace.duration]
    final = float(tail.mean() if len(tail) >= FEWEST_SAMPLES else values[-1])
    limits = [v for v in problem.limits if name in (v.outcome, *(v.worst_of or ()))]
    if not limits:
        return final
    band = problem.band_for(name)
    over, at_end = excess(values, band), float(excess(np.array(final), band))
    if over.max() > 0 and any(limit.per is None for limit in limits):
        return float(values[over.argmax()])  # nothing else would be charged
    noise = _PEAK * scatter_of(values)
    # It may begin where the settings before left it, and only fall from there.
    back = int(np.argmax(over <= at_end))
    own = back if over[: back + 1].max() <= over[0] + noise else 0
    peak = own + int(over[own:].argmax())
    return float(values[peak]) if over[peak] > at_end + noise else final


def thinned(traces: Mapping[str, Trace]) -> dict[str, Trace]:
    """As a trial keeps them. A long one keeps its ends, and the extremes of each stretch."""
    most = min(KEPT_OF_A_SIGNAL, max(KEPT_OF_A_TRIAL // max(len(traces), 1), _FEWEST_KEPT))
    return {name: _thinned(trace, most) for name, trace in traces.items()}


def _thinned(trace: Trace, most: int) -> Trace:
    if len(trace.values) <= most:
        return Trace(trace.seconds, trace.values)
    seconds, values = np.array(trace.seconds), np.array(trace.values)
    stretches = np.array_split(np.arange(1, len(values) - 1), most // 2 - 1)
    extremes = {own[pick(values[own])] for own in stretches for pick in (np.argmin, np.argmax)}
    kept = sorted({0, *extremes, len(values) - 1})
    return Trace(seconds[kept].tolist(), values[kept].tolist())
