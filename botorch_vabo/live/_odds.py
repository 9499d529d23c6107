"""How much of a blind step's risk is left when it is watched. `make risk` fits the coefficients.

Where a blind step would pass its allowance, a watched one does so too with odds of

    scale · travel^by_travel · leap^by_leap · exposure^by_exposure / room^by_room.

`travel` is the share of a range that a knob covers before a turn takes effect. `leap` is 1 plus the
share of that which it covers in one step. `exposure` is the share of a trial's length for which the
plant then stays beyond the limit; 1 without `per`. `room` is the allowance, as a share of the way
to it from the safest reading.
"""

import json
import math
from collections.abc import Iterator, Mapping
from functools import cache
from importlib.resources import files
from typing import NamedTuple

from botorch_vabo.budget import excess_of
from botorch_vabo.live.watch import Watch
from botorch_vabo.storage import Record

LEAST_LEFT = 0.02  # below it, steps gained nothing and were turned back four times as often


class Features(NamedTuple):
    travel: float
    leap: float
    exposure: float
    room: float


@cache
def fitted() -> Mapping[str, float]:
    return json.loads(files(__package__).joinpath("coefficients.json").read_text("utf-8"))


def chance_of(own: Features, fit: Mapping[str, float]) -> float:
    if own.room == 0:
        return 1.0
    *raising, room = (value ** fit[f"by_{name}"] for name, value in own._asdict().items())
    odds = fit["scale"] * math.prod(raising)
    return odds / (odds + room)


def share_left(watch: Watch, record: Record) -> float:
    """For the next trial, by the limit that watching helps least."""
    chances = [chance_of(own, fitted()) for own in features(watch, record)]
    return max([LEAST_LEFT, *chances]) if chances else 1.0


def features(watch: Watch, record: Record) -> Iterator[Features]:
    """Of each limit that the next trial could break by too much."""
    terms, sample = record.accounts.ledger.next_terms(), watch.wiring.timing.sample
    knobs = [watch.wiring.knobs[name] for name in record.problem.tuned]
    for limit, allowance in zip(terms.limits, terms.allowances, strict=True):
        if allowance == math.inf:
            continue
        name = str(limit.outcome)
        lag = watch.alarms[name].lag
        travel = max(knob.travel(lag + 2 * sample) for knob in knobs)
        leap = 1 + max(knob.travel(0.0) for knob in knobs) / travel
        exposure = 2 * (lag + sample) / limit.duration if limit.per and limit.duration else 1.0
        if limit.max_violation is not None:  # which a moment beyond breaks
            exposure = 1.0
        read = (trial.outcomes[name] for trial in record.history if name in trial.outcomes)
        margin = max([0.0, *(-excess_of(limit, value) for value in read)])
        room = allowance and allowance / (allowance + margin)
        yield Features(travel, leap, min(exposure, 1.0), room)
