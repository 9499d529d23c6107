"""The commands with which a person runs the experiments: `ask`, and those that record."""

import math
from argparse import Namespace
from collections.abc import Collection
from dataclasses import asdict, replace
from itertools import chain
from typing import Any

from botorch_vabo import _checks
from botorch_vabo._errors import FinishedError, NoSafePointError
from botorch_vabo._system import quoted
from botorch_vabo.cli import _leaving, _show, _store, _twin, _values
from botorch_vabo.cli._reply import Exit, Refusal, Reply
from botorch_vabo.cli.study_file import StudyFile
from botorch_vabo.logs import Options, read_traces
from botorch_vabo.problem import Trial, met_limits
from botorch_vabo.report import facts, sentences, tables
from botorch_vabo.storage import Record
from botorch_vabo.study import Study, note_refusal, record_of


def ask(args: Namespace) -> Reply:
    file, study = _store.opened(args.study)
    _store.require_data(file, study)
    waiting = study.pending if study.stop_reason else record_of(study).accounts.open
    if facts.overrun(study):
        context = _values.conditions_if_given(study, args.values)
        note_refusal(study, context, _values.current(study, args.current))
        with _leaving.advised_on_error(file, study):
            raise Refusal(_show.ending(study)[0], Exit.OVERRUN)
    if waiting and (study.stop_reason or not args.more):
        # Asking again is mostly a way to see the settings again, and must not use up a trial.
        way_out = "" if study.stop_reason else " To run another beside them, add --more."
        lines = ["These trials are still pending:", *_show.pending(study, file.units)]
        lines.append(f"Record each with `vabo tell` or `vabo cancel`.{way_out}")
        raise Refusal("\n".join(lines), Exit.PENDING)
    context = _values.conditions(study, args.values) if args.values or not study.finished else None
    current = _values.current(study, args.current)
    fixed = _values.parse(study, args.fixed, study.parameters)
    if not study.finished:
        _twin.remind(file, study)
    with _leaving.advised_on_error(file, study, context, (FinishedError, NoSafePointError)):
        trials = study.ask_batch(args.batch, context, current=current, fixed=fixed, rounded=True)
    readings = _values.usage(facts.readings(study))
    blocks = [
        f"{_show.proposal(study, trial, file.units)}\n\n"
        f"Record its result with: vabo tell {quoted(file.path)} {trial.index} {readings}"
        for trial in trials
    ]
    if len(trials) < args.batch and study.stop_reason:
        blocks.append(f"The horizon had room for only {len(trials)} of {args.batch} trials.")
    return Reply("\n\n".join(blocks), {"trials": [asdict(trial) for trial in trials]})


def tell(args: Namespace) -> Reply:
    file, study = _store.opened(args.study)
    before, (applied, readings, told) = record_of(study), _given(file, study, args)
    known = before.experiments.get((False, args.trial))
    _check_result(study, args, {*readings, *(known.outcomes if known else ())}, known)
    told |= {"applied": applied, "held": args.held}
    if args.failed:
        trial = study.fail(args.trial, readings, reason=args.reason, **told)
    else:
        trial = study.tell(args.trial, readings, partial=args.partial, lost=args.lost, **told)
    return _recorded(file, study, trial, before)


def observe(args: Namespace) -> Reply:
    file, study = _store.opened(args.study)
    before, (settings, readings, told) = record_of(study), _given(file, study, args)
    study, trial = _store.change(
        file, lambda study: study.add_observation(settings, readings, failed=args.failed, **told)
    )
    return _recorded(file, study, trial, before)


def add_trial(args: Namespace) -> Reply:
    file, study = _store.opened(args.study)
    before, (settings, readings, told) = record_of(study), _given(file, study, args)
    _check_result(study, args, readings)
    told |= {key: getattr(args, key) for key in ("partial", "lost", "held", "failed", "reason")}
    study, trial = _store.change(file, lambda study: study.add_trial(settings, readings, **told))
    return _recorded(file, study, trial, before)


def cancel(args: Namespace) -> Reply:
    file, study = _store.opened(args.study)
    before = record_of(study)
    return _recorded(file, study, study.cancel(args.trial, veto=args.veto), before)


def correct(args: Namespace) -> Reply:
    file, study = _store.opened(args.study)
    before, (settings, readings, told) = record_of(study), _given(file, study, args)
    told |= {key: getattr(args, key) for key in ("lost", "held", "veto", "tripped", "reason")}
    trial = study.correct(_named_experiment(study, args), readings, parameters=settings, **told)
    return _recorded(file, study, trial, before)


def withdraw(args: Namespace) -> Reply:
    file, study = _store.opened(args.study)
    before = record_of(study)
    trial = study.withdraw(_named_experiment(study, args), reason=args.reason)
    return _recorded(file, study, trial, before)


def _given(file: StudyFile, study: Study, args: Namespace) -> tuple[Any, Any, dict[str, Any]]:
    """The settings, the readings, and the keywords `context` and `noise`."""
    kinds = study.parameters, study.contexts, facts.outcomes(study)
    values: dict[str, Any] = _values.parse(study, args.values, [*chain(*kinds)])
    settings, context, readings = ({k: v for k, v in values.items() if k in kind} for kind in kinds)
    if args.trace is not None:
        options = Options(units=file.units, **file.log)
        for name, trace in read_traces(args.trace, record_of(study).problem, options).items():
            # A number beside a trace is the reading to learn, and the trace is what is charged.
            is_typed = name in readings
            readings[name] = replace(trace, reading=float(readings[name])) if is_typed else trace
    return settings, readings, {"context": context, "noise": _values.noise(study, args.noise)}


def _named_experiment(study: Study, args: Namespace) -> Trial | int:
    if not args.observation:
        return args.trial
    if not 0 <= args.trial < len(known := study.observations):
        raise ValueError(f"Unknown observation {args.trial}: the study has {len(known)}.")
    return known[args.trial]


def _check_result(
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


def _recorded(file: StudyFile, study: Study, trial: Trial, before: Record) -> Reply:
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
    doubts = _show.surprising(file, before, record_of(study), [trial])
    reply = Reply(
        "\n".join(filter(None, [*lines, doubts.text, *_show.ending(study)])),
        {**data, **doubts.data, **_show.status_data(study)},
        _show.exit_code(study),
    )
    return _leaving.advised(reply, file, study)
