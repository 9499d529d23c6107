"""`vabo tell`: record the result or the failure of a trial."""

from argparse import Namespace

from botorch_vabo.cli import _by_hand, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.study import record_of


def main(args: Namespace) -> Reply:
    file, study = _by_hand.open_study(args)
    before, (applied, context, readings) = record_of(study), _by_hand.experiment(file, study, args)
    known = before.experiments.get((False, args.trial))
    _by_hand.check_result(study, args, {*readings, *(known.outcomes if known else ())}, known)
    noise = _values.noise(study, args.noise)
    told = {"applied": applied, "context": context, "noise": noise, "held": args.held}
    if args.failed:
        trial = study.fail(args.trial, readings, reason=args.reason, **told)
    else:
        trial = study.tell(args.trial, readings, partial=args.partial, lost=args.lost, **told)
    return _by_hand.recorded(file, study, trial, before)
