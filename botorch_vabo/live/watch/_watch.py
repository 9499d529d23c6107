"""The beat of a live run: one sample after another, each judged, charged and perhaps recorded."""

import math
from array import array
from collections.abc import Callable, Collection, Mapping

from botorch_vabo.budget import excess_of, parts_of
from botorch_vabo.live._clock import Clock
from botorch_vabo.live._wiring import HEARTBEAT, Wiring
from botorch_vabo.live.watch._alarms import Alarm, Verdict
from botorch_vabo.live.watch._panel import LINK, Frame, Panel
from botorch_vabo.live.watch._signals import Noise

PATIENCE = 5  # samples in a row for which anything may be missing, or a write be refused
_LONGEST_STALL = 5.0  # seconds for which a busy computer may keep us from sampling
_FADED = 1e-12  # of the largest value that a signal has had
WRITES = "the writes"


class Recording:
    """The samples of one trial, with NaN for those that are missing."""

    def __init__(self, names: list[str]) -> None:
        self.times = array("d")
        self.values = {name: array("d") for name in names}
        self.spikes: list[tuple[str, float]] = []

    def add(self, frame: Frame) -> None:
        self.times.append(frame.time)
        for name, values in self.values.items():
            values.append(frame.values.get(name, math.nan))

    def replace_spike(self, name: str, stand_in: float) -> None:
        values = self.values[name]
        good = (i for i in range(len(values) - 2, -1, -1) if not math.isnan(values[i]))
        if (place := next(good, None)) is not None:
            self.spikes.append((name, values[place]))
            values[place] = stand_in


