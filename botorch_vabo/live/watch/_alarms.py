"""One limit under watch: what it has cost, where it is heading, and when to turn back."""

import math
from collections import deque
from enum import IntEnum
from itertools import islice
from statistics import median

from botorch_vabo.budget import Limit, allowance_for
from botorch_vabo.live.watch._meter import Meter
from botorch_vabo.traces import accrued_between

_SPENT = 0.5  # of what a trial may cost, or of the violation: the rest is for the unforeseen
_HALTING = 0.5  # of the violation at which a trial turns back: there the ramp goes no further
_EXPLAINED = 4.0  # deviations: a change that noise explains
_WORST_SAMPLE = 2.5  # deviations by which a hold's worst sample lies beyond its two worst in a row
_REACTION = 2  # samples, from a change to the first write that answers it
_LONGEST_MEAN = 32  # samples


class Verdict(IntEnum):
    GO_ON = 0
    WAIT = 1
    TURN_BACK = 2


class Alarm:
    """It is fed the excess over the limit, which is negative inside it.

    Attributes:
        lag: The seconds by which the reading trails the knobs.
        spent: With `per`, what has accrued since `begin`.
        peak: The largest excess since then. Neither has the latest sample, which may be a spike.
        start: The excess at `begin`.
        amount: What may be spent from then on.
    """

    def __init__(self, limit: Limit, sample: float, lag: float, noise: float | None) -> None:
        self._meter = Meter(limit, noise)
        self.limit, self.lag, self._sample = limit, lag, sample
        self._recent: deque[float] = deque(maxlen=2 * _LONGEST_MEAN)
        self._times: deque[float] = deque(maxlen=2)
        self._scatter = self._resolution = self._hold = self.spent = 0.0
        self.peak = self.start = -math.inf
        self._level = self._cap = self.amount = self._floor = math.inf

    @property
    def latest(self) -> float:
        """The lesser of the last two samples."""
        return min(islice(reversed(self._recent), 2))

    @property
    def present(self) -> float:
        """The excess now, whatever a spike or two may say."""
        return median(islice(reversed(self._recent), 5))

    @property
    def is_worse(self) -> bool:
        """Whether it began inside the limit, or is further beyond it now."""
        return self.start <= 0 or self.latest > self._floor

    @property
    def own_peak(self) -> float:
        """The largest violation since `begin`; 0 if there was none but what it began with."""
        inherited = self.start > 0 and self.peak <= self._floor
        return 0.0 if inherited else max(self.peak, 0.0)

    @property
    def used(self) -> float:
        """What the samples cost as they are, which is what it turns back on."""
        return self.spent if self.limit.per else self.limit.cost(self.own_peak)

    @property
    def cost(self) -> float:
        """What is charged: that, without the sensor's noise."""
        return self.used and min(self.used, self._meter.cost)

    def begin(self) -> None:
        """A new stretch of time to account for, with nothing to turn back from so far."""
        self._meter.begin()
        self.start = self.present
        self.spent, self.peak = 0.0, -math.inf
        # What the plant does already is no reason to turn back, or nothing could lead it away.
        self._floor = self.start + _EXPLAINED * self._scatter
        self._level = self._cap = self.amount = math.inf

    def allow(self, timed: Limit, amount: float) -> None:
        """`amount` is what this stretch may cost, and `timed` the limit with a trial's length."""
        self.amount, self._hold = amount, timed.duration or 0.0
        self._cap = math.inf if timed.max_violation is None else timed.max_violation
        self._level = allowance_for(timed, amount) if timed.per else timed.cost.inverse(amount)

    def see(
        self, time: float, excess: float, before: float | None, noise: tuple[float, float]
    ) -> None:
        """`before` replaces the sample before, and `noise` is its scatter and its resolution."""
        recent, times = self._recent, self._times
        if before is not None and recent:
            recent[-1] = before
        if recent:
            self.peak = max(self.peak, recent[-1])
            self._meter.add(times[-1], recent[-1])
        if self.limit.per and len(recent) > 1:
            self.spent += accrued_between(self.limit, recent[-2], recent[-1], times[1] - times[0])
        recent.append(excess)
        times.append(time)
        self._scatter, self._resolution = noise

    def verdict(self, way_back: float) -> Verdict:
        """On the latest sample. `way_back` is the seconds that a ramp to safety would take."""
        now, ahead = self._recent[-1], self.lag + _REACTION * self._sample
        rise, noisy = self._rate() * ahead, _WORST_SAMPLE * self._scatter
        level, cap = min(_SPENT * self._level, self._level - noisy), self._cap - noisy
        highest = cap if self.limit.per else min(level, cap)
        if self._has_gone_too_far():
            return Verdict.TURN_BACK
        # Over the first half of the way there, a wait may yet show that the rise is over.
        heading = now + rise * (now > (self.start + min(level, cap, abs(self.start))) / 2)
        if heading > max(highest, self._floor) or self._is_too_dear(heading, way_back + 2 * ahead):
            return Verdict.TURN_BACK
        halting = min(_HALTING * min(level, cap), level, cap)
        further = now + 2 * rise
        is_near = further > halting or self._is_too_dear(further / _HALTING, self._hold + way_back)
        return Verdict.WAIT if is_near and further > self._floor else Verdict.GO_ON

    def _has_gone_too_far(self) -> bool:
        """A reading that swings may never be too high twice in a row."""
        if self.limit.per:
            return self.own_peak > self._cap or self.spent > self.amount * (
                1 if self.start > 0 else _SPENT
            )
        return self.own_peak > min(self._level, self._cap)

    def _is_too_dear(self, heading: float, seconds_back: float) -> bool:
        """With `per`, a brief peak is cheap: what counts is to finish, and to get back."""
        if not self.limit.per or heading <= 0:
            return False
        if self.start > 0 and self._recent[-1] <= self._floor:  # going back would be no better
            return False
        back = accrued_between(self.limit, heading, heading, seconds_back)
        return self._recent[-1] > self._level or self.spent + back > _SPENT * self.amount

    def _rate(self) -> float:
        """The fastest rise that noise does not explain, over any span up to the lag.

        A shorter span may show that it has slowed since.
        """
        recent, rate, most, span = list(self._recent), 0.0, math.inf, 1
        deviation = max(self._scatter, self._resolution / math.sqrt(12))
        while 2 * span <= len(recent) and span <= self.lag / self._sample + _REACTION:
            rise = (sum(recent[-span:]) - sum(recent[-2 * span : -span])) / span
            doubt, seconds = _EXPLAINED * deviation * math.sqrt(2 / span), span * self._sample
            most = min(most, (rise + doubt) / seconds)
            rate, span = max(rate, min((rise - doubt) / seconds, most)), 2 * span
        return rate
