"""`vabo import`: read earlier data from a log."""

from argparse import Namespace
from collections.abc import Mapping
from dataclasses import asdict

from botorch_vabo._checks import located
from botorch_vabo.cli import _live, _log_file, _show, _store
from botorch_vabo.cli._reply import Reply
from botorch_vabo.logs import Imported
from botorch_vabo.problem import Trial, read_feasible, text_of
from botorch_vabo.study import add_unknown, record_of


def main(args: Namespace) -> Reply:
    file = _store.read(args.study)
    study = _store.view(file)
    problem = record_of(study).problem
    try:
        found = _log_file.read(args, file, study)
        rows = found.verdicts.observations
        with located(args.table):
            added = add_unknown(study, rows, dry_run=True)
    except ValueError as error:
        error.add_note("Nothing was imported.")
        raise
    before = record_of(study)
    if not args.dry_run:
        _, added = _store.change(file, lambda study: add_unknown(study, rows))
    doubts = _live.surprising(
        file, before, before.with_trials(added), added, stored=not args.dry_run
    )

    periods, known = found.verdicts.periods, len(rows) - len(added)
    lines = [
        f"{'Would import' if args.dry_run else 'Imported'} {len(added)} of {len(rows)} "
        f"{'periods' if periods else 'rows'} "
        f"({sum(read_feasible(problem, trial) for trial in added)} feasible)."
    ]
    if known:
        lines.append(f"Already in the study: {known}.")
    lines += _log_file.left_out(found)
    if periods:
        lines += _periods(found, file.units, show_all=args.dry_run)
    elif args.dry_run:
        lines += [
            f"  {'incomplete' if trial.lost else trial.status}: {_inline(trial, file.units)}"
            for trial in added
        ]
    data = {
        "added": [asdict(trial) for trial in added],
        "known": known,
        **_log_file.left_out_data(found),
    }
    return Reply("\n".join(filter(None, [*lines, doubts.text])), {**data, **doubts.data})


def _periods(found: Imported, units: Mapping[str, str], *, show_all: bool) -> list[str]:
    """A real import shows only the periods about which there is something to say."""
    trials = dict(zip(found.verdicts.rows, found.verdicts.observations, strict=True))
    lines = []
    for period in found.verdicts.periods:
        if show_all or period.remark:
            lines.append(f"  {_log_file.heading(period)}")
            if trial := trials.get(period.rows[0]):
                noise = ", ".join(f"{k} {text_of(v, 2)}" for k, v in trial.noise.items())
                lines.append(f"    {_inline(trial, units)}" + f" (noise: {noise})" * bool(noise))
    return lines


def _inline(trial: Trial, units: Mapping[str, str]) -> str:
    return _show.inline({**trial.parameters, **trial.context, **trial.outcomes}, units)
