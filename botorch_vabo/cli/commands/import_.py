"""`vabo import`: read earlier data from a log."""

from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from botorch_vabo._checks import located
from botorch_vabo.cli import _by_hand, _log_file, _show, _store
from botorch_vabo.cli._reply import Reply
from botorch_vabo.cli.study_file import StudyFile
from botorch_vabo.logs import Imported
from botorch_vabo.problem import Trial, read_feasible, text_of
from botorch_vabo.study import Study, add_unknown, record_of


def main(args: Namespace) -> Reply:
    file = _store.read(args.study)
    study = _store.view(file)
    try:
        found, added = read(args, file, study)
    except ValueError as error:
        error.add_note("Nothing was imported.")
        raise
    before, rows = record_of(study), found.verdicts.observations
    if not args.dry_run:
        _, added = _store.change(file, lambda study: add_unknown(study, rows))
    doubts = _by_hand.surprising(
        file, before, before.with_trials(added), added, stored=not args.dry_run
    )

    lines = summary(study, found, added, file.units, dry_run=args.dry_run)
    if args.dry_run and not found.verdicts.periods:
        lines += [
            f"  {'incomplete' if trial.lost else trial.status}: {_inline(trial, file.units)}"
            for trial in added
        ]
    data = {
        "added": [asdict(trial) for trial in added],
        "known": len(rows) - len(added),
        **_log_file.left_out_data(found),
    }
    return Reply("\n".join(filter(None, [*lines, doubts.text])), {**data, **doubts.data})


def read(args: Namespace, file: StudyFile, study: Study) -> tuple[Imported, list[Trial]]:
    """What the log holds, and what of that the study lacks."""
    found = _log_file.read(args, file, study)
    with located(args.table):
        return found, add_unknown(study, found.verdicts.observations, dry_run=True)


def summary(
    study: Study,
    found: Imported,
    added: Sequence[Trial],
    units: Mapping[str, str],
    *,
    dry_run: bool,
) -> list[str]:
    problem, rows = record_of(study).problem, found.verdicts.observations
    skipped = sum(not row.kept_as_failed for row in found.verdicts.skipped)
    all_rows = len(rows) + skipped + found.never_ran + len(found.summaries)
    count = len(found.verdicts.periods) or all_rows
    lines = [
        f"{'Would import' if dry_run else 'Imported'} {len(added)} of {count} "
        f"{'periods' if found.verdicts.periods else 'rows'} "
        f"({sum(read_feasible(problem, trial) for trial in added)} feasible)."
    ]
    if known := len(rows) - len(added):
        lines.append(f"Already in the study: {known}.")
    lines += _log_file.left_out(found)
    return lines + (_periods(found, units, show_all=dry_run) if found.verdicts.periods else [])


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
