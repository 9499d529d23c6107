"""What one signal's recent samples say: its noise, a lone spike, and whether it is still alive."""

import math
from collections import deque
from heapq import nlargest
from statistics import median

from botorch_vabo.live.channels import Sample
from botorch_vabo.traces import FEWEST_SAMPLES

_REMEMBERED = 31  # changes, from which the noise is judged
_DEVIATIONS_PER_BEND = 1.4826 / math.sqrt(6)  # of normal noise, per median second difference
_SPIKE = 6.0  # deviations, and changes among the samples round it
_TURNS_OF_NOISE = 0.3  # the share of its changes at which a noisy signal turns; white noise has 2/3
_LEAP = 10.0  # times its third largest recent change, since one glitch makes two
_SILENT = 6  # of its longest recent pause: after so many a lively signal has frozen


class Noise:
    """Fed with each good sample in turn."""

    def __init__(self) -> None:
        self._last: deque[float] = deque(maxlen=4)
        self._bends: deque[float] = deque(maxlen=_REMEMBERED)
        self._since_spike, self._has_rested, self._least_change = math.inf, False, math.inf

    @property
    def scatter(self) -> float:
        return _DEVIATIONS_PER_BEND * median(self._bends) if self._bends else 0.0

    @property
    def resolution(self) -> float:
        """The step of a sensor that reads the same twice running; 0 until it has shown one."""
        return self._least_change if self._has_rested and self._least_change < math.inf else 0.0

    def add(self, value: float) -> float | None:
        """If the sample before this one was a lone spike, returns what stands in for it."""
        last, stand_in = self._last, None
        last.append(value)
        self._since_spike += 1
        if len(last) < 4:
            return None
        earlier, before, middle, after = last
        bend = abs(before - 2 * middle + after)
        apart = max(min(before, after) - middle, middle - max(before, after))
        least = _SPIKE * max(self.scatter, abs(after - before), abs(before - earlier))
        least += self.resolution
        if apart > least and len(self._bends) >= FEWEST_SAMPLES // 2:
            # Another one soon after is no accident, and counts.
            if self._since_spike > FEWEST_SAMPLES:
                stand_in = last[2] = middle = (before + after) / 2
            self._since_spike = 0
        self._bends.append(bend)
        self._has_rested |= middle == before
        if middle != before:
            self._least_change = min(self._least_change, abs(middle - before))
        return stand_in


class Pulse:
    """A frozen signal looks like a steady one, unless it is known to be noisy or stamped.

    Args:
        sample: The seconds between samples.
        stale: The longest that it may stand still, if the user has said.
        doubts_zero: Whether a leap to exactly 0 is taken for a dead sensor.
    """

    def __init__(self, sample: float, stale: float | None, doubts_zero: bool) -> None:
        self._doubts_zero = doubts_zero and stale != math.inf
        self._steps: deque[float] = deque([0.0], maxlen=_REMEMBERED)
        self._sample, self._stale = sample, stale
        self._last: Sample | None = None
        self._changed = self._rise = 0.0
        self._is_stamped = False  # anew even when its value stays the same
        self._repeats = 0
        self._pauses: deque[int] = deque(maxlen=_REMEMBERED)  # in samples
        self._lively: deque[bool] = deque(maxlen=_REMEMBERED)
        # A reading that is clipped, or level while all is well, comes back to such a value.
        self._rests = deque[float](maxlen=_REMEMBERED)

    def is_silent_since(self, time: float) -> bool:
        return self._stale is not None and self._stale < math.inf and self._changed < time

    def why_stale(self, time: float, sample: Sample, *, moving: bool) -> str:
        """Empty if it is not. While the knobs are `moving`, it is no sign of life that it turns."""
        last = self._last
        if sample.value == 0 and self._doubts_zero:
            if last is not None and abs(last.value) > _LEAP * nlargest(3, self._steps)[-1]:
                return f"it has leapt from {last.value:.6g} to exactly 0, as a dead sensor does"
            self._doubts_zero = False  # it is one of its readings
            self._rests.append(0.0)
        self._last = sample
        if last is None or (sample.value, sample.stamp) != (last.value, last.stamp):
            if last is not None:
                rise = sample.value - last.value
                self._steps.append(abs(rise))
                if not moving:
                    self._lively.append(rise * self._rise < 0 or rise == 0)
                    self._pauses.append(self._repeats + 1)
                self._rise, self._is_stamped = rise, self._is_stamped or rise == 0
            self._changed, self._repeats = time, 0
            return ""
        self._repeats += 1
        if (still := time - self._changed) > (patience := self._patience(sample)):
            remedy = " If that is normal, give it a longer `stale`" * (self._stale is None)
            return f"it is stale: unchanged for {still:.3g} s{'.' * bool(remedy)}{remedy}"
        if patience == math.inf and sample.value not in self._rests:
            self._rests.append(sample.value)
        return ""

    def _patience(self, sample: Sample) -> float:
        if self._stale is not None:
            return self._stale
        lively = self._lively
        if len(lively) < FEWEST_SAMPLES or sum(lively) < _TURNS_OF_NOISE * len(lively):
            return math.inf
        # One that ever reads the same twice may be coarse, and rest on one of its steps for good.
        longest = max(self._pauses)
        if not self._is_stamped and (sample.value in self._rests or longest > 1):
            return math.inf
        return _SILENT * longest * self._sample
