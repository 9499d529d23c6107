"""`vabo standing`: show or say where the plant stands."""

from argparse import Namespace

from botorch_vabo.cli import _by_hand, _show, _store, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.report.advice import where_it_stands
from botorch_vabo.study import Study


def main(args: Namespace) -> Reply:
    file, study = _by_hand.open_study(args)
    if args.values and args.unknown:
        raise ValueError("Give either the settings or --unknown.")
    settings = _values.current(study, args.values)

    def state(study: Study) -> None:
        study.standing = settings

    if args.values or args.unknown:
        study, _ = _store.change(file, state)
    return Reply(where_it_stands(study, file.units), _show.status_data(study))
