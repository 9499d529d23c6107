"""The commands that move data in and out: `import`, `export` and `report`."""

from argparse import Namespace
from dataclasses import asdict
from functools import partial

from botorch_vabo.cli import _export, _numbers, _show, _store, _values
from botorch_vabo.cli._header import Table, Wanted, find_table
from botorch_vabo.cli._reply import Reply, check_output
from botorch_vabo.cli._rows import Columns, RowReader
from botorch_vabo.cli._sheets import read_sheets
from botorch_vabo.cli._toml import located
from botorch_vabo.report import _history, write_report
from botorch_vabo.study import _changes, _codec
from botorch_vabo.study._parameters import Choice
from botorch_vabo.study._study import Study


def import_(args: Namespace) -> Reply:
    file = _store.read(args.study)
    study = _store.view(file)
    noise, names = _values.noise(study, args.noise), Columns(study)
    renamed = _values.split(args.column, [*names.required, *names.optional])
    wanted = Wanted(names.required, names.optional, file.units, renamed)
    try:
        sheets = read_sheets(args.table, _words(study, wanted), args.encoding, args.sheet)
        with located(args.table):
            table = find_table(sheets, wanted)
            reader = RowReader(study, table, wanted, args.decimal)
            rows = reader.observations(noise)
            if not rows:
                raise ValueError(
                    f"There is no measurement below the header in row {table.header[0]}."
                )
            # One event for all rows. `add_observations` cannot mark a row as failed.
            add = partial(_changes.add, observations=rows, skip_known=True)
            event = add(study._record) or {"trials": []}
    except ValueError as error:
        error.add_note("Nothing was imported.")
        raise
    if args.dry_run:
        added = [_codec.decode_trial(data) for data in event["trials"]]
    else:
        _, added = _store.change(file, lambda study: study._change(add))

    limits, unused = _history.limits(study), _unused(table)
    feasible = sum(_history.feasible(limits, trial) is True for trial in added)
    lines = [
        f"{'Would import' if args.dry_run else 'Imported'} {len(added)} of {len(rows)} rows "
        f"({feasible} feasible)."
    ]
    if known := len(rows) - len(added):
        lines.append(f"Already in the study: {known}.")
    if reader.never_ran:
        lines.append(f"Left out as pending or cancelled: {reader.never_ran}.")
    if unused:
        lines.append(f"Columns not used: {', '.join(unused)}.")
    for trial in added if args.dry_run else ():
        values = {**trial.parameters, **trial.context, **trial.outcomes}
        lines.append(f"  {trial.status}: {_show.inline(values, file.units)}")
    data = {"known": known, "left_out": reader.never_ran, "unused_columns": unused}
    return Reply("\n".join(lines), {"added": [asdict(trial) for trial in added], **data})


def export(args: Namespace) -> Reply:
    if args.output is not None:
        check_output(args.output)
    header, *rows = _export.experiments(_store.view(_store.read(args.study)))
    text = _export.as_csv([header, *rows], _numbers.MARKS[args.decimal])
    if args.output is None:
        records = [dict(zip(header, row, strict=True)) for row in rows]
        return Reply(text.replace("\r\n", "\n").removesuffix("\n"), {"experiments": records})
    # Without the byte-order mark, Excel takes UTF-8 for the local code page.
    args.output.write_bytes(text.encode("utf-8-sig", errors="replace"))
    return Reply(f"Wrote {len(rows)} rows to {args.output}.", {"path": args.output})


def report(args: Namespace) -> Reply:
    file = _store.read(args.study)
    path = args.output or file.path.with_suffix(".html")
    check_output(path)
    study = _store.view(file)
    context = _values.conditions(study, args.values) if args.values else None
    write_report(study, path, units=file.units, context=context, title=file.title)
    return Reply(f"Wrote {path}.", {"path": path})


def _words(study: Study, wanted: Wanted) -> list[str]:
    """The text that a table of this study is likely to hold, which tells its code page."""
    knobs = (study.parameters | study.contexts).values()
    choices = [v for k in knobs if isinstance(k, Choice) for v in k.values if isinstance(v, str)]
    return [*wanted.required, *wanted.renamed.values(), *wanted.units.values(), *choices]


def _unused(table: Table) -> list[str]:
    used = set(table.columns.values())
    headers = (str(cell).strip() for i, cell in enumerate(table.header[1]) if i not in used)
    return [header for header in headers if header]
