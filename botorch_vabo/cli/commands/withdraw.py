"""`vabo withdraw`: record that a result was never measured."""

from argparse import Namespace

from botorch_vabo.cli import _live
from botorch_vabo.cli._reply import Reply
from botorch_vabo.study import record_of


def main(args: Namespace) -> Reply:
    file, study = _live.open_study(args)
    before = record_of(study)
    trial = study.withdraw(_live.named_experiment(study, args), reason=args.reason)
    return _live.recorded(file, study, trial, before)
