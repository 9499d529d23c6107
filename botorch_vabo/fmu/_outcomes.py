"""From a trajectory to the one number that a study sees."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from botorch_vabo import _checks

Trajectory = Mapping[str, np.ndarray]  # "time", from the experiment's start, and each variable


def _integral(time: np.ndarray, values: np.ndarray) -> float:
    return float(np.diff(time) @ (values[1:] + values[:-1]) / 2)


_STATISTICS: dict[str, Callable[[np.ndarray, np.ndarray], float]] = {
    "final": lambda time, values: values[-1],
    "mean": lambda time, values: _integral(time, values) / (time[-1] - time[0]),
    "max": lambda time, values: values.max(),
    "min": lambda time, values: values.min(),
    "integral": _integral,
}


@dataclass(frozen=True)
class Outcome:
    """How one outcome is read from an experiment's trajectory.

    Args:
        variable: The FMU's variable. A function may take a list of several.
        statistic: "final", "mean", "max", "min" or "integral", or a function
            `f(time, *values) -> float` of NumPy arrays. The mean and the integral are over time, by
            the trapezoidal rule. Time counts from the start of the experiment.
        tail: Use only this many seconds at the end of the trajectory.

    Example:
        >>> peak = Outcome("t_discharge", "max")
        >>> ripple = Outcome("power", lambda time, power: power.std(), tail=600)
    """

    variable: str | Sequence[str]
    statistic: str | Callable[..., float] = "final"
    _: KW_ONLY
    tail: float | None = None

    def __post_init__(self) -> None:
        if not callable(self.statistic) and self.statistic not in _STATISTICS:
            raise ValueError(
                f"`statistic` must be a function or one of {list(_STATISTICS)}, "
                f"got {self.statistic!r}."
            )
        if not self._names or (len(self._names) > 1 and not callable(self.statistic)):
            raise ValueError(
                f"An outcome needs one variable, or several and a function; got {self.variable!r}."
            )
        if self.tail is not None:
            object.__setattr__(self, "tail", _checks.positive("`tail`", self.tail))

    @property
    def _names(self) -> tuple[str, ...]:
        return (self.variable,) if isinstance(self.variable, str) else tuple(self.variable)

    def _read(self, trajectory: Trajectory) -> float:
        time, *signals = (
            _since(trajectory["time"], trajectory[name], self.tail)
            for name in ("time", *self._names)
        )
        function = (
            _STATISTICS[self.statistic] if isinstance(self.statistic, str) else self.statistic
        )
        result = function(time, *signals)
        try:
            return float(result)
        except (TypeError, ValueError):
            raise ValueError(
                f"The statistic of {self.variable!r} must return one number, got {result!r:.80}."
            ) from None


def _since(time: np.ndarray, values: np.ndarray, tail: float | None) -> np.ndarray:
    """A copy of the last `tail` seconds, whose first sample is interpolated if need be."""
    start = time[0] if tail is None else max(time[-1] - tail, time[0])
    # A cut on a sample, give or take round-off, must not let in anything from before it.
    first = int(np.searchsorted(time, start - 1e-12 * time[-1]))
    if time[first] <= start + 1e-12 * time[-1]:
        return values[first:].copy()
    weight = (start - time[first - 1]) / (time[first] - time[first - 1])
    edge = (1 - weight) * values[first - 1] + weight * values[first]
    return np.concatenate([[edge], values[first:]])


def as_outcomes(outputs: Sequence[str] | Mapping[str, str | Outcome]) -> dict[str, Outcome]:
    """Read the short forms: a bare variable name stands for its final value."""
    if isinstance(outputs, str):
        outputs = [outputs]
    pairs = list(outputs.items() if isinstance(outputs, Mapping) else ((n, n) for n in outputs))
    if not pairs or not all(isinstance(n, str) and isinstance(o, str | Outcome) for n, o in pairs):
        raise ValueError(
            "`outputs` must list one or more variable names, or map the name of each outcome to a "
            f"variable name or an Outcome; got {outputs!r}."
        )
    return {name: Outcome(spec) if isinstance(spec, str) else spec for name, spec in pairs}
