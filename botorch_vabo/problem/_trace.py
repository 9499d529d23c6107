"""A signal over time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise
from typing import Any, Self

from botorch_vabo import _checks


@dataclass(frozen=True, repr=False)
class Trace:
    """A reading as it ran its course during one trial. It is taken as linear between samples.

    Give it in place of a number. A limit with `per` is charged for all of it, and the model learns
    one number from it: see [cost over time](budget.md#cost-over-time).

    Args:
        seconds: The time of each sample, from an origin that a trial's traces share.
            Two at the same time make a jump.
        values: The samples.
        reading: The number for the model to learn, if you have worked one out yourself.

    Example:
        >>> Trace([0, 60, 120], [330, 333, 332]).duration
        120.0
    """

    seconds: Sequence[float]
    values: Sequence[float]
    _: KW_ONLY
    reading: float | None = None

    def __post_init__(self) -> None:
        seconds, values = _numbers("seconds", self.seconds), _numbers("values", self.values)
        if len(seconds) != len(values):
            raise ValueError(f"A trace has {len(seconds)} `seconds`, but {len(values)} `values`.")
        for before, after in pairwise(seconds):
            if after < before:
                raise ValueError(f"A trace runs backwards in time, from {before:g} to {after:g} s.")
        if len(seconds) < 2 or seconds[0] == seconds[-1]:
            raise ValueError("A trace needs samples at two different times, at least.")
        object.__setattr__(self, "seconds", seconds)
        object.__setattr__(self, "values", values)
        if self.reading is not None:
            object.__setattr__(self, "reading", _checks.number("A trace's `reading`", self.reading))

    @property
    def duration(self) -> float:
        """In seconds."""
        return self.seconds[-1] - self.seconds[0]

    def __repr__(self) -> str:
        return (
            f"<Trace of {len(self.values)} samples in {self.duration:g} s, "
            f"between {min(self.values):g} and {max(self.values):g}>"
        )

    def __deepcopy__(self, memo: Any) -> Self:
        return self  # it cannot be changed


def _numbers(name: str, given: Any) -> tuple[float, ...]:
    if not isinstance(given, Iterable) or isinstance(given, str | bytes | Mapping | set):
        raise ValueError(f"The `{name}` of a trace must be a list of numbers, got {given!r:.80}.")
    # NumPy's times would pass for numbers, in whatever unit they happen to have.
    if getattr(getattr(given, "dtype", None), "kind", "") in ("m", "M"):
        raise ValueError(f"The `{name}` of a trace must be plain numbers, not dates or durations.")
    listed = given.tolist() if hasattr(given, "tolist") else given
    return tuple(_checks.number(f"One of the `{name}` of a trace", each) for each in listed)
