"""The settings that the operator has refused, and those next to them."""

from collections.abc import Mapping, Sequence

import numpy as np

from botorch_vabo.engine import _tuning
from botorch_vabo.engine.space._axes import Axes
from botorch_vabo.models import Array
from botorch_vabo.problem import LEAST_VETO, Trial, TrialStatus, Value


class Vetoes:
    """A box round each vetoed proposal, which holds under all conditions."""

    def __init__(self, axes: Axes, history: Sequence[Trial]) -> None:
        self._axes = axes
        self.trials = [trial for trial in history if trial.vetoed]
        self._knobs = axes.parameter_columns
        centres, radii = [], []
        for place, trial in enumerate(history):
            if trial.vetoed:
                centres.append(self._encoded(trial.parameters))
                known = (t for t in history[:place] if t.status == TrialStatus.COMPLETED)
                steps = (np.abs(self._encoded(t.parameters) - centres[-1]).max() for t in known)
                radii.append(_tuning.VETOED_SHARE_OF_STEP * min(steps, default=0.0))
        self._centres = np.reshape(centres, (-1, len(self._knobs)))
        self._radii = np.clip(radii, LEAST_VETO, _tuning.MOST_VETO)

    def __bool__(self) -> bool:
        return bool(self.trials)

    def allow(self, settings: Mapping[str, Value]) -> bool:
        return not self or bool(self.clear(self._axes.encode(settings)[None])[0])

    def clear(self, points: Array) -> np.ndarray:
        """Which of `c x d` points lie outside every box."""
        return self.margins(points) >= 0 if self else np.ones(len(points), dtype=bool)

    def margins(self, points: Array) -> Array:
        return self.margins_and_slopes(points)[0]

    def margins_and_slopes(self, points: Array) -> tuple[Array, Array]:
        """A value that is negative inside a box, and its slope. There must be a veto."""
        inputs, stretch = self._axes.for_model(points)
        offsets = inputs[:, None, self._knobs] - self._centres
        each = np.arange(len(points))
        nearest = (np.abs(offsets).max(-1) - self._radii).argmin(-1)
        knob = np.abs(offsets[each, nearest]).argmax(-1)
        offset, columns = offsets[each, nearest, knob], self._knobs[knob]
        slopes = np.zeros_like(points)
        slopes[each, columns] = np.copysign(stretch[each, columns], offset)
        margins = np.abs(offset) - self._radii[nearest]
        return _tuning.VETO_STEEPNESS * margins, _tuning.VETO_STEEPNESS * slopes

    def _encoded(self, settings: Mapping[str, Value]) -> Array:
        """As the model sees them, so that a log-scale knob counts by ratio."""
        return self._axes.for_model(self._axes.encode(settings)[None])[0][0, self._knobs]
