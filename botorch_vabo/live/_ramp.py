"""The way between two settings: all knobs together, none faster than its rate."""

import math
from collections import deque
from collections.abc import Mapping, Sequence

from botorch_vabo._errors import LiveFault
from botorch_vabo.live._wiring import Actuator, Wiring
from botorch_vabo.problem import STEP_ROUNDING, Parameter, Value, is_continuous, rule_text

Numbers = Mapping[str, float]  # by knob, as on its channel
_CHECKED = 50  # points of a leg at which the rules must hold
_MOST_STOPS = 40  # of the latest, that a detour may lead through


class Ramp:
    """From `start`, at 0 seconds, to `end`, at `seconds`. One that `is_back` leads to safety."""

    def __init__(
        self, knobs: Mapping[str, Actuator], start: Numbers, end: Numbers, *, is_back: bool = False
    ) -> None:
        self._knobs, self.start, self.end, self._is_back = knobs, dict(start), dict(end), is_back
        self.seconds = max((abs(end[k] - start[k]) / knobs[k].rate for k in end), default=0.0)

    def back_from(self, seconds: float) -> "Ramp":
        return Ramp(self._knobs, self.at(seconds), self.start, is_back=True)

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
    problem, straight = wiring.problem, Ramp(wiring.knobs, start, end, is_back=is_back)
    rules, here = problem.rules, settings_of(wiring, start)

    def broken_by(ramp: Ramp) -> str:
        times = [ramp.seconds * k / _CHECKED for k in range(_CHECKED + 1)]
        both = (leg.at(time) for leg in (ramp, ramp.back_from(ramp.seconds)) for time in times)
        # The two ends are as the study or the channels have rounded them.
        line = (settings_of(wiring, point) for point in both if point not in (start, end))
        found = (rules.broken_by(settings) for settings in line if settings)
        return next((rule_text(rule) for rule in found if rule), "")

    fine = [name for name in end if is_continuous(problem.parameters[name])]
    # A straight line keeps a linear rule. And the plant may have been left outside a rule.
    is_plain = not problem.constraints or (not rules.curved and len(fine) == len(end))
    if is_plain or here is None or rules.broken_by(here) or not (rule := broken_by(straight)):
        return [straight]
    rising = [name for name in end if end[name] > start[name]]
    corners = [
        {name: (end if (name in first) == is_first else start)[name] for name in end}
        for first in (fine, rising)
        for is_first in (True, False)
    ]
    unvisited, ways = [end, *corners, *stops[-_MOST_STOPS:]], deque([(start, list[Ramp]())])
    while ways:
        place, ramps = ways.popleft()
        for stop in list(unvisited):
            if not broken_by(ramp := Ramp(wiring.knobs, place, stop, is_back=is_back)):
                if stop is end:
                    return [*ramps, ramp]
                unvisited.remove(stop)
                ways.append((stop, [*ramps, ramp]))
    raise LiveFault(
        f"Every ramp to these settings passes through some that break the rule {rule}. A live "
        "plant cannot leap a gap in the rules: tune one side of it at a time."
    )
