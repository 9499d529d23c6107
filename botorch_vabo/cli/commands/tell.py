"""`vabo tell`: record the result or the failure of a trial."""

from argparse import Namespace

from botorch_vabo.cli import _live, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.study import record_of


def main(args: Namespace) -> Reply:
    file, study = _live.open_study(args)
    before, (applied, context, readings) = record_of(study), _values.experiment(study, args.values)
    known = before.experiments.get((False, args.trial))
    _live.check_result(study, args, {*readings, *(known.outcomes if known else ())}, known)
    noise = _values.noise(study, args.noise)
    told = {"applied": applied, "context": context, "noise": noise, "held": args.held}
    if args.failed:
        trial = study.fail(args.trial, readings, reason=args.reason, **told)
    else:
        trial = study.tell(args.trial, readings, partial=args.partial, lost=args.lost, **told)
    return _live.recorded(file, study, trial, before)
