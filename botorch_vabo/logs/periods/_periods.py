"""Steady periods: each time that the settings were held becomes one observation, or none."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from botorch_vabo.logs.periods._series import Series, holds, longest_gap, series_of
from botorch_vabo.logs.rows import Kind, Log, Period, Verdicts, observation, rows_text, skipped
from botorch_vabo.logs.table import decimals_of
from botorch_vabo.problem import Parameter, Trial, gap_to_parts, nearest_setting, text_of
from botorch_vabo.traces import (
    FEWEST_SAMPLES,
    Samples,
    excess,
    own_worst,
    steady_mean,
    why_unsettled,
)

_TAILS = (1 / 2, 1 / 3, 1 / 4, 1 / 6)  # shares of a hold, at its end, tried for being settled
_READING_BAND = 0.01  # of all that a reading covers in the log: a drift that does not matter
_COVERED = (1, 99)  # percentiles, so that a spike does not widen that band
_DIGITS = 10  # of a mean, so that a constant stays what it was
_RESOLUTION_SAMPLE = 200  # readings that show how many decimals the logger writes
# Of a frozen sensor, which repeats its last value:
_BLOCK = 32  # changes of value that are looked at together: too few for a drift to hide the noise
_CROSSINGS = 6  # of a block's median, which noise crosses about 16 times and an approach once
_LONG_REST = 95  # the percentile of the samples for which a noisy reading keeps a value
_TOO_LONG = 8.0  # times that; chance gives so long a rest about once in 20**8
_SLOWING = 3  # long rests in a row: a reading that comes to rest slows down first


def by_period(log: Log) -> Verdicts:
    series, verdicts = series_of(log), Verdicts()
    verdicts.skipped = [skipped(log, entry) for entry in sorted(log.faults)]
    if not len(series.entries):
        return verdicts
    times, window, every = series.times, log.options.window, holds(log, series)
    held = [hold for hold in every if times[hold.stop - 1] - times[hold.start] >= window]
    finder, accounted = _Finder(log, series, held), np.zeros(len(log), dtype=bool)
    for hold in held:
        period, trial = finder.judge(hold)
        verdicts.periods.append(period)
        accounted[series.entries[hold]] = True
        if trial is not None:
            verdicts.add(period.rows[0], trial)
    for name in log.readings:
        over = excess(np.frombuffer(log.sound_values(name)), log.problem.band_for(name))
        if len(entries := np.flatnonzero((over > 0) & ~accounted)):
            rows = rows_text(log.rows[entry] for entry in entries).lower()
            worst = log.values[name][entries[over[entries].argmax()]]
            log.notes.append(
                f"BEYOND THE LIMIT on {name}, as far as {text_of(worst)}, while no settings were "
                f"held: {rows}. These are not imported."
            )
    if loose := [log.rows[entry] for entry in sorted(log.failed) if not accounted[entry]]:
        log.notes.append(f"Failed while no settings were held: {rows_text(loose).lower()}.")
    return verdicts


class _Finder:
    def __init__(self, log: Log, series: Series, held: Sequence[slice]) -> None:
        self._log, self._series, self._options = log, series, log.options
        self._problem = log.problem
        self._bands, self._steps, self._gaps, self._frozen = {}, {}, {}, {}
        for name in self._log.outcomes:
            times, samples = self._sampled(name, slice(None))
            some = samples[:: max(len(samples) // _RESOLUTION_SAMPLE, 1)].tolist()
            self._steps[name] = 10.0 ** -max(map(decimals_of, some), default=0)
            covered = float(np.ptp(np.percentile(samples, _COVERED))) if some else 0.0
            self._bands[name] = log.options.band.get(name, _READING_BAND * covered)
            self._gaps[name] = longest_gap(times, log.options.window)
            spans = _frozen_spans(samples, (self._sampled(name, hold)[1] for hold in held))
            sampled = np.flatnonzero(np.isfinite(series.values[name]))
            self._frozen[name] = [(sampled[first], sampled[last]) for first, last in spans]
            if len(held) > 1 and some and not np.ptp(samples):
                log.notes.append(f"{name} is {text_of(some[0])} throughout. Check its sensor.")
        alarming = [entry for entry in sorted(log.faults) if self._is_alarming(entry)]
        self._alarming = np.array(alarming, dtype=np.intp)
        self._failed = np.array(sorted(log.failed), dtype=np.intp)

    def judge(self, hold: slice) -> tuple[Period, Trial | None]:
        tail, why = self._settled_tail(hold)
        worst: dict[str, float] = {}
        remarks: list[str] = []
        for name in self._log.readings:
            if (value := self._worst(name, hold, tail, remarks)) is not None:
                worst[name] = value
        if len(failed := self._within(self._failed, hold)):
            tail, why = None, f"row {self._log.rows[failed[0]]} is marked as failed"
        alarming = self._within(self._alarming, hold)
        period = self._period(hold, tail)
        if tail is None and (worst or len(failed)):
            trial = self._observation(hold, worst, {}, failed=True)
            return replace(period, verdict="failed", remark=why), trial
        if tail is None:
            return replace(period, verdict="left out", remark="; ".join([why, *remarks])), None
        if len(alarming) and not worst:
            why = f"row {self._log.rows[alarming[0]]} was skipped, and may show a violation"
            return replace(period, verdict="left out", remark=why), None
        means, noise = self._means(hold, tail)
        for name, value in worst.items():
            if name in means and excess(np.array(means[name]), self._problem.band_for(name)) > 0:
                continue
            if name in means:
                noise[name] = max(noise[name], float(self._sampled(name, tail)[1].std()))
            remarks.append(
                f"{name} reached {text_of(value)}, which is recorded in place of its mean"
            )
            means[name] = value
        trial = self._observation(tail, means, noise, failed=False)
        verdict = "infeasible" if self._problem.breaks_a_limit(trial.outcomes) else "feasible"
        return replace(period, verdict=verdict, remark="; ".join(remarks)), trial

    def _settled_tail(self, hold: slice) -> tuple[slice | None, str]:
        times, window = self._series.times[hold], self._options.window
        held = times[-1] - times[0]
        why = f"held for less than twice the --window of {window:g} s"
        for length in dict.fromkeys(max(share * held, window) for share in _TAILS):
            if length <= held / 2 + 1:
                tail = slice(
                    hold.start + int(np.searchsorted(times, times[-1] - length)), hold.stop
                )
                faults = (self._unsettled(name, hold, tail) for name in self._log.outcomes)
                if not (why := next(filter(None, faults), "")):
                    return tail, ""
        return None, why

    def _unsettled(self, name: str, hold: slice, tail: slice) -> str:
        times, samples = self._sampled(name, tail)
        ends = self._series.times[[tail.start, tail.stop - 1]]
        silence = np.diff(np.concatenate([ends[:1], times, ends[1:]])).max()
        if len(samples) < FEWEST_SAMPLES or silence > self._gaps[name]:
            return f"{name} has too few readings"
        if why := self._freeze(name, hold, tail):
            return why
        whole, limits = self._sampled(name, hold)[1], self._problem.band_for(name)
        why = why_unsettled(whole, len(samples), np.ptp(ends), self._bands[name], limits)
        return why and f"{name} {why}"

    def _freeze(self, name: str, hold: slice, tail: slice) -> str:
        series, rows = self._series, self._period(hold, None).rows
        if any(min(rows) <= row <= max(rows) for row in self._options.trust):
            return ""
        for first, last in self._frozen[name]:
            start, end = max(first, tail.start), min(last, tail.stop - 1)
            if start < end and series.times[end] - series.times[start] >= self._options.window / 2:
                return (
                    f"{name} stood still at {text_of(float(series.values[name][first]))}, though "
                    "it is noisy elsewhere, so its sensor may have frozen; if it had not, give "
                    f"--trust {rows[0]}"
                )
        return ""

    def _worst(
        self, name: str, hold: slice, tail: slice | None, remarks: list[str]
    ) -> float | None:
        """The sample furthest beyond a limit, unless the hold only inherited that violation."""
        times, samples = self._sampled(name, hold)
        band = self._problem.band_for(name)
        settled = self._series.times[hold.stop - 1 if tail is None else tail.start]
        worst = own_worst(times, samples, band, settled, self._options.window)
        if worst is None and len(beyond := times[excess(samples, band) > 0]):
            seconds = beyond[-1] - times[0]
            remarks.append(
                f"{name} began beyond its limit, and was back inside after {seconds:g} s"
            )
        return worst

    def _means(self, hold: slice, tail: slice) -> tuple[dict[str, float], dict[str, float]]:
        means, noise = {}, self._problem.checked_noise(self._options.noise)
        for name in self._log.outcomes:
            whole, last = (self._sampled(name, part)[1] for part in (hold, tail))
            means[name], error = steady_mean(whole, len(last), self._steps[name])
            noise[name] = max(error, noise.get(name, 0.0))
        return means, noise

    def _observation(
        self,
        part: slice,
        readings: Mapping[str, float],
        noise: Mapping[str, float],
        *,
        failed: bool,
    ) -> Trial:
        problem, inputs = self._problem, {}
        for name, knob in problem.inputs.items():
            if name in self._series.values:
                column = self._series.values[name][part]
                value = float(np.quantile(column, 0.5, method="lower"))
                if isinstance(knob, Parameter) and np.ptp(column):
                    value = float(f"{column.mean():.{_DIGITS}g}")
                    setting = nearest_setting(knob, value)
                    value = setting if column.min() <= setting <= column.max() else value
                inputs[name] = value
        for name, limit in problem.derived.items():
            if gap_to_parts(limit, readings) < 0:  # a part is worse, and so stands for the worst
                readings = {k: v for k, v in readings.items() if k != name}
        return observation(problem, {**inputs, **readings}, noise, failed)

    def _period(self, hold: slice, tail: slice | None) -> Period:
        log, entries, times = self._log, self._series.entries, self._series.times
        first, last = entries[hold.start], entries[hold.stop - 1]
        start, end = (log.stamps[entry] if log.stamps else "" for entry in (first, last))
        return Period(
            rows=(log.rows[first], log.rows[last]),
            start=start,
            end=end,
            held=float(np.ptp(times[hold])),
            settled=0.0 if tail is None else float(np.ptp(times[tail])),
        )

    def _sampled(self, name: str, part: slice) -> tuple[Samples, Samples]:
        samples = self._series.values[name][part]
        is_read = np.isfinite(samples)
        return self._series.times[part][is_read], samples[is_read]

    def _within(self, entries: np.ndarray, hold: slice) -> np.ndarray:
        """Those logged during the hold, or in the silence after it, as a trip leaves one."""
        times, logged = self._series.times, self._series.all_times[entries]
        end = times[hold.stop - 1] + self._options.window / 2
        if hold.stop < len(times) and times[hold.stop] > times[hold.stop - 1]:
            end = min(end, times[hold.stop])
        low, high = sorted(self._series.entries[[hold.start, hold.stop - 1]])
        untimed = np.isnan(logged) & (low <= entries) & (entries <= high + 1)
        return entries[untimed | ((times[hold.start] <= logged) & (logged < end))]

    def _is_alarming(self, entry: int) -> bool:
        kinds = {fault.kind for fault in self._log.faults[entry]}
        if Kind.MISPLACED in kinds:
            return False
        return Kind.MISHAP in kinds or bool(self._log.broken_limits(entry))


def _frozen_spans(samples: Samples, holds: Iterable[Samples]) -> list[tuple[int, int]]:
    """The first and last sample of each sudden rest that the noise in the `holds` rules out."""
    long = _long_rest(holds)
    firsts = np.flatnonzero(np.diff(samples, prepend=np.nan))
    rests = np.diff(firsts, append=len(samples))
    # For each rest, the first of the unbroken row of long ones that leads up to it.
    since = np.maximum.accumulate(np.where(rests <= long, np.arange(len(rests)) + 1, 0))
    is_too_long = rests > _TOO_LONG * long
    return [
        (int(firsts[i]), int(firsts[i] + rests[i] - 1))
        for i in np.flatnonzero(is_too_long)
        if is_too_long[since[i] : since[i] + _SLOWING].any()
    ]


def _long_rest(holds: Iterable[Samples]) -> float:
    """For how many samples a noisy reading seldom keeps a value; infinite if it shows no noise.

    Flicker between two steps of a coarse sensor is no such noise: it ends when the value moves
    to the middle of a step.
    """
    rests = []
    for samples in holds:
        changes = np.flatnonzero(np.diff(samples)) + 1
        for start in range(0, len(changes), _BLOCK):
            block = changes[start : start + _BLOCK]
            values = samples[block]
            sides = np.sign(values - np.sort(values)[len(values) // 2])
            if np.count_nonzero(np.diff(sides[sides != 0])) >= _CROSSINGS:
                rests.append(np.diff(block))
    return float(np.percentile(np.concatenate(rests), _LONG_REST)) if rests else math.inf
