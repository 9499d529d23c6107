"""`vabo correct`: replace a wrong value, add one, or take one back."""

from argparse import Namespace

from botorch_vabo.cli import _by_hand, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.study import record_of


def main(args: Namespace) -> Reply:
    file, study = _by_hand.open_study(args)
    before, (settings, context, readings) = record_of(study), _by_hand.experiment(file, study, args)
    trial = study.correct(
        _by_hand.named_experiment(study, args),
        readings,
        parameters=settings,
        context=context,
        lost=args.lost,
        held=args.held,
        noise=_values.noise(study, args.noise),
        veto=args.veto,
        tripped=args.tripped,
        reason=args.reason,
    )
    return _by_hand.recorded(file, study, trial, before)
