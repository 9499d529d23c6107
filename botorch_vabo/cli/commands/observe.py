"""`vabo observe`: record earlier data, such as the safe start."""

from argparse import Namespace

from botorch_vabo.cli import _live, _store, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.report import facts


def main(args: Namespace) -> Reply:
    file, study = _live.open_study(args)
    outcomes = facts.outcomes(study)
    values = _values.parse(study, args.values, [*study.parameters, *study.contexts, *outcomes])
    study, trial = _store.change(
        file,
        lambda study: study.add_observation(
            _values.only(values, study.parameters),
            _values.only(values, outcomes),
            context=_values.only(values, study.contexts),
            noise=_values.noise(study, args.noise),
            failed=args.failed,
        ),
    )
    return _live.recorded(file, study, trial)
