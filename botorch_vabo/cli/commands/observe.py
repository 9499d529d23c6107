"""`vabo observe`: record earlier data, such as the safe start."""

from argparse import Namespace

from botorch_vabo.cli import _live, _store, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.study import record_of


def main(args: Namespace) -> Reply:
    file, study = _live.open_study(args)
    before, (settings, context, readings) = record_of(study), _values.experiment(study, args.values)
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
    return _live.recorded(file, study, trial, before)
