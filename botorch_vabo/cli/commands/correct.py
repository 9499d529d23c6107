"""`vabo correct`: replace a wrong value, add one, or take one back."""

from argparse import Namespace

from botorch_vabo.cli import _live, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.study import record_of


def main(args: Namespace) -> Reply:
    file, study = _live.open_study(args)
    before, (settings, context, readings) = record_of(study), _values.experiment(study, args.values)
    trial = study.correct(
        _live.named_experiment(study, args),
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
    return _live.recorded(file, study, trial, before)
