"""`vabo report`: write the HTML report."""

from argparse import Namespace

from botorch_vabo.cli import _store, _values
from botorch_vabo.cli._reply import Reply, check_output
from botorch_vabo.report import write_report


def main(args: Namespace) -> Reply:
    file = _store.read(args.study)
    path = args.output or file.path.with_suffix(".html")
    check_output(path)
    study = _store.view(file)
    context = _values.conditions(study, args.values) if args.values else None
    write_report(study, path, units=file.units, context=context, title=file.title)
    return Reply(f"Wrote {path}.", {"path": path})
