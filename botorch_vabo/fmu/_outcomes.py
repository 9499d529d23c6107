"""From a trajectory to the one number that a study sees."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from botorch_vabo import _checks
from botorch_vabo.problem import Trace
from botorch_vabo.traces import STATISTICS, last_seconds

Trajectory = Mapping[str, np.ndarray]  # "time", from the experiment's start, and each variable


@dataclass(frozen=True)
class Outcome:
    """How one outcome is read from an experiment's trajectory.

    Args:
        variable: The FMU's variable. A function may take a list of several.
        statistic: "final", "mean", "max", "min" or "integral", or a function
            `f(time, *values) -> float` of NumPy arrays. The mean and the integral are over time, by
            the trapezoidal rule. Time counts from the start of the experiment. A function may
            return a `Trace` too.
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
        if not callable(self.statistic) and self.statistic not in STATISTICS:
            raise ValueError(
                f"`statistic` must be a function or one of {list(STATISTICS)}, "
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

    def _read(self, trajectory: Trajectory, *, traced: bool = False) -> float | Trace:
        """If `traced`, a named statistic comes with the course of its variable."""
        time, *signals = (
            last_seconds(trajectory["time"], trajectory[name], self.tail)
            for name in ("time", *self._names)
        )
        function = STATISTICS[self.statistic] if isinstance(self.statistic, str) else self.statistic
        result: Any = function(time, *signals)
        if traced and isinstance(self.statistic, str):
            whole = trajectory[self._names[0]]  # all of it is charged, whatever the `tail`
            if not np.isfinite(whole).all():
                return math.nan
            reading = None if self.statistic == "final" and self.tail is None else result
            return Trace(trajectory["time"].tolist(), whole.tolist(), reading=reading)
        if isinstance(result, Trace):
            return result
        try:
            return float(result)
        except (TypeError, ValueError):
            raise ValueError(
                f"The statistic of {self.variable!r} must return one number, got {result!r:.80}."
            ) from None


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
