"""The measurements of an Ax experiment, as they will read after a save and a load."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pandas as pd
from ax.core.data import MAP_KEY
from ax.core.experiment import Experiment

from botorch_vabo.ax._goals import Goals, total

# Ax stores 10 decimals, which leaves a metric of this size five digits.
_SMALLEST_STORABLE = 1e-5


class Reading(NamedTuple):
    mean: float
    sem: float


_UNREAD = Reading(math.nan, math.nan)
_NO_PROGRESSION = math.inf  # As in Ax, such a reading is the final one.


class Measurements:
    """Every reading by trial and outcome, in the order of their progressions.

    They are rounded as Ax's storage rounds them, so a reloaded experiment gives the same ledger and
    the same proposals. Metrics so small that rounding would wipe them out are left exact, and
    listed in `too_small`.
    """

    def __init__(self, experiment: Experiment, goals: Goals, noise: Mapping[str, float]) -> None:
        self.too_small: list[str] = []
        self._sums, self._noise = goals.sums, noise
        self._by_trial: dict[int, dict[str, dict[float, Reading]]] = defaultdict(dict)
        table = experiment.lookup_data().full_df
        steps = table[MAP_KEY].fillna(_NO_PROGRESSION) if MAP_KEY in table else _NO_PROGRESSION
        table = table.assign(**{MAP_KEY: steps}).sort_values(MAP_KEY, kind="stable")
        for name, rows in table.groupby("metric_name"):
            bounds = [b.value for b in goals.limits if b.outcome == name and not b.relative]
            means, sems = rows["mean"].tolist(), rows["sem"].tolist()
            size = max((abs(v) for v in [*means, *bounds] if math.isfinite(v)), default=0)
            if 0 < size < _SMALLEST_STORABLE:
                self.too_small.append(name)
            else:
                means, sems = _as_stored(means), _as_stored(sems)
            places = zip(rows["trial_index"].tolist(), rows[MAP_KEY].tolist(), strict=True)
            for (index, step), mean, sem in zip(places, means, sems, strict=True):
                self._by_trial[index].setdefault(name, {})[step] = Reading(mean, sem)

    def has_data(self, trial_index: int) -> bool:
        return trial_index in self._by_trial

    def of(self, trial_index: int, name: str) -> list[Reading]:
        """A sum is NaN at a progression that one of its parts lacks."""
        by_metric = self._by_trial.get(trial_index, {})
        if name not in self._sums:
            return list(by_metric.get(name, {}).values())
        parts = {metric: by_metric.get(metric, {}) for metric in self._sums[name]}
        steps = {step for part in parts.values() if not _holds_throughout(part) for step in part}
        sums = []
        for step in sorted(steps or [_NO_PROGRESSION]):
            strict = {metric: _at(step, part) for metric, part in parts.items()}
            # A violation that a part's value for the whole trial has shown outlasts its later ones.
            filled = {
                k: part.get(step, part.get(_NO_PROGRESSION, _UNREAD)) for k, part in parts.items()
            }
            if filled != strict:
                sums.append(self._sum(name, filled))
            sums.append(self._sum(name, strict))
        return sums

    def final(self, trial_index: int, name: str) -> Reading:
        """The last reading, or NaN. That of a sum is made of the last of each part."""
        if name in self._sums:
            return self._sum(
                name, {part: self.final(trial_index, part) for part in self._sums[name]}
            )
        return (self.of(trial_index, name) or [_UNREAD])[-1]

    def rounded(self, name: str, bound: float) -> float:
        """Rounded like the readings of its outcome, so that one on the bound stays feasible."""
        return bound if name in self.too_small or name in self._sums else _as_stored([bound])[0]

    def _sum(self, name: str, parts: Mapping[str, Reading]) -> Reading:
        """The parts' errors are taken to be independent. If one is unknown, so is the sum's."""
        weights = self._sums[name]
        errors = [
            weights[metric] * (r.sem if math.isfinite(r.sem) else self._noise.get(metric, math.nan))
            for metric, r in sorted(parts.items())
        ]
        mean = total((weights[metric], reading.mean) for metric, reading in parts.items())
        return Reading(mean, math.hypot(*errors))


def _holds_throughout(part: Mapping[float, Reading]) -> bool:
    """Whether a metric was reported once for the whole trial."""
    return list(part) == [_NO_PROGRESSION]


def _at(step: float, part: Mapping[float, Reading]) -> Reading:
    return part.get(_NO_PROGRESSION if _holds_throughout(part) else step, _UNREAD)


def _as_stored(values: Iterable[float]) -> list[float]:
    stored = json.loads(pd.Series(list(values), dtype=float).to_json(orient="values"))
    return [math.nan if value is None else value for value in stored]
