"""`vabo correct`: replace a wrong value, or add one."""

from argparse import Namespace

from botorch_vabo.cli import _live, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.study import record_of


def main(args: Namespace) -> Reply:
    file, study = _live.open_study(args)
    target = args.trial
    if args.observation:
        if not 0 <= target < len(known := study.observations):
            raise ValueError(f"Unknown observation {target}: the study has {len(known)}.")
        target = known[target]
    before, (settings, context, readings) = record_of(study), _values.experiment(study, args.values)
    trial = study.correct(
        target,
        readings,
        parameters=settings,
        context=context,
        lost=args.lost,
        held=args.held,
        noise=_values.noise(study, args.noise),
        veto=args.veto,
        reason=args.reason,
    )
    return _live.recorded(file, study, trial, before)
