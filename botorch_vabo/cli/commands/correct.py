"""`vabo correct`: replace a wrong value, or add one."""

from argparse import Namespace

from botorch_vabo.cli import _live, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.report import facts


def main(args: Namespace) -> Reply:
    file, study = _live.open_study(args)
    target = args.trial
    if args.observation:
        if not 0 <= target < len(known := study.observations):
            raise ValueError(f"Unknown observation {target}: the study has {len(known)}.")
        target = known[target]
    outcomes = facts.outcomes(study)
    values = _values.parse(study, args.values, [*study.parameters, *study.contexts, *outcomes])
    trial = study.correct(
        target,
        _values.only(values, outcomes),
        parameters=_values.only(values, study.parameters) or None,
        context=_values.only(values, study.contexts),
        noise=_values.noise(study, args.noise),
        veto=args.veto,
        reason=args.reason,
    )
    return _live.recorded(file, study, trial)
