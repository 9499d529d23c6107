"""`vabo add-trial`: record and charge an experiment that nobody asked for."""

from argparse import Namespace

from botorch_vabo.cli import _by_hand, _store, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.study import record_of


def main(args: Namespace) -> Reply:
    file, study = _by_hand.open_study(args)
    before, (settings, context, readings) = record_of(study), _by_hand.experiment(file, study, args)
    _by_hand.check_result(study, args, readings)
    study, trial = _store.change(
        file,
        lambda study: study.add_trial(
            settings,
            readings,
            context=context,
            noise=_values.noise(study, args.noise),
            partial=args.partial,
            lost=args.lost,
            held=args.held,
            failed=args.failed,
            reason=args.reason,
        ),
    )
    return _by_hand.recorded(file, study, trial, before)
