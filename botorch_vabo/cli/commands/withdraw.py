"""`vabo withdraw`: record that a result was never measured."""

from argparse import Namespace

from botorch_vabo.cli import _by_hand
from botorch_vabo.cli._reply import Reply
from botorch_vabo.study import record_of


def main(args: Namespace) -> Reply:
    file, study = _by_hand.open_study(args)
    before = record_of(study)
    trial = study.withdraw(_by_hand.named_experiment(study, args), reason=args.reason)
    return _by_hand.recorded(file, study, trial, before)
