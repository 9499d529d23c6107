"""Where to draw a forecast against its limit and allowance, in percent of the gauge's width."""

import math
from dataclasses import dataclass

from botorch_vabo.budget import Limit
from botorch_vabo.problem import Prediction, text_of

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
