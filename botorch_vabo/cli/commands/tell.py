"""`vabo tell`: record the result or the failure of a trial."""

from argparse import Namespace

from botorch_vabo.cli import _live, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.report import facts


def main(args: Namespace) -> Reply:
    file, study = _live.open_study(args)
    outcomes = facts.outcomes(study)
    values = _values.parse(study, args.values, [*outcomes, *study.contexts])
    readings, context = _values.only(values, outcomes), _values.only(values, study.contexts)
    noise = _values.noise(study, args.noise)
    if args.failed:
        trial = study.fail(args.trial, readings, reason=args.reason, context=context, noise=noise)
    elif args.reason:
        raise ValueError("--reason says why a trial failed, so it needs --failed.")
    elif missing := [name for name in facts.readings(study) if name not in readings]:
        raise ValueError(
            f"Give every reading: {_values.usage(missing)} If there is none, add --failed."
        )
    else:
        trial = study.tell(args.trial, readings, context=context, noise=noise)
    return _live.recorded(file, study, trial)
