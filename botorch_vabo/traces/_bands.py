"""When a simulation, which has no noise, has reached its steady state."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass

import numpy as np

from botorch_vabo import _checks


@dataclass(frozen=True)
class Settling:
    """End an experiment once its variables have stayed within a band for a window of time.

    A variable has settled when its highest and lowest value in the window differ by no more than
    `band + relative * abs(last value)`. A slow drift passes that test too, so make the window
    longer than the plant's slowest time constant and its dead time.

    Args:
        window: Seconds of model time.
        band: The band's full width, in the variable's unit. One number applies to every variable
            that an outcome uses; a mapping names the variables to watch, with a width for each.
        relative: A further width, as a share of the variable's value.
        min_time: Seconds to run in any case.

    Example:
        >>> rule = Settling(600, band={"power": 0.5, "t_discharge": 0.02})
    """

    window: float
    band: float | Mapping[str, float] = 0.0
    _: KW_ONLY
    relative: float = 0.0
    min_time: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "window", _checks.positive("`window`", self.window))
        for name in ("relative", "min_time"):
            object.__setattr__(self, name, _checks.non_negative(f"`{name}`", getattr(self, name)))
        if isinstance(self.band, Mapping):
            widths = {
                name: _checks.non_negative("`band`", width) for name, width in self.band.items()
            }
            if not widths:
                raise ValueError("`band` names no variable to watch.")
            object.__setattr__(self, "band", widths)
        else:
            object.__setattr__(self, "band", _checks.non_negative("`band`", self.band))
            if not (self.band or self.relative):
                raise ValueError("Settling needs a `band`, a `relative` band or both.")


def beyond_bands(rule: Settling, window: Mapping[str, np.ndarray]) -> list[str]:
    """A phrase for each watched variable that leaves its band in these samples."""
    assert isinstance(rule.band, Mapping)
    phrases = []
    for name, band in rule.band.items():
        values = window[name]
        swing, allowed = np.ptp(values, axis=0), band + rule.relative * np.abs(values[-1])
        if not np.all(swing <= allowed):
            phrases.append(
                f"{name} moved by {np.max(swing):.3g} (its band is {np.max(allowed):.3g})"
            )
    return phrases
