"""A log's samples in the order of time: as traces, or parted wherever the settings change."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from botorch_vabo.logs.rows import Fault, Kind, Log, described, skipped
from botorch_vabo.logs.table import seconds_of
from botorch_vabo.problem import Choice, Parameter, Trace
from botorch_vabo.traces import Samples

# Shares of a range by which a value may wander and still be held. Conditions always wander.
_SETTING_BAND, _CONDITION_BAND = 0.01, 0.05
_WIDEST_BAND = 0.05  # for a setting that is read back through a noisy sensor
_NOISE_WIDTH = 10.0  # median changes over `_NOISE_LAG`: the span of hours of normal noise
_NOISE_LAG = 5  # samples, since a filtered signal hardly changes from one to the next
_GAP_STEPS = 5  # usual steps between samples; a longer silence hides what happened
_FIRST_LOOK = 32  # samples; doubled until the hold's end is in sight


@dataclass(frozen=True)
class Series:
    """The samples whose time, settings and conditions are known. Other readings are NaN."""

    entries: NDArray[np.intp]
    times: Samples
    values: Mapping[str, Samples]
    all_times: Samples  # by entry, also for those that are left out


def traces_of(log: Log) -> dict[str, Trace]:
    """No row is skipped, since it may be one that costs. A reading that is only doubted counts."""
    times, names = _times_of(log, "A trace"), log.readings
    bad = [
        skipped(log, entry)
        for entry, faults in sorted(log.faults.items())
        if any(not f.name or (f.name in names and f.kind is not Kind.DOUBTFUL) for f in faults)
    ]
    if bad:
        raise ValueError("\n".join(["A trace must be whole. Mend these rows:", *described(bad)]))
    entries = _in_order(log, times, np.setdiff1d(np.arange(len(log)), list(log.summaries)))
    traces = {}
    for name in names:
        values = np.frombuffer(log.values[name])
        if len(read := entries[np.isfinite(values[entries])]):
            seconds = times[read] - times[entries[0]]
            traces[name] = Trace(seconds.tolist(), values[read].tolist())
    return traces


def series_of(log: Log) -> Series:
    all_times = _times_of(log, "--steady")
    order = _in_order(log, all_times, np.flatnonzero(np.isfinite(all_times)))
    values, known = {}, np.ones(len(order), dtype=bool)
    for name in (*log.problem.inputs, *log.problem.all_outcomes):
        if name not in log.values:
            continue
        values[name] = np.frombuffer(log.sound_values(name))[order]
        if name in log.problem.inputs:
            if log.by_tag:  # a setting stands until its next row, which may be a bad one
                is_logged = np.isfinite(values[name])
                is_logged |= np.isin(order, [e for e in log.faults if not log.is_sound(e, name)])
                latest = np.maximum.accumulate(np.where(is_logged, np.arange(len(order)), 0))
                values[name] = values[name][latest]
            if name in log.problem.parameters and name not in log.problem.tuned:
                values[name][np.isnan(values[name])] = _fixed_value(log, name)
            known &= np.isfinite(values[name])
    entries = order[known]
    return Series(entries, all_times[entries], {k: v[known] for k, v in values.items()}, all_times)


def holds(log: Log, series: Series) -> Iterator[slice]:
    scaled = [_scaled(log, series, name) for name in log.problem.inputs if name in log.values]
    columns, bands = np.column_stack([c for c, _ in scaled]), np.array([b for _, b in scaled])
    steps = np.diff(series.times)
    breaks = (
        np.flatnonzero((steps < 0) | (steps > longest_gap(series.times, log.options.window))) + 1
    )
    for start, stop in pairwise([0, *breaks, len(columns)]):
        while start < stop:
            length = _held(columns[start:stop], bands)
            yield slice(start, start + length)
            start += length


def longest_gap(times: Samples, window: float) -> float:
    steps = np.diff(times)
    usual = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0
    return max(window / 2, _GAP_STEPS * usual)


def _held(columns: Samples, bands: Samples) -> int:
    """For how many samples from the first each column stays within its band."""
    look = _FIRST_LOOK
    while True:
        part = columns[:look]
        moved = (np.maximum.accumulate(part) - np.minimum.accumulate(part) > bands).any(axis=1)
        if moved.any() or look >= len(columns):
            return int(moved.argmax()) or len(part)
        look *= 2


def _scaled(log: Log, series: Series, name: str) -> tuple[Samples, float]:
    """A knob's column, on the scale on which its band is given."""
    knob, column = log.problem.inputs[name], series.values[name]
    if name in log.options.band or not isinstance(knob, Parameter):
        return column, log.options.band.get(name, 0.0)
    span, step = knob.high - knob.low, knob.step or np.inf
    if knob.log:
        column = np.log(np.maximum(column, np.finfo(float).tiny))
        span, step = np.log(knob.high / knob.low), step / knob.high
    changes = np.abs(column[_NOISE_LAG:] - column[:-_NOISE_LAG])
    noise = _NOISE_WIDTH * float(np.median(changes)) if len(changes) else 0.0
    if name in log.problem.contexts:
        return column, _CONDITION_BAND * span + min(noise, _WIDEST_BAND * span)
    return column, max(min(_SETTING_BAND * span, step / 2), min(noise, _WIDEST_BAND * span))


def _fixed_value(log: Log, name: str) -> float:
    knob = log.problem.parameters[name]
    assert isinstance(knob, Choice)
    return 0.0 if isinstance(knob.values[0], str | bool) else knob.values[0]


def _times_of(log: Log, purpose: str) -> Samples:
    if log.options.interval is not None and not log.by_tag:
        return np.array(log.rows, dtype=float) * log.options.interval
    times = np.array(seconds_of(log.stamps, log.time_title))
    if not np.isfinite(times).any():
        like = f" {log.time_title!r} holds {log.stamps[0]!r}." if log.stamps else ""
        raise ValueError(
            f"{purpose} needs the time of each row, and no column gives it.{like} Name the column "
            "with --time HEADER, or give the seconds between rows with --interval."
        )
    for entry in map(int, np.flatnonzero(np.isnan(times))):
        if entry not in log.summaries:
            log.blame(entry, Fault(Kind.UNREADABLE, f"{log.stamps[entry][:60]!r} is no time."))
    return times


def _in_order(log: Log, times: Samples, entries: NDArray[np.intp]) -> NDArray[np.intp]:
    if log.by_tag:
        return entries[np.argsort(times[entries], kind="stable")]
    steps = np.diff(times[entries])
    is_newest_first = (steps < 0).sum() > (steps > 0).sum()
    return entries[::-1] if is_newest_first else entries
