"""`vabo observe`: record earlier data, such as the safe start."""

from argparse import Namespace

from botorch_vabo.cli import _by_hand, _store, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.study import record_of


def main(args: Namespace) -> Reply:
    file, study = _by_hand.open_study(args)
    before, (settings, context, readings) = record_of(study), _by_hand.experiment(file, study, args)
    study, trial = _store.change(
        file,
        lambda study: study.add_observation(
            settings,
            readings,
            context=context,
            noise=_values.noise(study, args.noise),
            failed=args.failed,
        ),
    )
    return _by_hand.recorded(file, study, trial, before)