class Watch:
    """Its memory does not grow, except for a `recording`.

    Attributes:
        frame: The latest sample.
        last_good: The latest good value of each signal and readback.
        unwatched: The limits that have gone without a reading for too long since `begin`.
        trouble: The first thing that was wrong for too long, even if it has passed; or empty.
        doing: What the plant is being made to do, in words.
        observer: Is shown each sample.
    """

    def __init__(self, panel: Panel, wiring: Wiring, clock: Clock) -> None:
        self.panel, self.wiring, self.clock = panel, wiring, clock
        timing = wiring.timing
        self.noise = {name: Noise() for name in wiring.outcomes}
        self.alarms = {
            name: Alarm(limit, timing.sample, timing.first_lag, wiring.problem.stated_noise(name))
            for name, limit in wiring.problem.limit_by_name.items()
        }
        self._largest = {k: 0.0 for k in wiring.outcomes if 0 in wiring.problem.band_for(k)}
        self.recording: Recording | None = None
        self.observer: Callable[[Watch], object] | None = None
        self.doing = ""
        self.frame = Frame(clock.now() - timing.sample, {}, {})
        self.unwatched: set[str] = set()
        self._failures: dict[str, tuple[int, str]] = {}  # how often in a row, and why
        self.last_good: dict[str, float] = {}
        self._alarming = dict.fromkeys(self.alarms, 0)
        self.trouble, self._due = "", clock.now()

    def begin(self, *, recorded: bool = False) -> dict[str, float]:
        """Start a new stretch of time. Returns what the one before it has cost."""
        costs = {name: alarm.cost for name, alarm in self.alarms.items()}
        for alarm in self.alarms.values():
            alarm.begin()
        self.doing = "Standing"
        self.unwatched, self._alarming = set(), dict.fromkeys(self.alarms, 0)
        wiring = self.wiring
        self.recording = Recording([*wiring.knobs, *wiring.signals]) if recorded else None
        if self.recording:
            self.recording.add(self.frame)
        return costs

    @property
    def real_seconds_to_wait(self) -> float:
        return max(self._due - self.clock.now(), 0.0) / self.clock.seconds_in(1.0)

    def sample(self) -> None:
        if (left := self._due - self.clock.now()) > 0:
            self.clock.sleep(left)
        period, now, before = self.wiring.timing.sample, self.clock.now(), self.frame.time
        # After a delay the samples keep their distance, and do not catch up.
        self._due = max(self._due + period, now + period / 2)
        self.frame = frame = self._rounded(self.panel.poll(now))
        if now - before > max(PATIENCE * period, self.clock.seconds_in(_LONGEST_STALL)):
            self.trouble = self.trouble or f"No sample was taken for {now - before:.3g} s."
            self.unwatched |= self.alarms.keys()
        failures = {k: self._failures.get(k, (0, ""))[0] + 1 for k in frame.faults}
        kept = {k: self._failures[k] for k in (WRITES, HEARTBEAT) if k in self._failures}
        # A signal stays missing across a reconnection.
        if LINK in failures or LINK in self._failures:
            most = max((n for k, (n, _) in self._failures.items() if k not in kept), default=0)
            failures = dict.fromkeys(failures, most + 1)
        self._failures = kept | {k: (n, frame.faults[k]) for k, n in failures.items()}
        self._count(HEARTBEAT, self.panel.beat())
        self._note_trouble()
        if self.recording:
            self.recording.add(frame)
        self._judge(frame)
        if self.observer:
            self.observer(self)

    def _rounded(self, frame: Frame) -> Frame:
        """A filter only ever approaches 0, and so would stay beyond a limit of 0 for good."""
        values = dict(frame.values)
        for name in self._largest.keys() & values:
            self._largest[name] = max(self._largest[name], abs(values[name]))
            if abs(values[name]) < _FADED * self._largest[name]:
                values[name] = 0.0
        return Frame(frame.time, values, frame.faults)

    def _judge(self, frame: Frame) -> None:
        before = {}
        for name, noise in self.noise.items():
            if name in frame.values and (stand_in := noise.add(frame.values[name])) is not None:
                before[name] = stand_in
                if self.recording:
                    self.recording.replace_spike(name, stand_in)
        earlier = self.last_good | before
        self.last_good |= frame.values
        for name, alarm in self.alarms.items():
            limit, parts = alarm.limit, parts_of(alarm.limit)
            if any(self._failures.get(k, (0, ""))[0] >= PATIENCE for k in (LINK, *parts)):
                self.unwatched.add(name)
            if frame.values.keys().isdisjoint(parts) or not self.last_good.keys() >= {*parts}:
                continue
            excess, worst = max((excess_of(limit, self.last_good[k]), k) for k in parts)
            mended = None
            if before.keys() & parts:
                mended = max(excess_of(limit, earlier[k]) for k in parts if k in earlier)
            noise = self.noise[worst]
            alarm.see(frame.time, excess, mended, (noise.scatter, noise.resolution))

    def verdict(self, way_back: float) -> tuple[Verdict, list[str]]:
        """Once after each sample. With `TURN_BACK` come the limits that call for it.

        One sample alone only makes the ramp wait, and so does one in which anything is missing.
        """
        worst = Verdict.WAIT if self.frame.faults else Verdict.GO_ON
        for name, alarm in self.alarms.items():
            if self.frame.values.keys().isdisjoint(parts_of(alarm.limit)):
                continue
            own = alarm.verdict(way_back)
            self._alarming[name] = (self._alarming[name] + 1) * (own == Verdict.TURN_BACK)
            worst = max(worst, min(own, Verdict.WAIT))
        calling = [name for name, count in self._alarming.items() if count > 1]
        return (Verdict.TURN_BACK if calling else worst), calling

    def write(self, numbers: Mapping[str, float]) -> Collection[str]:
        """Returns the knobs that did not get their value."""
        failed = self.panel.write(numbers)
        self._count(WRITES, " ".join(dict.fromkeys(failed.values())))
        return failed

    def _count(self, what: str, why_failed: str) -> None:
        count = self._failures.pop(what, (0, ""))[0] + 1
        if why_failed:
            self._failures[what] = count, why_failed
            self._note_trouble()

    def _note_trouble(self) -> None:
        lasting = (why for count, why in self._failures.values() if count >= PATIENCE)
        self.trouble = self.trouble or next(lasting, "")
