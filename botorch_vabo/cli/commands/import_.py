"""`vabo import`: read earlier data from a table."""

from argparse import Namespace
from dataclasses import asdict

from botorch_vabo._checks import located
from botorch_vabo.cli import _show, _store, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.logs import Columns, RowReader, Table, Wanted, find_table, read_sheets
from botorch_vabo.problem import Choice, met_limits
from botorch_vabo.study import Study, add_unknown, record_of


def main(args: Namespace) -> Reply:
    file = _store.read(args.study)
    study = _store.view(file)
    problem = record_of(study).problem
    noise, names = _values.noise(study, args.noise), Columns(problem)
    renamed = _values.split(args.column, [*names.required, *names.optional])
    wanted = Wanted(names.required, names.optional, file.units, renamed)
    try:
        sheets = read_sheets(args.table, _words(study, wanted), args.encoding, args.sheet)
        with located(args.table):
            table = find_table(sheets, wanted)
            reader = RowReader(problem, table, wanted, args.decimal)
            rows = reader.observations(noise)
            if not rows:
                raise ValueError(
                    f"There is no measurement below the header in row {table.header[0]}."
                )
            added = add_unknown(study, rows, dry_run=True)
    except ValueError as error:
        error.add_note("Nothing was imported.")
        raise
    if not args.dry_run:
        _, added = _store.change(file, lambda study: add_unknown(study, rows))

    unused = _unused(table)
    feasible = sum(met_limits(problem.limit_by_name, trial) is True for trial in added)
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


def _words(study: Study, wanted: Wanted) -> list[str]:
    """The text that a table of this study is likely to hold, which tells its code page."""
    knobs = (study.parameters | study.contexts).values()
    choices = [v for k in knobs if isinstance(k, Choice) for v in k.values if isinstance(v, str)]
    return [*wanted.required, *wanted.renamed.values(), *wanted.units.values(), *choices]


def _unused(table: Table) -> list[str]:
    used = set(table.columns.values())
    headers = (str(cell).strip() for i, cell in enumerate(table.header[1]) if i not in used)
    return [header for header in headers if header]
