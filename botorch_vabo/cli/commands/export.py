"""`vabo export`: write every experiment as CSV or as a workbook."""

from argparse import Namespace

from botorch_vabo.cli import _store
from botorch_vabo.cli._reply import Reply, check_output
from botorch_vabo.logs import MARKS, as_csv, as_xlsx, experiments, is_ours_or_new
from botorch_vabo.study import record_of


def main(args: Namespace) -> Reply:
    if args.output is not None:
        check_output(args.output, may_be_xlsx=is_ours_or_new(args.output))
    header, *rows = experiments(record_of(_store.view(_store.read(args.study))))
    text = as_csv([header, *rows], MARKS[args.decimal])
    if args.output is None:
        records = [dict(zip(header, row, strict=True)) for row in rows]
        return Reply(text.replace("\r\n", "\n").removesuffix("\n"), {"experiments": records})
    if args.output.suffix.lower() == ".xlsx":
        args.output.write_bytes(as_xlsx([header, *rows]))
    else:  # without the byte-order mark, Excel takes UTF-8 for the local code page
        args.output.write_bytes(text.encode("utf-8-sig", errors="replace"))
    return Reply(f"Wrote {len(rows)} rows to {args.output}.", {"path": args.output})
