"""Single numbers from the samples of a signal."""

from collections.abc import Callable

import numpy as np

from botorch_vabo.traces._settling import FEWEST_SAMPLES, Samples

_WORSE = 4.0  # deviations by which a violation must grow to be that of the new settings


def _integral(time: Samples, values: Samples) -> float:
    return float(np.diff(time) @ (values[1:] + values[:-1]) / 2)


STATISTICS: dict[str, Callable[[Samples, Samples], float]] = {
    "final": lambda time, values: values[-1],
    "mean": lambda time, values: _integral(time, values) / (time[-1] - time[0]),
    "max": lambda time, values: values.max(),
    "min": lambda time, values: values.min(),
    "integral": _integral,
}


def last_seconds(time: Samples, values: Samples, tail: float | None) -> Samples:
    """A copy of the last `tail` seconds, whose first sample is interpolated if need be."""
    start = time[0] if tail is None else max(time[-1] - tail, time[0])
    # A cut on a sample, give or take round-off, must not let in anything from before it.
    first = int(np.searchsorted(time, start - 1e-12 * time[-1]))
    if time[first] <= start + 1e-12 * time[-1]:
        return values[first:].copy()
    weight = (start - time[first - 1]) / (time[first] - time[first - 1])
    edge = (1 - weight) * values[first - 1] + weight * values[first]
    return np.concatenate([[edge], values[first:]])


def excess(samples: Samples, band: tuple[float, float]) -> Samples:
    """How far each lies beyond the nearer end of the band; negative by its margin if inside."""
    return np.maximum(samples - band[1], band[0] - samples)


def own_worst(
    times: Samples, samples: Samples, band: tuple[float, float], settled: float, window: float
) -> float | None:
    """The sample furthest beyond the band. None if there is none, or it was only inherited.

    An inherited violation is there from the start, does not grow, and is over for good before the
    time `settled`. A pause of half a `window` ends it.
    """
    over = excess(samples, band)
    if not len(beyond := np.flatnonzero(over > 0)):
        return None
    scatter = float(np.median(np.abs(np.diff(samples)))) if len(samples) > 1 else 0.0
    is_inherited = (
        beyond[0] == 0
        and times[beyond[-1]] < settled
        and over.max() <= over[: FEWEST_SAMPLES // 2].max() + _WORSE * scatter
        and np.diff(times[beyond], prepend=times[0]).max() <= window / 2
    )
    return None if is_inherited else float(samples[over.argmax()])
