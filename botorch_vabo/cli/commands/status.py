"""`vabo status`: the best reading, the budget and the pending trials."""

from argparse import Namespace

from botorch_vabo.cli import _live, _show
from botorch_vabo.cli._reply import Reply


def main(args: Namespace) -> Reply:
    file, study = _live.open_study(args)
    text = _show.status_text(study, file.units)
    return Reply(text, _show.status_data(study), _show.exit_code(study))
