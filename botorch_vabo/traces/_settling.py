"""Whether a stretch of samples has settled, and how well its mean is known."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.float64]

FEWEST_SAMPLES = 10  # with fewer, noise cannot be told from a drift
_SIGNIFICANT = 3.0  # standard errors that a drift may have by chance
_SUSPECT = 2.0  # standard errors: a drift towards a limit is believed sooner
# However slow the noise seems, a drift beyond three of its deviations is not put down to it.
_FEWEST_INDEPENDENT = 12.0
_ENDS = 20  # the first and the last twentieth of a stretch must be like the rest
_JUMP = 4.0  # robust deviations by which they may differ from it
_MAD_TO_DEVIATION = 1.4826  # for normal noise
_LOOK_AHEAD = 5.0  # lengths of the stretch for which a drift is taken to go on
_LAGS = np.geomspace(0.03, 3, 14)  # time constants that are tried, as shares of the hold
_DEAD_TIME = 0.1  # of the hold: its beginning, which no single lag describes
_LEFT_TO_GO = 2.0  # bands or deviations; a shorter way to the final value joins the noise
_DIGITS = 10  # of a mean, so that a constant stays what it was
_UNSEEN = 3.0  # independent samples that the estimate of their number overlooks in a short run


@dataclass(frozen=True)
class Trend:
    drift: float  # from the first sample to the last, along the best straight line
    error: float  # the standard error of that drift
    jump: float  # by how much more than noise explains an end differs from the middle

    def is_flat(self, band: float) -> bool:
        return abs(self.drift) <= max(band, _SIGNIFICANT * self.error) and self.jump <= band

    @property
    def ahead(self) -> float:
        """A drift too small to count would still carry a reading over a limit that is near."""
        return _LOOK_AHEAD * self.drift if abs(self.drift) > _SUSPECT * self.error else 0.0


@dataclass(frozen=True)
class Approach:
    """How far the final value lies from the mean of a hold's tail."""

    likely: float = 0.0
    furthest: float = 0.0  # that the samples still allow


def why_unsettled(
    hold: Samples, tail: int, seconds: float, band: float, limits: tuple[float, float]
) -> str:
    """Empty if the last `tail` samples, which took `seconds`, stand for the steady state.

    A drift within `band` does not matter, unless it leads over the `limits`.
    """
    samples = hold[-tail:]
    if not (trend := trend_of(samples)).is_flat(band):
        return f"had not settled: it moved by {trend.drift:.3g} in {seconds:g} s"
    approach = approach_of(hold, tail, trend)
    if abs(approach.likely) > _LEFT_TO_GO * max(band, samples.std()):
        return f"had not settled: it had about {approach.likely:.2g} still to go"
    moves = (0.0, trend.ahead, approach.furthest)
    now, *later = (limits[0] <= samples.mean() + move <= limits[1] for move in moves)
    return "was still moving towards its limit" if now and not all(later) else ""


def steady_mean(hold: Samples, tail: int, resolution: float) -> tuple[float, float]:
    """That of the last `tail` samples, and its deviation from the steady state."""
    samples = hold[-tail:]
    # Rounding averages out only where noise moves the reading across its steps.
    rounding = math.sqrt(max(resolution**2 / 12 - samples.var(), 0.0))
    to_go = approach_of(hold, tail, trend_of(samples)).likely
    error = math.hypot(error_of_mean(samples), rounding, to_go)
    return float(f"{samples.mean():.{_DIGITS}g}"), float(f"{error:.3g}")


def scatter_of(samples: Samples) -> float:
    """The deviation of the noise from one sample to the next, whatever the trend."""
    if len(samples) < FEWEST_SAMPLES:
        return 0.0
    return _MAD_TO_DEVIATION * float(np.median(np.abs(np.diff(samples, 2)))) / math.sqrt(6)


def trend_of(samples: Samples) -> Trend:
    count = len(samples)
    along, centred = np.linspace(-0.5, 0.5, count), samples - samples.mean()
    drift = float(along @ centred / (along @ along))
    rest = centred - drift * along
    independent = max(count / _correlation_time(rest), min(_FEWEST_INDEPENDENT, count))
    error = float(rest.std(ddof=2)) * math.sqrt(12 / independent)  # 1/12 is the variance of `along`
    middle, size = np.median(samples), max(count // _ENDS, 3)
    scatter = _MAD_TO_DEVIATION * np.median(np.abs(samples - middle))
    ends = max(abs(np.median(end) - middle) for end in (samples[:size], samples[-size:]))
    return Trend(drift, error, float(ends - _JUMP * scatter))


def approach_of(samples: Samples, tail: int, trend: Trend) -> Approach:
    """Noise can hide a slow approach in the last `tail` samples, which the whole hold shows.

    A first-order lag is fitted for each of `_LAGS`. One counts only if it agrees with the `trend`
    of the tail, so a plant of another shape that has plainly settled is not held back.
    """
    start = min(int(_DEAD_TIME * len(samples)), len(samples) - tail)
    curves = np.exp(-np.linspace(0, 1, len(samples))[start:] / _LAGS[:, None])
    shapes = curves - curves.mean(axis=1, keepdims=True)
    centred = samples[start:] - samples[start:].mean()
    sizes = shapes @ centred / (shapes**2).sum(axis=1)
    explained = sizes * (shapes @ centred)
    best = explained.argmax()
    rest = centred - sizes[best] * shapes[best]
    chance = rest.var() * _correlation_time(rest)  # what a curve explains of mere noise
    along = np.linspace(-0.5, 0.5, tail)
    drifts = sizes * (curves[:, -tail:] @ along) / (along @ along)
    agrees = np.abs(drifts) <= abs(trend.drift) + _SIGNIFICANT * trend.error
    plausible = agrees & (explained >= explained[best] - _SUSPECT**2 * chance)
    if explained[best] <= _SIGNIFICANT**2 * chance or not plausible.any():
        return Approach()
    gaps = (-sizes * curves[:, -tail:].mean(axis=1))[plausible]
    return Approach(float(gaps[explained[plausible].argmax()]), float(max(gaps, key=abs)))


def error_of_mean(samples: Samples) -> float:
    """The standard error, with neighbouring samples counted for as little as they are worth."""
    count = len(samples)
    time = _correlation_time(samples - samples.mean())
    # Around their own mean, slow samples seem to vary less and to forget sooner than they do.
    independent = max(count / time - _UNSEEN, 1.0)
    return float(samples.std(ddof=1)) / math.sqrt(independent)


def _correlation_time(centred: Samples) -> float:
    """In samples: the sum of the autocorrelations, for as long as their pairs stay positive."""
    count = len(centred)
    power = np.abs(np.fft.rfft(centred, 2 * count)) ** 2
    covariance = np.fft.irfft(power)[: count - count % 2]
    if covariance[0] <= 0:
        return 1.0
    pairs = (covariance[::2] + covariance[1::2]) / covariance[0]
    positive = pairs[: np.argmax(pairs <= 0)] if (pairs <= 0).any() else pairs
    return max(2 * float(positive.sum()) - 1, 1.0)
