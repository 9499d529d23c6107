"""`vabo revise`: adopt the changes in the study file, and keep the data and the ledger."""

from argparse import Namespace

from botorch_vabo._system import quoted
from botorch_vabo.cli import _show, _store, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.report import tables
from botorch_vabo.study import record_of, revise_to


def main(args: Namespace) -> Reply:
    file = _store.read(args.study)
    if file.definition is None:
        raise ValueError(
            f"A revision is read from a study file. Write one with `vabo init`, and give it "
            f'storage = "{file.path}".'
        )
    if not file.storage.exists():
        raise ValueError(f"The study has not started, so editing {file.path} is enough.")
    study, wanted = _store.stored(file), _store.blank(file)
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
    return Reply(
        "\n".join([*lines, "", _show.status_text(study, file.units)]),
        {**data, **_show.status_data(study)},
        _show.exit_code(study),
    )
