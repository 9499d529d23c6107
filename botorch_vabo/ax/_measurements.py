"""The measurements of an Ax experiment, as they will read after a save and a load."""

import json
import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pandas as pd
from ax.core.data import MAP_KEY
from ax.core.experiment import Experiment

# Ax stores 10 decimals, which leaves a metric of this size five digits.
_SMALLEST_STORABLE = 1e-5


class Reading(NamedTuple):
    mean: float
    sem: float


class Measurements:
    """Every reading by trial and metric, in the order of their progressions.

    They are rounded as Ax's storage rounds them, so a reloaded experiment gives the same ledger and
    the same proposals. Bounds are rounded alike, so a reading on its bound stays feasible. Metrics
    so small that rounding would wipe them out are left exact, and listed in `too_small`.
    """

    def __init__(self, experiment: Experiment, bounds: Mapping[str, Mapping[str, float]]) -> None:
        self.bounds = {name: dict(sides) for name, sides in bounds.items()}
        self.too_small: list[str] = []
        self._by_trial: dict[int, dict[str, list[Reading]]] = defaultdict(dict)
        table = experiment.lookup_data().full_df
        if MAP_KEY in table:  # As in Ax, a reading without a progression is the final one.
            table = table.sort_values(MAP_KEY, kind="stable", na_position="last")
        for name, rows in table.groupby("metric_name"):
            sides = self.bounds.get(name, {})
            means, sems = rows["mean"].tolist(), rows["sem"].tolist()
            size = max((abs(v) for v in [*means, *sides.values()] if math.isfinite(v)), default=0)
            if 0 < size < _SMALLEST_STORABLE:
                self.too_small.append(name)
            else:
                means, sems = _as_stored(means), _as_stored(sems)
                sides.update(zip(list(sides), _as_stored(sides.values()), strict=True))
            for index, mean, sem in zip(rows["trial_index"].tolist(), means, sems, strict=True):
                self._by_trial[index].setdefault(name, []).append(Reading(mean, sem))

    def of(self, trial_index: int) -> Mapping[str, list[Reading]]:
        return self._by_trial.get(trial_index, {})


def _as_stored(values: Iterable[float]) -> list[float]:
    stored = json.loads(pd.Series(list(values), dtype=float).to_json(orient="values"))
    return [math.nan if value is None else value for value in stored]
