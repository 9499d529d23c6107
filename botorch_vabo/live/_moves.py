"""Moving a plant under watch: out along a ramp, and back the same way."""

import math
from collections.abc import Callable, Sequence

from botorch_vabo._errors import LiveFault
from botorch_vabo.live._ramp import Ramp
from botorch_vabo.live.watch import PATIENCE, HandsOff, Verdict, Watch

_LAGS_TO_ANSWER = 4  # after so many, a first-order lag has 2 % of its way left
_WINDOWS_TO_ARRIVE = 3  # without coming closer, before a readback is given up


class TurnBack(Exception):
    """Some `limits` are heading too far."""

    def __init__(self, limits: Sequence[str]) -> None:
        super().__init__(f"{' and '.join(limits)} was heading too far beyond its limit")
        self.limits = limits


class Stopped(KeyboardInterrupt):
    """`LivePlant.stop` was called."""


class Excursion:
    """One way out from where the plant stands, which it can go back along.

    Every method but `go_back` raises `TurnBack`, `LiveFault` or `Stopped` to call for that.

    Attributes:
        begun: Whether anything was written, or tried to be.
    """

    def __init__(self, watch: Watch, interrupted: Callable[[], bool]) -> None:
        self._watch, self._interrupted, self._timing = watch, interrupted, watch.wiring.timing
        self._knobs = watch.wiring.knobs
        self._legs: list[tuple[Ramp, float]] = []  # each with the seconds of it that are done
        self._astray = dict.fromkeys(self._knobs, 0)
        self.begun = False

    @property
    def lag(self) -> float:
        return max((a.lag for a in self._watch.alarms.values()), default=self._timing.first_lag)

    @property
    def answer_time(self) -> float:
        """In which the readings come to show all of a move."""
        return _LAGS_TO_ANSWER * self.lag + PATIENCE * self._timing.sample

    def sample(self) -> Verdict:
        watch = self._watch
        watch.sample()
        if watch.panel.taken_over:
            raise HandsOff(watch.panel.taken_over)
        verdict, limits = watch.verdict(sum(done for _, done in self._legs))
        if verdict == Verdict.TURN_BACK:
            raise TurnBack(limits)
        if trouble := watch.trouble:
            raise LiveFault(trouble)
        if self._interrupted():
            raise Stopped("The run was stopped.")
        return verdict

    def go(self, ramps: Sequence[Ramp]) -> bool:
        """Returns False if it halted on the way, since a reading had come near enough its limit."""
        arrived = all(map(self._along, ramps))
        self._await_readback()
        return arrived

    def _along(self, ramp: Ramp) -> bool:
        watch, done, last = self._watch, 0.0, self._watch.frame.time
        if ramp.start == ramp.end:
            return True
        self._legs.append((ramp, done))
        moved, readback = last, _Readback(watch)
        while True:
            verdict, now = self.sample(), watch.frame.time
            step, last = min(now - last, self._timing.sample), now
            if verdict == Verdict.WAIT:
                if now - moved > self.answer_time and not watch.frame.faults:
                    return False
                if now - moved > self.answer_time + self._timing.window:
                    raise LiveFault(
                        f"The signals keep failing. {' '.join(watch.frame.faults.values())}"
                    )
            elif not readback.is_behind(self.lag + 2 * self._timing.sample):
                self.begun, self._legs[-1] = True, (ramp, min(done + step, ramp.seconds))
                if not watch.write(ramp.at(done + step)):
                    done, moved = done + step, now
                    if done >= ramp.seconds:
                        return True

    def _await_readback(self) -> None:
        readback = _Readback(self._watch)
        self.sample()
        while readback.is_behind(0.0):
            self.sample()

    def hold(self) -> None:
        """One more sample, at which the knobs must still stand where they were set."""
        self.sample()
        watch = self._watch
        for name, knob in self._knobs.items():
            if (read := watch.frame.values.get(name)) is not None:
                setpoint = watch.panel.setpoints[name]
                self._astray[name] += 1
                self._astray[name] *= abs(read - setpoint) > knob.tolerance
                if self._astray[name] >= PATIENCE:
                    raise LiveFault(
                        f"{name} has left its set-point of {setpoint:.6g}, and reads {read:.6g}."
                    )

    def go_back(self) -> None:
        """Whatever the readings do, or fail to do."""
        legs, self._legs = self._legs, []
        force(self._watch, [ramp.back_from(done) for ramp, done in legs[::-1]])


def force(watch: Watch, ramps: Sequence[Ramp]) -> None:
    """Ramp without heeding the readings. The first write goes out at once, so a sample is fresh.

    Raises:
        HandsOff: If that is called for, or a knob could not be written for `reconnect` seconds.
    """
    timing = watch.wiring.timing
    for ramp in ramps:
        # Each knob has its own progress, so that one which refuses neither leaps nor holds back.
        done, step, moved = dict.fromkeys(ramp.end, 0.0), timing.sample, watch.clock.now()
        while done:
            points = {seconds: ramp.at(seconds + step) for seconds in {*done.values()}}
            failed = watch.write({name: points[seconds][name] for name, seconds in done.items()})
            if len(failed) < len(done):
                moved = watch.clock.now()
            elif watch.clock.now() - moved > timing.reconnect:
                why = watch.trouble or "Nothing could be written."
                watch.panel.taken_over = f"{why} It was tried for {timing.reconnect:g} s."
                raise HandsOff(watch.panel.taken_over)
            done = {
                name: seconds + step * (name not in failed)
                for name, seconds in done.items()
                if name in failed or seconds + step < ramp.seconds
            }
            last = watch.frame.time
            watch.sample()
            step = min(watch.frame.time - last, timing.sample)


class _Readback:
    """Notices one that comes no closer to its set-point."""

    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        self._closest: dict[str, tuple[float, float]] = {}  # the gap, and when

    def is_behind(self, seconds: float) -> bool:
        """Whether any trails by more than its tolerance, and its rate for so long."""
        watch, behind = self._watch, False
        timing, now = watch.wiring.timing, watch.frame.time
        for name, knob in watch.wiring.knobs.items():
            setpoint, read = watch.panel.setpoints[name], watch.last_good[name]
            slack = knob.rate * seconds if seconds and knob.rate < math.inf else 0.0
            if (gap := abs(read - setpoint)) <= knob.tolerance + slack:
                self._closest.pop(name, None)
            else:
                behind, (closest, since) = True, self._closest.get(name, (math.inf, now))
                if gap < closest - max(knob.tolerance, 0.01 * gap):
                    self._closest[name] = gap, now
                elif now - since > min(_WINDOWS_TO_ARRIVE * timing.window, timing.timeout):
                    raise LiveFault(
                        f"{name} was set to {setpoint:.6g}, but its readback stays at {read:.6g}, "
                        f"beyond its tolerance of {knob.tolerance:.3g}."
                    )
        return behind
