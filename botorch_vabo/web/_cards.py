"""A pending trial as the page shows it."""

import math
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
    tripped,
)
from botorch_vabo.report import facts, sentences, tables
from botorch_vabo.web._source import Snapshot

_MOST_NAMED = 3
_MARGIN = 0.14  # of what is shown, on each side, for the labels
_THINNEST = 0.6  # percent, so that an exact forecast can still be seen


@dataclass(frozen=True)
class Span:
    start: float
    width: float


@dataclass(frozen=True)
class Side:
    """One end of a limit. `cap` is where the allowance ends, if that is a place of its own."""

    limit: float
    limit_text: str
    cap: float | None
    cap_text: str
    allowed: Span
    beyond: Span


@dataclass(frozen=True)
class Gauge:
    interval: Span
    median: float
    sides: list[Side]


def gauge(prediction: Prediction, limit: Limit, allowance: float) -> Gauge:
    ends = [(end, way) for end, way in ((limit.lower, -1), (limit.upper, 1)) if end is not None]
    marks = [prediction.lower, prediction.upper]
    marks += [mark for end, way in ends for mark in (end, end + way * allowance)]
    shown = list(filter(math.isfinite, marks))
    low, size = min(shown), max(shown) - min(shown) or 1.0

    def place(value: float) -> float:
        share = ((value - low) / size + _MARGIN) / (1 + 2 * _MARGIN)
        return round(100 * min(max(share, 0.0), 1.0), 2)

    def span(one: float, other: float, least: float = 0.0) -> Span:
        start, stop = sorted([place(one), place(other)])
        return Span(start, max(round(stop - start, 2), least))

    def side(end: float, way: int) -> Side:
        cap = end + way * allowance
        return Side(
            limit=place(end),
            limit_text=text_of(end),
            cap=place(cap) if 0 < allowance < math.inf else None,
            cap_text=text_of(cap),
            allowed=span(end, cap),
            beyond=span(cap, way * math.inf),
        )

    interval = span(prediction.lower, prediction.upper, _THINNEST)
    return Gauge(interval, place(prediction.median), [side(*end) for end in ends])


@dataclass(frozen=True)
class Setting:
    name: str
    unit: str
    present: str
    next: str
    change: str


@dataclass(frozen=True, kw_only=True)
class Outlook:
    """The forecast of one outcome."""

    name: str
    expected: str
    interval: str
    rule: str
    allowance: str
    gauge: Gauge | None
    is_part: bool


@dataclass(frozen=True, kw_only=True)
class Card:
    """A pending trial.

    Attributes:
        barred: Why it must not be run; empty if it may be.
        automatic: Whether a run has taken it on.
        unforeseen: What has happened since it was chosen, and its forecast does not know.
    """

    trial: Trial
    settings: list[Setting]
    outlooks: list[Outlook]
    barred: str
    automatic: bool
    unforeseen: list[str]


def cards(now: Snapshot) -> list[Card]:
    record = now.record
    accounts, unsafe = record.accounts, record.overtaken if now.driven else record.not_by_hand
    stopped = accounts.stop_reason if accounts.overrun else None
    return [
        Card(
            trial=trial,
            settings=[_setting(now, name, value) for name, value in trial.parameters.items()],
            outlooks=_outlooks(now, trial),
            barred=(stopped or unsafe.get(trial.index, "")) if is_open(trial) else "",
            automatic=is_open(trial) and trial.index in record.automatic,
            unforeseen=_unforeseen(now, trial),
        )
        for trial in accounts.pending
    ]


def _unforeseen(now: Snapshot, trial: Trial) -> list[str]:
    record = now.record
    amended = (
        e for key, each in record.amended.items() if key != (False, trial.index) for e in each
    )
    corrected = {name_of(e.new) for e in amended if trial.time and e.time > trial.time}
    later = list(filter(has_run, record.history[len(record.before(trial)[1]) + 1 :]))
    broke = [name_of(t) for t in later if record.problem.breaks_a_limit(t.outcomes)]
    trips = [name_of(t) for t in later if tripped(t)]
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


def _setting(now: Snapshot, name: str, value: Value) -> Setting:
    present = (now.record.standing or {}).get(name)
    if present is None or present == value:
        change = "" if present is None else "no change"
    elif isinstance(value, str | bool) or isinstance(present, str | bool):
        change = "switch"
    else:
        change = f"{'▲ up' if value > present else '▼ down'} {text_of(abs(value - present))}"
    texts = ("" if v is None else text_of(v, tables.SETTING_DIGITS) for v in (present, value))
    return Setting(name, now.units.get(name, ""), next(texts), next(texts), change)


def _outlooks(now: Snapshot, trial: Trial) -> list[Outlook]:
    problem, units = now.record.problem.in_force(trial.index), now.units
    limits, found = problem.limit_by_name, []
    rough = replace(trial, predictions={k: _rough(v) for k, v in trial.predictions.items()})
    for name, expected, interval, rule in tables.expectations(now.study, rough, None, units)[1:]:
        wholes = [whole for whole, limit in limits.items() if name in (limit.worst_of or ())]
        drawn = next((k for k in (name, *wholes) if k in limits and k in trial.allowance), None)
        found.append(
            Outlook(
                name=name,
                expected=expected,
                interval=interval,
                rule=rule,
                allowance=_allowance(trial, limits[name], units) if drawn == name else "",
                gauge=gauge(trial.predictions[name], limits[drawn], trial.allowance[drawn])
                if drawn
                else None,
                is_part=bool(wholes) and name not in (*limits, *problem.objectives),
            )
        )
    return found


def _allowance(trial: Trial, limit: Limit, units: facts.Units) -> str:
    name = str(limit.outcome)
    if trial.allowance[name] == 0:
        return "This trial has no budget for a violation, so the cap is the limit itself."
    cost = trial.reserved.get(name, 0.0)
    price = f", at a cost of up to {text_of(cost, 4)} {facts.cost_unit(limit, units)}".rstrip()
    return (
        f"The budget can cover a violation of {sentences.allowance(trial, name, units)}"
        f"{price if 0 < cost < math.inf else ''}."
        + " That is a cap, not a forecast."
        * (trial.allowance[name] < math.inf)
    )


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
