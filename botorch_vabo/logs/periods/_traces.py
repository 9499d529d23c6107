"""A log of one trial, as a trace of each reading."""

import numpy as np

from botorch_vabo.logs._options import Options
from botorch_vabo.logs.periods._holds import times_of
from botorch_vabo.logs.rows import Kind, Log, described, skipped
from botorch_vabo.problem import Trace


def traces_of(log: Log, options: Options) -> dict[str, Trace]:
    """No row is skipped, since it may be one that costs. A reading that is only doubted counts."""
    times = times_of(log, options, "A trace")
    names = [name for name in log.problem.all_outcomes if name in log.values]
    bad = [
        skipped(log, entry)
        for entry, faults in sorted(log.faults.items())
        if any(not f.name or (f.name in names and f.kind is not Kind.DOUBTFUL) for f in faults)
    ]
    if bad:
        raise ValueError("\n".join(["A trace must be whole. Mend these rows:", *described(bad)]))
    entries = np.setdiff1d(np.arange(len(log)), list(log.summaries))
    steps = np.diff(times[entries])
    if log.by_tag:
        entries = entries[np.argsort(times[entries], kind="stable")]
    elif (steps < 0).sum() > (steps > 0).sum():  # the newest row comes first
        entries = entries[::-1]
    traces = {}
    for name in names:
        values = np.frombuffer(log.values[name])
        if len(read := entries[np.isfinite(values[entries])]):
            seconds = times[read] - times[entries[0]]
            traces[name] = Trace(seconds.tolist(), values[read].tolist())
    return traces
