"""The way between two settings: all knobs together, none faster than its rate."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from functools import partial

from botorch_vabo._errors import LiveFault
from botorch_vabo.live._wiring import Wiring
from botorch_vabo.problem import STEP_ROUNDING, Parameter, Value, is_continuous
from botorch_vabo.problem.rules import Rules, rule_text

Numbers = Mapping[str, float]  # by knob, as on its channel
_CHECKED = 50, 500  # the fewest and the most points of a leg at which the rules must hold
_MOST_STOPS = 40  # of the latest, that a detour may lead through


class Ramp:
    """From `start`, at 0 seconds, to `end`, at `seconds`. One that `is_back` leads to safety."""

    def __init__(self, wiring: Wiring, start: Numbers, end: Numbers, *, is_back: bool) -> None:
        self._wiring, knobs = wiring, wiring.knobs
        self._knobs, self.start, self.end, self._is_back = knobs, dict(start), dict(end), is_back
        self.seconds = max((abs(end[k] - start[k]) / knobs[k].rate for k in end), default=0.0)

    def back_from(self, seconds: float) -> "Ramp":
        if self._wiring.problem.constraints:  # only the way out is known to keep them
            return _Retraced(self, seconds)
        return Ramp(self._wiring, self.at(seconds), self.start, is_back=True)

    def at(self, seconds: float) -> dict[str, float]:
        """A knob with steps keeps nearest to the straight line, but on the way back ahead of it.

        A category changes first on the way out, and last on the way back.
        """
        if seconds >= self.seconds:
            return self.end
        if seconds <= 0:
            return self.start
        share, found = seconds / self.seconds, {}
        for name, end in self.end.items():
            start = self.start[name]
            if self._knobs[name].coding.is_category:
                found[name] = start if self._is_back else end
            else:
                number = start + share * (end - start)
                ahead, behind = (self._next(name, number, to) for to in (end, start))
                is_due = self._is_back or abs(ahead - number) <= abs(behind - number)
                found[name] = ahead if is_due else behind
        return found

    def _next(self, name: str, number: float, end: float) -> float:
        """The first setting from `number` on, towards `end`."""
        coding = self._knobs[name].coding
        if isinstance(knob := coding.knob, Parameter):
            if knob.step is None:
                return number
            steps = (number - knob.low) / knob.step
            if number < end:
                return min(knob.low + math.ceil(steps - STEP_ROUNDING) * knob.step, end)
            return max(knob.low + math.floor(steps + STEP_ROUNDING) * knob.step, end)
        low, high = sorted((number, end))
        ahead = (each for each in coding.codes.values() if low <= each <= high)
        return min(ahead, key=lambda each: abs(each - number), default=end)


class _Retraced(Ramp):
    """The very points of another ramp, from the last one that it got to."""

    def __init__(self, out: Ramp, seconds: float) -> None:
        super().__init__(out._wiring, out.at(seconds), out.start, is_back=True)
        earlier = 0.0
        for _ in range(40):  # knobs with steps may have stood still for a while
            if out.at(middle := (earlier + seconds) / 2) == self.start:
                seconds = middle
            else:
                earlier = middle
        self._out, self.seconds = out, seconds

    def at(self, seconds: float) -> dict[str, float]:
        return self._out.at(self.seconds - seconds)


def settings_of(wiring: Wiring, numbers: Numbers) -> dict[str, Value] | None:
    """None if a number stands for no category."""
    found = {
        k: wiring.knobs[k].coding.setting(v, wiring.knobs[k].tolerance) for k, v in numbers.items()
    }
    return None if None in found.values() else wiring.problem.checked_parameters(found)


def numbers_of(wiring: Wiring, settings: Mapping[str, Value]) -> dict[str, float]:
    return {name: wiring.knobs[name].coding.number(settings[name]) for name in wiring.problem.tuned}


def way(
    wiring: Wiring, start: Numbers, end: Numbers, stops: Sequence[Numbers], *, is_back: bool
) -> list[Ramp]:
    """The fewest ramps that keep the rules, moving some knobs first or by way of the `stops`.

    Raises:
        LiveFault: If there are none.
    """
    problem, straight = wiring.problem, Ramp(wiring, start, end, is_back=is_back)
    rules, broken_by = problem.rules, partial(_broken_on, wiring)
    fine = [name for name in end if is_continuous(problem.parameters[name])]
    # A straight line keeps a linear rule.
    is_plain = not problem.constraints or (not rules.curved and len(fine) == len(end))
    if is_plain or not (rule := broken_by(straight)):
        return [straight]
    rising = [name for name in end if end[name] > start[name]]
    corners = [
        {name: (end if (name in first) == is_first else start)[name] for name in end}
        for first in (fine, rising)
        for is_first in (True, False)
    ]
    settings = [(stop, settings_of(wiring, stop)) for stop in (*corners, *stops[-_MOST_STOPS:])]
    allowed = [stop for stop, own in settings if own and not rules.broken_by(own)]
    unvisited, ways = [end, *allowed], deque([(start, list[Ramp]())])
    while ways:
        place, ramps = ways.popleft()
        for stop in list(unvisited):
            if not broken_by(ramp := Ramp(wiring, place, stop, is_back=is_back)):
                if stop is end:
                    return [*ramps, ramp]
                unvisited.remove(stop)
                ways.append((stop, [*ramps, ramp]))
    raise LiveFault(
        f"Every ramp to these settings passes through some that break the rule {rule}. A live "
        "plant cannot leap a gap in the rules: tune one side of it at a time."
    )


def _broken_on(wiring: Wiring, ramp: Ramp) -> str:
    """A rule that it breaks, other than one that the plant was left outside of, on its way in."""
    problem = wiring.problem
    count = min(max(math.ceil(ramp.seconds / wiring.timing.sample), _CHECKED[0]), _CHECKED[1])

    def is_near(one: Numbers, other: Numbers) -> bool:
        return all(abs(one[k] - other[k]) <= wiring.knobs[k].tolerance for k in one)

    def breaks(rules: Rules, point: Numbers) -> bool:
        return bool((settings := settings_of(wiring, point)) and rules.broken_by(settings))

    fine = [name for name in ramp.start if is_continuous(problem.parameters[name])]
    for rule in problem.constraints:
        rules = Rules([rule], problem.parameters)
        # The ends are as the channels have rounded them, which may be just over a rule's edge.
        edges = [end for end in (ramp.start, ramp.end) if breaks(rules, end)]
        nudged = (
            {**ramp.start, name: ramp.start[name] + sign * wiring.knobs[name].tolerance}
            for name in fine
            for sign in (1, -1)
        )
        is_outside = ramp.start in edges and all(breaks(rules, point) for point in nudged)
        for point in (ramp.at(ramp.seconds * k / count) for k in range(1, count)):
            if not breaks(rules, point):
                is_outside = False
            elif not is_outside and not any(is_near(point, edge) for edge in edges):
                return rule_text(rule)
    return ""
