"""A pending trial as the page shows it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

from botorch_vabo.budget import Limit
from botorch_vabo.problem import (
    Prediction,
    Trial,
    Value,
    has_run,
    is_open,
    name_of,
    text_of,
)
from botorch_vabo.report import facts, sentences, tables
from botorch_vabo.web._source import Snapshot

_MOST_NAMED = 3
_MARGIN = 0.14  # of what is shown, on each side, for the labels
_THINNEST = 0.6  # percent, so that an exact forecast can still be seen


class Gauge:
    """A prediction against a limit, on a scale from 0 to 100.

    Attributes:
        ends: For each end of the limit, its value, its cap and the infinity beyond them.
    """

    def __init__(self, prediction: Prediction, limit: Limit, allowance: float) -> None:
        self.ends = [
            (end, end + way * allowance, way * math.inf)
            for end, way in ((limit.lower, -1), (limit.upper, 1))
            if end is not None
        ]
        self.shows_cap = 0 < allowance < math.inf
        marks = [prediction.lower, prediction.upper, *(mark for end in self.ends for mark in end)]
        shown = list(filter(math.isfinite, marks))
        self._low, self._size = min(shown), max(shown) - min(shown) or 1.0
        start, width = self.span(prediction.lower, prediction.upper)
        self.interval, self.median = (start, max(width, _THINNEST)), self.place(prediction.median)

    def place(self, value: float) -> float:
        share = ((value - self._low) / self._size + _MARGIN) / (1 + 2 * _MARGIN)
        return round(100 * min(max(share, 0.0), 1.0), 2)

    def span(self, one: float, other: float) -> tuple[float, float]:
        """Its start and its width."""
        start, stop = sorted([self.place(one), self.place(other)])
        return start, round(stop - start, 2)


@dataclass(frozen=True)
class OutcomeForecast:
    name: str
    expected: str
    interval: str
    rule: str
    allowance: str
    gauge: Gauge | None
    is_part: bool


class PendingTrial:
    """A trial that awaits its readings.

    Attributes:
        settings: For each knob its name, its present and its next setting, and the change.
        barred: Why it must not be run; empty if it may be.
        automatic: Whether a run has taken it on.
        unforeseen: What has happened since it was chosen, and its forecast does not know.
    """

    def __init__(self, now: Snapshot, trial: Trial) -> None:
        record, standing = now.record, now.record.standing or {}
        unsafe = record.overtaken if now.driven else record.not_by_hand
        stopped = record.accounts.stop_reason if record.accounts.overrun else None
        self.trial = trial
        self.settings = [(k, *_move(standing.get(k), v)) for k, v in trial.parameters.items()]
        self.forecasts = list(_forecasts(now, trial))
        self.barred = (stopped or unsafe.get(trial.index, "")) if is_open(trial) else ""
        self.automatic = is_open(trial) and trial.index in record.automatic
        self.unforeseen = _unforeseen(now, trial)


def _unforeseen(now: Snapshot, trial: Trial) -> list[str]:
    record = now.record
    amended = (
        e for key, each in record.amended.items() if key != (False, trial.index) for e in each
    )
    corrected = {name_of(e.new) for e in amended if trial.time and e.time > trial.time}
    later = list(filter(has_run, record.history[len(record.before(trial)[1]) + 1 :]))
    broke = [name_of(t) for t in later if record.problem.breaks_a_limit(t.outcomes)]
    trips = [name_of(t) for t in later if t.tripped]
    # A trial that was handed out before this one has the conditions of that time.
    told = [t.context for t in later if t.earlier or t.index > trial.index][-1:]
    found = {
        f"the correction of {_some(sorted(corrected))}": bool(corrected),
        f"the violation in {_some(broke)}": bool(broke),
        f"the trip in {_some(trips)}": bool(trips),
        "the change in the study file": bool(now.objection),
    }
    return [what for what, happened in found.items() if happened] + [
        f"the record of {sentences.inline(context, now.units)}"
        for context in told
        if context != trial.context
    ]


def _some(names: list[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + f" and {more} more" * (more > 0)


def _move(present: Value | None, value: Value) -> tuple[str, str, str]:
    if present is None or present == value:
        change = "" if present is None else "no change"
    elif isinstance(value, str | bool) or isinstance(present, str | bool):
        change = "switch"
    else:
        change = f"{'▲ up' if value > present else '▼ down'} {text_of(abs(value - present))}"
    old = "" if present is None else text_of(present, tables.SETTING_DIGITS)
    return old, text_of(value, tables.SETTING_DIGITS), change


def _forecasts(now: Snapshot, trial: Trial) -> Iterator[OutcomeForecast]:
    problem, units = now.record.problem.in_force(trial.index), now.units
    limits = problem.limit_by_name
    rough = replace(trial, predictions={k: _rough(v) for k, v in trial.predictions.items()})
    for name, expected, interval, rule in tables.expectations(now.study, rough, None, units)[1:]:
        wholes = [whole for whole, limit in limits.items() if name in (limit.worst_of or ())]
        gauge, allowance = None, ""
        if drawn := next((k for k in (name, *wholes) if k in limits and k in trial.allowance), ""):
            gauge = Gauge(trial.predictions[name], limits[drawn], trial.allowance[drawn])
            allowance = _allowance(trial, limits[name], units) if drawn == name else ""
        is_part = bool(wholes) and name not in (*limits, *problem.objectives)
        yield OutcomeForecast(name, expected, interval, rule, allowance, gauge, is_part)


def _allowance(trial: Trial, limit: Limit, units: facts.Units) -> str:
    name = str(limit.outcome)
    if trial.allowance[name] == 0:
        return "This trial has no budget for a violation, so the cap is the limit itself."
    cost = trial.reserved.get(name, 0.0)
    price = f", at a cost of up to {text_of(cost, 4)} {facts.cost_unit(limit, units)}".rstrip()
    text = f"The budget can cover a violation of {sentences.allowance(trial, name, units)}"
    text += f"{price}." if 0 < cost < math.inf else "."
    return f"{text} That is a cap, not a forecast." if trial.allowance[name] < math.inf else text


def _rough(span: Prediction) -> Prediction:
    """To two digits of its width, and rounded outwards."""
    if not 0 < (width := span.upper - span.lower) < math.inf:
        return span
    step = 10.0 ** (math.floor(math.log10(width)) - 1)
    return Prediction(
        round(span.median / step) * step,
        math.floor(span.lower / step) * step,
        math.ceil(span.upper / step) * step,
    )
