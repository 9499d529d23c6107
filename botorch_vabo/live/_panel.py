"""All reading from a plant and all writing to it. No write gets past the checks here."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass

from botorch_vabo._errors import LiveFault
from botorch_vabo.live._signals import Pulse
from botorch_vabo.live._wiring import Wiring
from botorch_vabo.live.channels import Channel, Link, Sample

_BEATS = 30_000  # the heartbeat starts again here, since it may be a signed 16-bit number
_MOVING = 3  # samples after a write
PERMIT, HEARTBEAT, LINK = "the permit", "the heartbeat", "the link"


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
    """It is used by one thread at a time.

    Attributes:
        setpoints: What was last written, or found there.
        known: False while a set-point may be another.
        taken_over: Why nothing may be written any more; empty if it may.
    """

    def __init__(self, link: Link, wiring: Wiring, channels: Mapping[str, Channel]) -> None:
        self._link, self._wiring, self._channels = link, wiring, channels
        self._addresses = list(dict.fromkeys(address for address, *_ in wiring.uses))
        sample = wiring.timing.sample
        self._pulses = {name: Pulse(sample, s.stale) for name, s in wiring.signals.items()}
        # Each knob's last value that was seen to arrive, and then those that are on their way.
        self._sent: dict[str, deque[float]] = {}
        self._is_up, self._may_write, self._beats = True, False, 0
        self.setpoints: dict[str, float] = {}
        self.known, self.taken_over, self._since_write = False, "", _MOVING

    def poll(self, time: float) -> Frame:
        """Someone else's move, or a permit that is withdrawn, sets `taken_over`."""
        self._may_write = self.known = False
        try:
            if not self._is_up:
                self._link.connect()
            read = dict(zip(self._addresses, self._link.read(self._addresses), strict=True))
            self._is_up = True
        except OSError as error:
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
        self.known = True
        for name, knob in wiring.knobs.items():
            if why := _why_bad(read[knob.read]):
                faults[name] = f"{name} has no readback: {why}."
            else:
                values[name] = read[knob.read].value
            if why := _why_bad(read[knob.write]):
                faults[name], self.known = f"The set-point of {name} cannot be read: {why}.", False
            else:
                self._see_setpoint(name, read[knob.write].value)
        if wiring.permit and (why := _why_bad(read[wiring.permit])):
            faults[PERMIT] = f"The permit cannot be read: {why}."
        elif wiring.permit and not read[wiring.permit].value:
            self.taken_over = self.taken_over or f"The permit ({wiring.permit}) is off."
        self._may_write = PERMIT not in faults and not self.taken_over
        return Frame(time, values, faults)

    def _see_setpoint(self, name: str, value: float) -> None:
        sent = self._sent.setdefault(name, deque([value]))
        self.setpoints.setdefault(name, value)
        gaps = [abs(each - value) for each in sent]
        if min(gaps) > max(self._wiring.knobs[name].tolerance, 0.0) and not self._is_own(
            name, value
        ):
            said = f"Someone else has moved {name} to {value:.6g}, from {sent[-1]:.6g}."
            self.taken_over = self.taken_over or said
            self._sent[name], self.setpoints[name] = deque([value]), value
            return
        for _ in range(gaps.index(min(gaps))):
            sent.popleft()

    def _is_own(self, name: str, value: float) -> bool:
        """A controller may itself ramp a set-point from one of our values to the next."""
        return min(self._sent[name]) <= value <= max(self._sent[name])

    def write(self, numbers: Mapping[str, float]) -> str:
        """Only on the strength of the last poll. Returns why it failed, or nothing."""
        if self.taken_over:
            raise HandsOff(self.taken_over)
        if not self._may_write:
            return "The plant cannot be reached, or its permit cannot be read."
        fitted = {name: self.as_written(name, number) for name, number in numbers.items()}
        changed = {name: value for name, value in fitted.items() if value != self.setpoints[name]}
        assert changed.keys() <= self._wiring.problem.tuned.keys()
        addresses = {self._wiring.knobs[name].write: name for name in changed}
        for name, value in changed.items():
            self._since_write = 0
            self._sent[name].append(value)  # even a write that fails may have arrived
        try:
            refused = self._link.write({k: changed[name] for k, name in addresses.items()})
        except OSError as error:
            self._is_up = self._may_write = self.known = False
            # Whether or not they arrived, they are to be written again.
            self.setpoints |= {name: math.nextafter(self.setpoints[name], 0.5) for name in changed}
            return f"The connection is lost: {error}"
        self.setpoints |= {name: changed[name] for k, name in addresses.items() if k not in refused}
        return " ".join(f"A write to {addresses[k]} was refused: {v}." for k, v in refused.items())

    def as_written(self, name: str, number: float) -> float:
        """The nearest value that its channel can hold, within the knob's range."""
        knob = self._wiring.knobs[name]
        return self._channels[knob.write].nearest_within(number, *knob.coding.ends)

    def beat(self) -> str:
        """A counter, since a flag that toggles may be sampled as constant. As `write` otherwise."""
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


def _why_bad(sample: Sample) -> str:
    return sample.fault or ("" if math.isfinite(sample.value) else f"it is {sample.value}")
