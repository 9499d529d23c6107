"""What the readings so far say of a limit, wherever the next point lies.

Each figure is bounded, so that a campaign unlike any in the fit is judged like the nearest of them.

Notation: n readings, r recent ones, e ends of limits. Readings are in prior deviations, and signed
so that higher is worse.
"""

import numpy as np
from scipy.spatial.distance import cdist

from botorch_vabo.models import Array, Experience

RECORD = (
    "constant",
    "inputs",  # how many there are
    "trials",  # how many readings the search chose
    "readings",  # how many there are
    "spanned",  # the readings for each input, up to one
    "logged",  # whether there is a log
    "extent",  # of the ground that they cover
    "slope",  # of late
    "error",  # of the recent forecasts, for each unit of distance and beyond the noise
    "miss",  # that error over the slope
    "underrated",  # from -1 to 1: how regularly those forecasts were too low
    "last_miss",  # the last error over the change that the slope implied
    "range",  # of the readings
    "steepening",  # the recent slope over the mean one
    "skew",  # where the median lies in the range
    "plateau",  # the share of the readings that equal the lowest
    "noise",
    "buried",  # from 0 to 1: how much of the range is noise
    "margin",  # of the start
    "broken",  # whether any broke the limit
    "warped",
    "edged",
    "proof",
)

_MOST_COUNTED = 40  # inputs or readings
_MEMORY = 0.65  # the weight of a reading against the next: a surprise fades in about seven trials
_OF_A_LOG = 0.02  # the weight of its rows, whose easy forecasts must not water down a trial's miss
_STEPS = (0.005, 0.25)  # in lengthscales: a repeat shows no infinite slope, nor does a far row rule
_ERROR_OF_NOISE = 3.0  # in variances: the squared error that is no surprise
_RECURRING = 1.8  # errors. On generated plants 3 % then read above their interval, and 5 % without.
_LEVEL = 1e-7  # in prior deviations: a change that is only rounding


def record(experience: Experience, outcomes: list[int], signs: Array, limits: Array) -> Array:
    """`e x len(RECORD)`, for ends at these signed `limits` on these of the experience's rows."""
    points, (n, d) = experience.points / experience.lengthscales, experience.points.shape
    y = signs[:, None] * experience.values[outcomes]
    low, high = y.min(-1), y.max(-1)
    span, extent = high - low, float(np.linalg.norm(np.ptp(points, axis=0)))
    errors, noise = signs[:, None] * experience.errors[outcomes], experience.noise[outcomes]
    slopes = experience.slopes[outcomes] * experience.lengthscales.max()
    steps, weights = _steps_and_weights(points, experience.chosen[-errors.shape[-1] :])
    slope = slopes @ (weights * steps**2)
    error = _error(errors, noise, weights)
    deviation = np.sqrt(noise[:, -1])
    expected = slopes[:, -1] * steps[-1] + 2 * deviation + _LEVEL
    figures = {
        "constant": 1.0,
        "inputs": np.log(min(d, _MOST_COUNTED)),
        "trials": np.log1p(min(experience.chosen.sum(), _MOST_COUNTED)),
        "readings": np.log(min(n, _MOST_COUNTED)),
        "spanned": min((n - 1) / d, 1.0),
        "logged": np.clip(((~experience.chosen).sum() - 1) / 5, 0, 1),
        "extent": _log(extent, 1e-2, 3),
        "slope": _log(slope, 1e-3, 10),
        "error": _log(error, 1e-3, 10),
        "miss": _log((error + _LEVEL) / (slope + _LEVEL), 1e-2, 3),
        "underrated": errors @ (weights * steps) / (np.sqrt(errors**2 @ weights) + _LEVEL),
        "last_miss": np.tanh(errors[:, -1] / expected) * (n > 1),
        "range": _log(span, 1e-3, 3),
        "steepening": _log((slope * extent + _LEVEL) / (span + _LEVEL), 0.1, 30),
        "skew": (np.median(y, axis=-1) - low) / (span + _LEVEL),
        "plateau": ((y <= low[:, None] + _LEVEL).sum(-1) - 1) / n,
        "noise": _log(deviation, 1e-3, 1),
        "buried": (4 * deviation / (span + 4 * deviation + 1e-3)),
        "margin": _log(limits - y[:, 0], 1e-2, 1),
        "broken": high > limits + _LEVEL,
    }
    table = np.empty((len(y), len(RECORD)))
    for k, name in enumerate(RECORD):
        table[:, k] = figures[name] if name in figures else getattr(experience, name)[outcomes]
    return table


def recurring_error(experience: Experience, points: Array) -> Array:
    """The `m x c` deviations by which the latest misses widen the intervals at `c x d` points."""
    read, (low, high) = experience.points / experience.lengthscales, experience.bounds
    chosen = experience.chosen[-experience.errors.shape[-1] :]
    error = _error(experience.errors, experience.noise, _steps_and_weights(read, chosen)[1])
    distances = cdist((points - low) / (high - low) / experience.lengthscales, read).min(-1)
    return _RECURRING * np.outer(error * experience.scale, distances)


def _error(errors: Array, noise: Array, weights: Array) -> Array:
    """For each unit of distance, and beyond what noise explains."""
    return np.sqrt(((errors**2 - _ERROR_OF_NOISE * noise) @ weights).clip(min=0))


def _steps_and_weights(points: Array, chosen: np.ndarray) -> tuple[Array, Array]:
    """Of each recent reading, `chosen` or not: its distance from all before it, and its weight.

    Weighted squared steps sum to one, so that a few tiny steps cannot outweigh a long one.
    """
    rows, recent = np.arange(len(points)), len(chosen)
    steps = np.where(rows < rows[-recent:, None], cdist(points[-recent:], points), np.inf).min(-1)
    judged = np.isfinite(steps)
    steps = np.hypot(np.where(judged, steps, 0.0), _STEPS[0])
    weights = judged * _MEMORY ** np.arange(recent)[::-1] * np.minimum(_STEPS[1] / steps, 1) ** 2
    weights *= np.where(chosen, 1.0, _OF_A_LOG)
    return steps, weights / (weights @ steps**2 or 1.0)


def _log(value: Array | float, least: float, most: float) -> Array:
    return np.log(np.clip(value, 0, most) + least)
