"""All reading from a plant and all writing to it. No write gets past the checks here."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

from botorch_vabo._errors import LiveFault
from botorch_vabo.live._wiring import PERMIT, Wiring
from botorch_vabo.live.channels import Channel, Link, Sample
from botorch_vabo.live.watch._signals import Pulse

_BEATS = 30_000  # the heartbeat starts again here, since it may be a signed 16-bit number
_MOVING = 3  # samples after a write
LINK = "the link"
_EXACT_ECHOES = 3  # of values with many digits: a controller that rounds would have shown it
_ROUND = 5  # digits


class Echo:
    """One set-point, as it was written and as it reads.

    Attributes:
        aim: What was last written, or found there.
        in_doubt: Whether a write has failed, which may have arrived all the same.
        unanswered: For how many samples a write has shown no sign of arriving.
    """

    def __init__(self, found: float, tolerance: float, resolution: float) -> None:
        self.aim, self.in_doubt, self.unanswered = found, False, 0
        # The last value that was seen to arrive, and then those that are on their way.
        self._sent, self._seen = deque([found]), found
        self._tolerance, self._resolution, self._exact = tolerance, resolution, 0
        self._coarsest, self._echoed = tolerance, found  # how far the controller may yet round

    def send(self, value: float) -> None:
        self._sent.append(value)

    def forget(self) -> None:
        """Take what it reads for what it is set to."""
        self.aim, self._sent, self.unanswered = self._seen, deque([self._seen]), 0

    def is_ours(self, value: float) -> bool:
        """Once for each sample. A controller may round a set-point, or ramp it by itself."""
        sent, before, self._seen = self._sent, self._seen, value
        slack = self._resolution
        if self._exact < _EXACT_ECHOES:
            slack = max(slack, self._coarsest)
        changed = abs(value - before) > self._resolution
        recedes = len(sent) == 1 and abs(value - sent[0]) > abs(before - sent[0])
        if changed and (recedes or not min(sent) - slack <= value <= max(sent) + slack):
            self.forget()
            return False
        gaps = [abs(each - value) for each in sent]
        if changed and min(gaps) <= self._resolution:
            self._exact += abs(float(f"{value:.{_ROUND}g}") - value) > self._resolution
            if (step := abs(value - self._echoed)) > self._resolution:
                self._coarsest, self._echoed = min(self._coarsest, step), value
        for _ in range(gaps.index(min(gaps))):
            sent.popleft()
        waits = not changed and abs(self.aim - value) > max(slack, self._tolerance)
        self.unanswered = (self.unanswered + 1) * waits
        return True


class HandsOff(LiveFault):
    """Nothing more may be written, not even to go back."""


@dataclass(frozen=True)
class Frame:
    """One sample of everything.

    Attributes:
        values: The good ones, by name. A knob's is its readback.
        faults: What is wrong with each of the others, or with the link or the permit.
    """

    time: float
    values: Mapping[str, float]
    faults: Mapping[str, str]


class Panel:
    """It is used by one thread at a time, which writes only straight after a poll.

    Attributes:
        known: False while a set-point may be another than in `setpoints`.
        taken_over: Why nothing may be written any more; empty if it may.
    """

    def __init__(
        self, link: Link, wiring: Wiring, channels: Mapping[str, Channel], echo_time: float
    ) -> None:
        """`echo_time` is the longest that a write may take to show in its set-point."""
        self._link, self._wiring, self._channels = link, wiring, channels
        self._addresses = list(dict.fromkeys(address for address, *_ in wiring.uses))
        self._pulses = {
            name: Pulse(wiring.timing.sample, signal.stale, _would_hide_trouble(wiring, name))
            for name, signal in wiring.signals.items()
        }
        self._echoes: dict[str, Echo] = {}
        self._echo_samples = wiring.timing.samples_in(echo_time)
        self._unreadable: dict[str, str] = {}  # the knobs that are not written, and why
        self._unheeded: dict[str, str] = {}  # likewise, but for good
        self._is_up, self._may_write, self._beats = True, False, 0
        self.known, self.taken_over, self._since_write = False, "", _MOVING

    @property
    def setpoints(self) -> dict[str, float]:
        """What was last written, or found there."""
        return {name: echo.aim for name, echo in self._echoes.items()}

    def silent_since(self, time: float) -> bool:
        """Whether a signal that must change now and then has not, and so may yet prove stale."""
        return any(pulse.is_silent_since(time) for pulse in self._pulses.values())

    def poll(self, time: float) -> Frame:
        """Someone else's move, or a permit that is withdrawn, sets `taken_over`."""
        self._may_write = self.known = False
        try:
            if not self._is_up:
                self._link.connect()
            read = dict(zip(self._addresses, self._link.read(self._addresses), strict=True))
            self._is_up = True
        except (OSError, ValueError) as error:  # the latter from settings that worked before
            self._is_up = False
            return Frame(time, {}, {LINK: f"The connection is lost: {error}"})
        wiring, values, faults = self._wiring, {}, {}
        moving, self._since_write = self._since_write < _MOVING, self._since_write + 1
        for name, signal in wiring.signals.items():
            sample = read[signal.read]
            if why := _why_bad(sample) or self._pulses[name].why_stale(time, sample, moving=moving):
                faults[name] = f"{name} has no reading: {why}."
            else:
                values[name] = sample.value
        self._unreadable = {}
        for name, knob in wiring.knobs.items():
            if why := _why_bad(read[knob.read]):
                faults[name] = f"{name} has no readback: {why}."
            else:
                values[name] = read[knob.read].value
            if why := _why_bad(read[knob.write]):
                self._unreadable[name] = f"The set-point of {name} cannot be read: {why}."
            else:
                self._see_setpoint(name, read[knob.write].value)
        faults |= self._unreadable | self._unheeded
        self.known = not self._unreadable
        if wiring.permit and (why := _why_bad(read[wiring.permit])):
            faults[PERMIT] = f"The permit cannot be read: {why}."
        elif wiring.permit and not read[wiring.permit].value:
            self.taken_over = self.taken_over or f"The permit ({wiring.permit}) is off."
        self._may_write = PERMIT not in faults and not self.taken_over
        return Frame(time, values, faults)

    def _see_setpoint(self, name: str, value: float) -> None:
        if (echo := self._echoes.get(name)) is None:
            knob = self._wiring.knobs[name]
            largest = max(map(abs, (*knob.coding.ends, value)))
            resolution = max(self._channels[knob.write].spacing_at(largest) / 2, 1e-12 * largest)
            echo = self._echoes[name] = Echo(value, knob.tolerance, resolution)
        aim = echo.aim
        if not echo.is_ours(value):
            said = f"Someone else has moved {name} to {value:.6g}, from {aim:.6g}."
            self.taken_over = self.taken_over or said
        elif echo.unanswered >= self._echo_samples:
            echo.forget()
            self._unheeded[name] = (
                f"{name} was set to {aim:.6g}, but its set-point stays at {value:.6g}: the "
                "controller ignores the write, or someone keeps setting it back."
            )

    def write(self, numbers: Mapping[str, float]) -> dict[str, str]:
        """Returns the knobs that did not get their value, each with the reason."""
        if self.taken_over:
            raise HandsOff(self.taken_over)
        if not self._may_write:
            return dict.fromkeys(numbers, "The plant cannot be reached, or its permit not be read.")
        assert numbers.keys() <= self._wiring.problem.tuned.keys()
        fitted = {name: self.as_written(name, number) for name, number in numbers.items()}
        echoes, barred = self._echoes, self._unreadable | self._unheeded
        due = [k for k, value in fitted.items() if value != echoes[k].aim or echoes[k].in_doubt]
        failed = {name: barred[name] for name in due if name in barred}
        names = {self._wiring.knobs[name].write: name for name in due if name not in barred}
        for name in names.values():
            self._since_write, echoes[name].in_doubt = 0, True
            echoes[name].send(fitted[name])
        try:
            refused = self._link.write({address: fitted[k] for address, k in names.items()})
        except OSError as error:
            self._is_up = self._may_write = self.known = False
            return dict.fromkeys(numbers, f"The connection is lost: {error}")
        for address, name in names.items():
            if address in refused:
                failed[name] = f"A write to {name} was refused: {refused[address]}."
            else:
                echoes[name].aim, echoes[name].in_doubt = fitted[name], False
        return failed

    def as_written(self, name: str, number: float) -> float:
        """The nearest value that its channel can hold, within the knob's range."""
        knob = self._wiring.knobs[name]
        return self._channels[knob.write].nearest_within(number, *knob.coding.ends)

    def beat(self) -> str:
        """It counts, since a flag that toggles may be seen as constant. Returns why it failed."""
        if not (address := self._wiring.heartbeat) or not self._may_write:
            return ""
        channel = self._channels[address]
        first = max(math.ceil(max(channel.low, 0)), 0)
        self._beats += 1
        count = first + self._beats % (int(min(channel.high, first + _BEATS)) - first + 1)
        try:
            refused = self._link.write({address: float(count)})
        except OSError as error:
            self._is_up = self._may_write = False
            return f"The connection is lost: {error}"
        return "".join(f"The heartbeat was refused: {why}." for why in refused.values())


def _would_hide_trouble(wiring: Wiring, name: str) -> bool:
    """Whether a dead sensor's 0 would pass for a good reading of it."""
    limits = wiring.problem.limits_on(name)
    return name in wiring.outcomes and not any(limit.violation(0.0) for limit in limits)


def _why_bad(sample: Sample) -> str:
    return sample.fault or ("" if math.isfinite(sample.value) else f"it is {sample.value}")
