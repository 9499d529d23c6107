"""Where a proposal may not lie although it is in the region: vetoes, and rules that are curved."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from botorch_vabo.engine import _tuning
from botorch_vabo.engine.space._axes import Axes
from botorch_vabo.models import Array
from botorch_vabo.problem import LEAST_VETO, Trial, TrialStatus, Value
from botorch_vabo.problem.rules import Formula

_NUDGE = 1e-6  # a share of the range, for slopes: a rule is exact, so this leaves ten digits
_SAMPLES = 64  # across the box, to see how much a rule varies; only its magnitude matters
_FURTHEST = 1e6  # in such variations: stands for an infinite slack, or an undefined one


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


class Exclusions:
    """A margin for the solver that is negative inside any of them."""

    def __init__(self, axes: Axes, pinned: Mapping[str, Value], vetoes: Vetoes) -> None:
        rules = (_Curve(axes, pinned, formula) for formula in axes.problem.rules.curved)
        self._each: list[Vetoes | _Curve] = [*filter(None, [vetoes]), *rules]

    def __bool__(self) -> bool:
        return bool(self._each)

    def margins(self, points: Array) -> Array:
        return np.min([np.full(len(points), np.inf), *(b.margins(points) for b in self._each)], 0)

    def margins_and_slopes(self, points: Array) -> tuple[Array, Array]:
        """Those of the nearest exclusion. There must be one."""
        margins, slopes = zip(*(b.margins_and_slopes(points) for b in self._each), strict=True)
        nearest = np.argmin(margins, axis=0), np.arange(len(points))
        return np.array(margins)[nearest], np.array(slopes)[nearest]


class _Curve:
    def __init__(self, axes: Axes, pinned: Mapping[str, Value], formula: Formula) -> None:
        self._axes, self._pinned, self._formula = axes, pinned, formula
        self._names = formula.names
        moving = (name for name in self._names if name in axes.ordered and name not in pinned)
        self._columns = [axes.ordered[name].column for name in moving]
        slack = self._slack(np.random.default_rng(0).random((_SAMPLES, axes.size)))
        sizes = np.abs(slack[np.isfinite(slack) & (slack != 0)])
        self._scale = np.median(sizes) if len(sizes) else 1.0

    def margins(self, points: Array) -> Array:
        slack = np.nan_to_num(self._slack(points), nan=-np.inf, posinf=np.inf, neginf=-np.inf)
        most = _FURTHEST * self._scale
        return _tuning.RULE_STEEPNESS * np.arcsinh(slack.clip(-most, most) / self._scale)

    def margins_and_slopes(self, points: Array) -> tuple[Array, Array]:
        margins, slopes = self.margins(points), np.zeros_like(points)
        for column in self._columns:
            nudged, nudge = points.copy(), np.where(points[:, column] < 0.5, _NUDGE, -_NUDGE)
            nudged[:, column] += nudge
            slopes[:, column] = (self.margins(nudged) - margins) / nudge
        return margins, slopes

    def _slack(self, points: Array) -> Array:
        values: dict[str, Any] = {
            name: self._pinned[name] if name in self._pinned else self._axes.column(name, points)
            for name in self._names
        }
        return np.broadcast_to(self._formula.slack(values), len(points))
