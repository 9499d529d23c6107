"""`vabo extend` and `vabo revise`: adopt new terms, and keep the data and the ledger."""

from argparse import Namespace
from typing import Any

from botorch_vabo._system import quoted
from botorch_vabo.cli import _show, _store, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.cli.study_file import StudyFile
from botorch_vabo.report import facts, tables
from botorch_vabo.storage import terms_of
from botorch_vabo.study import Study, record_of, revise_to


def extend(args: Namespace) -> Reply:
    file = _store.read(args.study)
    study = _started(file)
    if file.definition is None:
        terms = _from_options(args, study)
    elif args.horizon is not None or args.delta is not None or args.budget or args.home:
        raise ValueError(
            f"Raise the value in {file.path}, so that the file stays true. Then repeat this "
            "command without --horizon, --delta, --budget and --home."
        )
    else:
        terms = _from_file(file, study)
    study.extend(**terms, reason=args.reason)
    text = f"Extended {tables.amendments(study)[-1][2]}.\n\n{_show.status_text(study, file.units)}"
    return Reply(text, _show.status_data(study), _show.exit_code(study))


def revise(args: Namespace) -> Reply:
    file = _store.read(args.study)
    if file.definition is None:
        raise ValueError(
            f"A revision is read from a study file. Write one with `vabo init`, and give it "
            f'storage = "{file.path}".'
        )
    study, wanted = _started(file), _store.blank(file)
    if not (changed := _store.mismatches(file, study)):
        raise ValueError(f"The study already has these terms. First edit {file.path}.")
    if ("seed",) in changed:
        raise ValueError(f"The `seed` cannot be revised. Set it back to {study.seed}.")
    added = _store.new_inputs(file, study)
    so_far = _values.parse(wanted, args.values, added)
    if missing := [name for name in added if name not in so_far]:
        raise ValueError(
            f"The experiments so far need a value for what is new. Give the one that each has had "
            f"until now: vabo revise {quoted(file.path)} {_values.usage(missing)}"
        )
    try:
        revise_to(study, record_of(wanted).problem, so_far, args.reason)
    except ValueError as error:
        if still_open := record_of(study).accounts.open:
            error.add_note(_store.about_pending(file, still_open[0].index))
        raise
    amendment = study.amendments[-1]
    lines = ["Revised:", *(f"  {change}" for change in tables.changes(amendment))]
    if any(key[0] == "limits" and key[-1] != "budget" for key in changed):
        lines.append("The trials so far stay charged under the limits that they ran under.")
    data = {"changes": {k: {"old": amendment.old[k], "new": v} for k, v in amendment.new.items()}}
    text = "\n".join([*lines, "", _show.status_text(study, file.units)])
    return Reply(text, {**data, **_show.status_data(study)}, _show.exit_code(study))


def _started(file: StudyFile) -> Study:
    if not file.storage.exists():
        raise ValueError(f"The study has not started, so editing {file.path} is enough.")
    return _store.stored(file)


def _from_options(args: Namespace, study: Study) -> dict[str, Any]:
    pairs = _values.split(args.budget, facts.limits(study))
    return {
        "horizon": args.horizon,
        "delta": args.delta,
        "budgets": {name: _budget(name, text) for name, text in pairs.items()},
        "home": _values.parse(study, args.home, study.parameters) or None,
    }


def _from_file(file: StudyFile, study: Study) -> dict[str, Any]:
    _store.require_match(file, study, extending=True)
    wanted, stored = (terms_of(record_of(each).problem) for each in (_store.blank(file), study))
    if wanted == stored:
        raise ValueError(
            f"First raise `horizon`, `delta` or a `budget` in {file.path}, or change its [home]."
        )
    return wanted


def _budget(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"The budget of {name} must be a number or inf, got {text!r}.") from None
