"""`vabo ask`: hand out the next settings."""

from argparse import Namespace
from dataclasses import asdict

from botorch_vabo._errors import FinishedError, NoSafePointError
from botorch_vabo._system import quoted
from botorch_vabo.cli import _by_hand, _leaving, _show, _twin_status, _values
from botorch_vabo.cli._reply import Exit, Refusal, Reply
from botorch_vabo.report import facts
from botorch_vabo.study import note_refusal, record_of


def main(args: Namespace) -> Reply:
    file, study = _by_hand.open_study(args)
    _by_hand.require_data(file, study)
    waiting = study.pending if study.stop_reason else record_of(study).accounts.open
    if facts.overrun(study):
        context = _values.conditions(study, args.values) if args.values else None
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
        _twin_status.remind(file, study)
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
