"""What is recorded of a live trial, from its samples."""

import logging
import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from botorch_vabo.budget import parts_of
from botorch_vabo.live._ramp import settings_of
from botorch_vabo.live.watch import Watch, denoised
from botorch_vabo.problem import Trace, Trial, Value, is_continuous, is_home
from botorch_vabo.study import Told
from botorch_vabo.traces import (
    FEWEST_SAMPLES,
    Samples,
    error_of_mean,
    excess,
    own_worst,
    steady_mean,
    thinned,
)

logger = logging.getLogger("botorch_vabo")
_ROUNDING = 1e-12  # relative: an error that small is only that of the arithmetic
_COARSE = 5  # a hold with fewer values than this may be that of a coarse sensor
_CLEAR = 10.0  # deviations: a change from which a lag can be measured
_LAG_MARGIN = 1.5  # since of a dead time, only about half is measured


class Course:
    """The phases of a trial, as places in its recording.

    Attributes:
        halted: Whether its ramp ended early.
        arrival: Where the readback arrived. Likewise `settled`, and `ended` before a way back.
    """

    def __init__(self, watch: Watch, trial: Trial) -> None:
        assert watch.recording is not None
        self._watch, self._recording, self._trial = watch, watch.recording, trial
        self._wiring, self._problem = watch.wiring, watch.wiring.problem
        self._origin = self._setpoints = dict(watch.panel.setpoints)
        self.halted = self.has_arrived = False
        self.arrival = self.settled = self.ended = 0
        self.settled_at = math.inf

    def arrive(self) -> None:
        self.has_arrived, self.arrival = True, len(self._recording.times) - 1

    def settle(self) -> None:
        self.settled, self.settled_at = len(self._recording.times), self._watch.frame.time

    def end(self) -> None:
        self.ended, self._setpoints = len(self._recording.times), dict(self._watch.panel.setpoints)

    def index_at(self, time: float) -> int:
        return bisect_left(self._recording.times, time)

    def samples(self, name: str, first: int, last: int | None = None) -> Samples:
        """The good ones."""
        values = np.array(self._recording.values[name][first:last])
        return values[np.isfinite(values)]

    def completed(self) -> Told:
        problem, readings, noise, remarks = self._problem, dict[str, float](), {}, []
        self.ended -= 1  # the last sample only vouches for the others
        first = max(min(self.settled, self.ended - FEWEST_SAMPLES), self.arrival)
        for name in self._wiring.outcomes:
            hold = self.samples(name, self.arrival, self.ended)
            count = max(len(self.samples(name, first, self.ended)), FEWEST_SAMPLES)
            mean, error = steady_mean(hold, count, self._resolution(name, hold))
            band = problem.band_for(name)
            peak = self._worst_of_hold(name, band, first)
            if peak is not None and excess(np.array(mean), band) <= 0:
                remarks.append(
                    f"{name} reached {peak:.6g}, which is recorded in place of its mean."
                )
                mean, error = peak, max(error, float(hold[-count:].std()))
            error *= error > _ROUNDING * abs(mean)
            readings[name], noise[name] = mean, max(error, problem.stated_noise(name) or 0.0)
            self._measure_lag(name, float(hold[-count:].mean()))
        if self.halted and self._trial.earlier:
            return self.broken_off("A limit came near before it was reached.", blamed=True)
        if self.halted:
            remarks.append("It was measured short of its settings, since a limit had come near.")
        if self._watch.unwatched:  # on the way back, so that its cost is not known
            return self.broken_off(self._watch.trouble or "A limit went unwatched.", blamed=False)
        accrued = {}
        for name, alarm in self._watch.alarms.items():
            limit, parts = alarm.limit, parts_of(alarm.limit)
            read = max(limit.violation(readings[part]) for part in parts)
            if limit.per or alarm.cost > limit.cost(read):
                accrued[name] = alarm.cost
        return self._told(
            remarks,
            outcomes=readings,
            noise=noise,
            applied=self._settings(first, self.ended),
            context=self._conditions(first, self.ended),
            accrued=accrued,
        )

    def turned_back(self, calling: Sequence[str], reason: str) -> Told:
        """The peaks are put down to where the knobs stood a lag before they turned."""
        watch, readings = self._watch, dict[str, float]()
        for name, alarm in watch.alarms.items():
            if name not in watch.unwatched and (name in calling or alarm.own_peak):
                parts = parts_of(alarm.limit)
                readings |= {part: self._worst(part) for part in parts}
        for name in watch.unwatched:  # a part that it shares must not pass for its whole cost
            readings = {
                k: v for k, v in readings.items() if k not in parts_of(watch.alarms[name].limit)
            }
        times, sample = self._recording.times, self._wiring.timing.sample
        lag = max(watch.alarms[name].lag for name in calling) / _LAG_MARGIN + sample
        turn = times[self.ended - 1]
        place = min(self.index_at(turn - lag), self.ended - 1)
        here, then = self._readback(self.ended - 1), self._readback(place)
        # Most of the way is known to be good, or it would have turned before.
        if _apart(then, self._origin) < _apart(here, self._origin) / 2:
            then = {name: (self._origin[name] + here[name]) / 2 for name in here}
        held = self.has_arrived and place >= self.arrival
        applied = self._settings(place, self.ended) if held else self._as_settings(then)
        return self._told(
            [],
            outcomes=readings,
            noise={name: self._noise_of_a_sample(name) for name in readings},
            applied=applied,
            context=self._conditions(0, self.ended),
            accrued=self._costs(),
            held=self._held(readings),
            failed=True,
            turned_back=True,
            reason=reason,
        )

    def broken_off(self, reason: str, *, blamed: bool) -> Told:
        """It gives no reading. Its settings are shunned if they are `blamed`, or broke a limit."""
        failed = blamed or any(alarm.own_peak for alarm in self._watch.alarms.values())
        return self._told(
            [],
            applied=self._as_settings(self._setpoints),
            accrued=self._costs(),
            held=self._held({}),
            lost=() if failed else self._problem.outcomes,
            failed=failed,
            reason=reason,
        )

    def _told(self, remarks: list[str], **fields: Any) -> Told:
        for name, value in self._recording.spikes[:3]:
            remarks.append(f"One sample of {name} read {value:.6g}, and was taken for a spike.")
            logger.warning("%s", remarks[-1])
        times, traces = np.array(self._recording.times), {}
        for name, recorded in self._recording.values.items():
            if (good := np.isfinite(values := np.array(recorded))).sum() > 1:
                seconds = (times[good] - times[0]).round(6)
                traces[name] = Trace(seconds.tolist(), values[good].tolist())
        return Told(traces=thinned(traces), remark=" ".join(remarks), **fields)

    def _resolution(self, name: str, hold: Samples) -> float:
        """The sensor's step. A smooth signal at rest shows none, nor does one jump over a limit."""
        seen = np.unique(self.samples(name, 0))
        is_jump = len(seen) == 2 and (excess(seen, self._problem.band_for(name)) > 0).sum() == 1
        if is_jump or len(np.unique(hold)) >= _COARSE or self._problem.stated_noise(name) == 0:
            return 0.0
        return min(self._watch.noise[name].resolution, float(np.ptp(seen)))

    def _costs(self) -> dict[str, float]:
        return {name: alarm.cost for name, alarm in self._watch.alarms.items()}

    def _held(self, readings: Mapping[str, float]) -> list[str]:
        """The limits whose cost is known although they have no reading."""
        return [
            name
            for name, alarm in self._watch.alarms.items()
            if name not in self._watch.unwatched and not readings.keys() >= {*parts_of(alarm.limit)}
            if not any(
                alarm.limit.violation(readings[k]) for k in parts_of(alarm.limit) if k in readings
            )
        ]

    def _worst(self, name: str) -> float:
        samples = self.samples(name, 0, -1)  # nothing has yet shown that the last is no spike
        samples = self._denoised(name, samples)
        return float(samples[excess(samples, self._problem.band_for(name)).argmax()])

    def _denoised(self, name: str, samples: Samples) -> Samples:
        low, high = self._problem.band_for(name)
        outwards = 1 if samples.max() - high >= low - samples.min() else -1
        return outwards * denoised(outwards * samples, self._problem.stated_noise(name))

    def _worst_of_hold(self, name: str, band: tuple[float, float], settled: int) -> float | None:
        """As of a steady period in a log. What the ramp passed says nothing of these settings."""
        hold = slice(self.arrival, self.ended)
        times, values = (
            np.array(self._recording.times[hold]),
            np.array(self._recording.values[name][hold]),
        )
        good, window = np.isfinite(values), self._wiring.timing.window
        samples = self._denoised(name, values[good])
        return own_worst(times[good], samples, band, self._recording.times[settled], window)

    def _noise_of_a_sample(self, name: str) -> float:
        return max(self._watch.noise[name].scatter, self._problem.stated_noise(name) or 0.0)

    def _measure_lag(self, name: str, final: float) -> None:
        """The area that is left under the approach, over its height. It never shortens at once."""
        timing, samples = self._wiring.timing, self.samples(name, self.arrival, self.ended)
        clear = _CLEAR * max(self._watch.noise[name].scatter, self._watch.noise[name].resolution)
        moved, left = abs(final - self.samples(name, 0)[0]), final - samples[0]
        if moved <= max(3 * clear, 1e-6 * abs(final)):
            return
        # If little was left on arrival, that is also all that a turn would have to allow for.
        height = max(abs(left), clear, 0.05 * moved)
        seconds = self._recording.times[self.ended - 1] - self._recording.times[self.arrival]
        area = np.abs(np.cumsum(final - samples)).max() * seconds / len(samples)
        for alarm in self._watch.alarms.values():
            if name in parts_of(alarm.limit):
                measured = min(_LAG_MARGIN * float(area) / height, timing.timeout / 4)
                alarm.lag = max(measured, alarm.lag / 2, timing.lag or 0.0)

    def _readback(self, place: int) -> dict[str, float]:
        found = {name: self.samples(name, 0, place + 1) for name in self._wiring.knobs}
        return {k: float(v[-1]) if len(v) else self._origin[k] for k, v in found.items()}

    def _settings(self, first: int, last: int) -> Mapping[str, Value]:
        """Those that were read back; but the proposed ones where nothing tells them apart."""
        trial, wiring = self._trial, self._wiring
        if not self.halted and (trial.earlier or is_home(self._problem, trial.parameters)):
            return trial.parameters  # they were vouched for as set-points
        numbers = {}
        for name in self._problem.tuned:
            knob, samples = wiring.knobs[name], self.samples(name, first, last)
            number = (
                self._setpoints[name] if self.halted else knob.coding.number(trial.parameters[name])
            )
            if is_continuous(knob.coding.knob) and len(samples) > 1:
                low, high = knob.coding.ends
                doubt = 3 * error_of_mean(samples) + 1e-6 * (high - low) + 2e-7 * abs(number)
                if abs(samples.mean() - number) > doubt:
                    number = float(samples.mean())
            numbers[name] = number
        return self._as_settings(numbers)

    def _as_settings(self, numbers: Mapping[str, float]) -> Mapping[str, Value]:
        """On the steps and within the ranges, or else they could not be set again."""
        inside = {}
        for name in self._problem.tuned:
            coding = self._wiring.knobs[name].coding
            number = numbers[name] if is_continuous(coding.knob) else self._setpoints[name]
            inside[name] = min(max(number, coding.ends[0]), coding.ends[1])
        # Only someone else can have set a category that the study lacks.
        return settings_of(self._wiring, inside) or self._trial.parameters

    def _conditions(self, first: int, last: int) -> dict[str, Value]:
        found: dict[str, Value] = {}
        for name, coding in self._wiring.codings.items():
            if len(samples := self.samples(name, first, last)):
                number = samples[-1] if coding.codes else samples.mean()
                if (value := coding.setting(float(number), coding.spacing / 3)) is not None:
                    found[name] = value
        return {**self._trial.context, **found}


def _apart(one: Mapping[str, float], other: Mapping[str, float]) -> float:
    return math.dist([one[name] for name in one], [other[name] for name in one])
