"""Keeping traces with a trial, and charging it for those of the limits with `per`."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from botorch_vabo.budget import Limit, cost_of, parts_of
from botorch_vabo.problem import Problem, Trace, Trial, timed
from botorch_vabo.storage import Record


def tracing(problem: Problem, plant: Any) -> Any:
    """The plant, asked for the traces that the limits need, if it is one that can give them."""
    names = [name for limit in problem.limits if limit.per for name in parts_of(limit)]
    return plant.with_traces(names) if names and hasattr(plant, "with_traces") else plant


def untraced(problem: Problem, outcomes: Any) -> tuple[Any, dict[str, Trace]]:
    """The readings as numbers, and the traces that they came with."""
    if not isinstance(outcomes, Mapping) or all(type(v) in (int, float) for v in outcomes.values()):
        return outcomes, {}
    from botorch_vabo.traces import as_readings, traces_in  # it loads NumPy

    readings = as_readings(problem, outcomes)
    # A worst that was worked out is its part's very reading, and has no trace of its own.
    parts = ((name, part) for name, limit in problem.derived.items() for part in parts_of(limit))
    copies = {name for name, part in parts if readings.get(part) is readings.get(name)}
    return readings, {k: trace for k, trace in traces_in(readings).items() if k not in copies}


def with_traces(
    record: Record, trial: Trial, changed: Collection[str], traces: Mapping[str, Trace]
) -> Trial:
    """After its readings of the `changed` outcomes were given, with these traces, or taken back.

    Under `per`, a number that corrects a traced reading changes only what the model learns.
    """
    limits = () if trial.earlier else record.problem.in_force(trial.index).limits
    by_time = [limit for limit in limits if limit.per]
    if not (traces or trial.traces or trial.accrued or by_time):
        return trial
    from botorch_vabo.traces import thinned

    charged = {k for limit in by_time for k in parts_of(limit) if k in trial.traces}
    relearnt = charged & trial.outcomes.keys() - traces.keys()
    changed = {*changed} - relearnt
    for limit in by_time:  # a worst follows its parts
        if {*parts_of(limit)} <= relearnt and limit.outcome not in traces:
            changed.discard(str(limit.outcome))
    whole = {k: trace for k, trace in trial.traces.items() if k not in changed} | dict(traces)
    new, accrued = replace(trial, traces=whole), dict(trial.accrued)
    for limit in limits:
        names, name = {str(limit.outcome), *parts_of(limit)}, str(limit.outcome)
        # Another reading's trace may show that a plain number has held for longer.
        lengthened = limit.per and traces and names.isdisjoint(whole) and name in accrued
        if names.isdisjoint(changed) and not lengthened:
            continue
        accrued.pop(name, None)
        with_reading = [traces[k] for k in names & traces.keys() if traces[k].reading is not None]
        if limit.per:
            accrued[name] = _cost(record, limit, new, whole)
        elif given := [value for trace in with_reading for value in trace.values]:
            accrued[name] = limit.cost(max(map(limit.violation, (min(given), max(given)))))
    return replace(trial, traces=thinned(whole), accrued=accrued)


def _cost(record: Record, limit: Limit, trial: Trial, traces: Mapping[str, Trace]) -> float:
    """A plain number is taken to have held for as long as a trial may last."""
    from botorch_vabo.traces import accrued

    names = dict.fromkeys([str(limit.outcome), *parts_of(limit)])
    own = [traces[name] for name in names if name in traces]
    numbers = {trial.outcomes[k] for k in parts_of(limit) if k in trial.outcomes.keys() - traces}
    worst = trial.outcomes.get(str(limit.outcome))
    if worst is not None and limit.outcome not in traces and limit.worst_of:
        numbers |= {worst} - {trial.outcomes.get(part) for part in limit.worst_of}
    beyond = [number for number in numbers if limit.violation(number) > 0]
    if own:
        span = min(trace.seconds[0] for trace in own), max(trace.seconds[-1] for trace in own)
        if max(trace.seconds[0] for trace in own) > min(trace.seconds[-1] for trace in own):
            raise ValueError(
                f"The traces of the parts of {limit.outcome!r} do not overlap in time. Count all "
                "their `seconds` from one origin."
            )
        return accrued(limit, [*own, *(Trace(span, (each, each)) for each in beyond)])
    if not beyond:
        return 0.0
    if (limit := timed(limit, [*record.history, trial])).duration is None:
        raise ValueError(
            f"The limit on {limit.outcome!r} is charged by time, and nothing says for how long it "
            "was broken. Give its reading as a Trace, or state the limit's `duration`."
        )
    return cost_of(limit, max(map(limit.violation, beyond)))
