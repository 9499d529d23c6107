"""What the commands share with which a person runs the experiments."""

import math
from argparse import Namespace
from collections.abc import Collection, Sequence
from dataclasses import asdict, replace
from typing import Any

from botorch_vabo import _checks
from botorch_vabo._system import quoted
from botorch_vabo.cli import _leaving, _show, _store, _values
from botorch_vabo.cli._reply import Exit, Refusal, Reply
from botorch_vabo.cli.study_file import StudyFile
from botorch_vabo.logs import Options, read_traces
from botorch_vabo.problem import Trial, met_limits, text_of
from botorch_vabo.report import facts, sentences, tables
from botorch_vabo.storage import Record
from botorch_vabo.study import Study, new_surprises, record_of

_MOST_QUESTIONED = 10


def open_study(args: Namespace) -> tuple[StudyFile, Study]:
    file = _store.read(args.study)
    return file, _store.view(file)


def experiment(file: StudyFile, study: Study, args: Namespace) -> tuple[Any, Any, dict[str, Any]]:
    """The settings, the conditions and the readings that were given."""
    settings, context, readings = _values.experiment(study, args.values)
    if args.trace is None:
        return settings, context, readings
    traces = read_traces(
        args.trace, record_of(study).problem, Options(units=file.units, **file.log)
    )
    # A number beside a trace is the reading to learn, and the trace is still what is charged.
    return (
        settings,
        context,
        readings
        | {
            name: replace(trace, reading=float(readings[name])) if name in readings else trace
            for name, trace in traces.items()
        },
    )


def named_experiment(study: Study, args: Namespace) -> Trial | int:
    if not args.observation:
        return args.trial
    if not 0 <= args.trial < len(known := study.observations):
        raise ValueError(f"Unknown observation {args.trial}: the study has {len(known)}.")
    return known[args.trial]


def require_data(file: StudyFile, study: Study) -> None:
    if facts.history(study):
        return
    known = file.safe_points[0] if file.safe_points else study.home or {}
    settings = [f"{k}={text_of(known.get(k, '...'), 12)}" for k in facts.tuned(study)]
    readings = _values.usage([*study.contexts, *facts.readings(study)])
    raise Refusal(
        "The study needs a measurement at settings known to be safe. Record one with\n"
        f"  vabo observe {quoted(file.path)} {' '.join(settings)} {readings}\n"
        "or read earlier data with `vabo import`.",
        Exit.NO_SAFE_POINT,
    )


def check_result(
    study: Study, args: Namespace, read: Collection[str], so_far: Trial | None = None
) -> None:
    """Refuse, in the command's words, flags and readings that do not go together."""
    if args.reason and not args.failed:
        raise ValueError("--reason says why a trial failed, so it needs --failed.")
    if args.failed and (args.partial or args.lost):
        raise ValueError("--failed says that the plant tripped, so leave out --partial and --lost.")
    limits = facts.limits(study)
    _checks.known_names("limit after --held:", args.held, limits)
    _checks.known_names("outcome after --lost:", args.lost, facts.outcomes(study))
    said = [*args.lost, *args.held, *(so_far.lost + so_far.held if so_far else ())]
    gone = record_of(study).problem.readings_of(said)
    missing = [name for name in facts.readings(study) if name not in read and name not in gone]
    if missing and not (args.failed or args.partial):
        watched = " (or --held, if its limit was watched and held)" * (missing[0] in limits)
        raise ValueError(
            f"Give every reading: {_values.usage(missing)} If it comes later, add --partial. If "
            f"its sample was lost, add --lost {missing[0]}{watched}. If the plant tripped, add "
            "--failed."
        )


def surprising(
    file: StudyFile, before: Record, after: Record, trials: Sequence[Trial], *, stored: bool = True
) -> Reply:
    """The readings that may be mistyped, each with the command that corrects it."""
    found, lines = new_surprises(before, after, trials), []
    for surprise in found[:_MOST_QUESTIONED]:
        trial = surprise.trial
        which = f"{trial.index} --observation" if trial.earlier else trial.index
        remedy = (
            " It is recorded as it read. If it is wrong:\n"
            f"  vabo correct {quoted(file.path)} {which} {surprise.outcome}=..."
        )
        lines.append(f"CHECK THIS: {surprise}{remedy * stored}")
    if len(found) > _MOST_QUESTIONED:
        lines.append(f"{len(found) - _MOST_QUESTIONED} more readings stand out; --json lists all.")
    listed = [
        {
            "earlier": s.trial.earlier,
            "index": s.trial.index,
            "outcome": s.outcome,
            "expected": [s.low, s.high],
        }
        for s in found
    ]
    names = list(dict.fromkeys(surprise.outcome for surprise in found))
    return Reply("\n".join(lines), {"surprising": names, "surprises": listed})


def about_best(file: StudyFile, study: Study) -> list[str]:
    """A mistyped objective tends to be the best, so it is questioned wherever that is shown."""
    record = record_of(study)
    doubts = surprising(file, Record(record.problem, record.seed), record, facts.front(study))
    return [doubts.text] if doubts.text else []


def recorded(file: StudyFile, study: Study, trial: Trial, before: Record) -> Reply:
    def remedy(name: str) -> str:
        return (
            "If a reading turns up, add it with `vabo correct`. If the limit was watched and "
            f"held, say so: vabo correct {quoted(file.path)} {trial.index} --held {name}"
        )

    limits = facts.limits(study)
    feasible = met_limits(limits, trial)
    costs = {} if trial.earlier else facts.charges(study).get(trial.index, {})
    lines = sentences.recorded(study, trial, file.units, remedy)
    if trial.tripped and (trial.earlier, trial.index) in record_of(study).amended:
        which = f"{trial.index}{' --observation' * trial.earlier}"
        lines.append(
            f"If the plant did not trip: vabo correct {quoted(file.path)} {which} --no-tripped"
        )
    if not trial.earlier:
        bounded = any(math.isfinite(limit.budget) for limit in limits.values())
        lines += [*(_show.budgets(study) if bounded else []), tables.tally(study)]
    data = {"trial": asdict(trial), "feasible": feasible, "costs": costs}
    doubts = surprising(file, before, record_of(study), [trial])
    reply = Reply(
        "\n".join(filter(None, [*lines, doubts.text, *_show.ending(study)])),
        {**data, **doubts.data, **_show.status_data(study)},
        _show.exit_code(study),
    )
    return _leaving.advised(reply, file, study)
