"""`vabo simulate`: run the study file's twin, or add a table as its data."""

import warnings
from argparse import Namespace
from collections import Counter
from concurrent.futures import BrokenExecutor

from botorch_vabo._checks import located
from botorch_vabo.cli import _store, _twin, _workers
from botorch_vabo.cli._arguments import given_log_options
from botorch_vabo.cli._reply import Exit, Refusal, Reply
from botorch_vabo.cli.commands import import_
from botorch_vabo.cli.study_file import StudyFile
from botorch_vabo.problem import MAX_SIMULATIONS, check_size
from botorch_vabo.study import (
    Study,
    TwinError,
    add_simulated,
    note_twin,
    record_of,
    simulations_of_trials,
)

_MOST_REASONS = 3


def simulate(args: Namespace) -> Reply:
    _check_flags(args)
    file, study = _store.opened(args.study)
    before = len(record_of(study).problem.simulations)
    if args.table is not None:
        study, reply = _add_table(file, study, args)
    elif args.clear and (args.runs == 0 or (file.twin is None and args.runs is None)):
        study.clear_simulations()
        reply = Reply("", {"added": 0})
    else:
        study, reply = _run(file, study, args)
    cleared = before if args.clear else 0
    lines = [f"Simulated runs and rows dropped: {cleared}." * args.clear, reply.text]
    data = {"cleared": cleared, **reply.data, **_twin.counts(study)}
    return Reply("\n".join(filter(None, [*lines, _twin.tally(study)])), data)


def _check_flags(args: Namespace) -> None:
    _workers.check_count(args.workers)
    if args.runs is not None and not (0 if args.clear else 1) <= args.runs <= MAX_SIMULATIONS:
        raise ValueError(f"--runs must be between 1 and {MAX_SIMULATIONS}, got {args.runs}.")
    if args.clear and args.keep:
        raise ValueError("Give --clear or --keep, not both.")
    if args.table is None and (idle := given_log_options(args)):
        raise ValueError(f"{idle[0]} has no use without --table.")
    given = {"--runs": args.runs, "--workers": args.workers, "--dask": args.dask}
    idle = [flag for flag, value in given.items() if value is not None] + ["--keep"] * args.keep
    if args.table is not None and idle:
        raise ValueError(f"--table runs no twin, so {idle[0]} has no use with it.")


def _add_table(file: StudyFile, study: Study, args: Namespace) -> tuple[Study, Reply]:
    try:
        found = import_.read(args, file, study, simulated=True)
        rows = simulations_of_trials(record_of(study).problem, found.verdicts.observations)
        with located(args.table):
            if not any(run.outcomes for run in rows):
                raise ValueError("No row has a reading.")
            study = _store.create(file)
            if args.clear:
                study.clear_simulations()
            added = add_simulated(study, rows)
    except ValueError as error:
        error.add_note("Nothing was added.")
        raise
    outcomes = record_of(study).problem.outcomes
    absent = [name for name in outcomes if not any(name in run.outcomes for run in rows)]
    if absent and found.unused:
        warnings.warn(
            f"{args.table} gives no {', '.join(absent)}, and its columns "
            f"{', '.join(found.unused)} are not used. If one of them holds it, add the table "
            f"again with --clear --column {absent[0]}=HEADER.",
            stacklevel=1,
        )
    known = len(rows) - len(added)
    lines = [
        f"Added {len(added)} of {len(rows)} {'periods' if found.is_steady else 'rows'}.",
        f"Already in the study: {known}." * bool(known),
        *import_.left_out(found),
        *(f"  {import_.period_text(period)}" for period in found.verdicts.periods if period.remark),
    ]
    data = {"added": len(added), "known": known, **import_.left_out_data(found)}
    return study, Reply("\n".join(filter(None, lines)), data)


def _run(file: StudyFile, study: Study, args: Namespace) -> tuple[Study, Reply]:
    if not (args.clear or args.keep) and _twin.changes(file, study):
        raise Refusal(_twin.to_do(file, study), Exit.MISMATCH)
    with _workers.interruptible() as stack:
        twin = _twin.opened(file, study, stack)
        assert file.twin is not None
        total = args.runs or file.twin.runs
        rows = 0 if args.clear else _twin.counts(study)["rows"]
        check_size("simulated runs, rows of tables included", total + rows, MAX_SIMULATIONS)
        executor = _workers.executor(file.twin.model, args.workers, args.dask, stack)
        study = _store.create(file)
        if args.clear:
            study.clear_simulations()
        note_twin(study, file.twin.fingerprint())
        before = len(record_of(study).problem.simulations)
        try:
            study.simulate(
                twin, total, executor=executor, workers=args.workers, progress=not args.quiet
            )
        except TwinError as error:
            raise Refusal("\n".join([str(error), *getattr(error, "__notes__", [])])) from error
        except BrokenExecutor as error:
            raise Refusal("A worker process died. The runs so far are kept: run again.") from error
    new = record_of(study).problem.simulations[before:]
    reasons = Counter(run.failure.strip().partition("\n")[0] for run in new if run.failure)
    lines = [
        f"New runs: {len(new)}.",
        *(f"  {count} failed: {reason}" for reason, count in reasons.most_common(_MOST_REASONS)),
    ]
    if not new:
        is_full = _twin.counts(study)["runs"] >= total
        lines = [f"The study already has {total} runs or more. For further ones, raise --runs."]
        lines = lines if is_full else ["No settings are left to simulate."]
    return study, Reply("\n".join(lines), {"added": len(new)})
