"""The commands that show a study: `status`, `standing`, `recommend`, `export` and `report`."""

from argparse import Namespace
from dataclasses import asdict, replace

from botorch_vabo._system import quoted
from botorch_vabo.cli import _leaving, _show, _store, _twin, _values
from botorch_vabo.cli._reply import Reply, check_output, table
from botorch_vabo.cli.study_file import StudyFile
from botorch_vabo.logs import MARKS, as_csv, as_xlsx, experiments, is_ours_or_new
from botorch_vabo.report import facts, tables, write_report
from botorch_vabo.report.advice import where_it_stands
from botorch_vabo.storage import Record
from botorch_vabo.study import Study, record_of


def status(args: Namespace) -> Reply:
    file, study = _store.opened(args.study)
    twin = _twin.described(file, study)
    blocks = [_show.status_text(study, file.units), twin.text, *_doubts_about_best(file, study)]
    blocks.append(where_it_stands(study, file.units) if facts.history(study) else "")
    if not file.storage.exists():
        blocks.append(f"Nothing is stored at {file.storage}, so this is a new study.")
    text = "\n\n".join(filter(None, blocks))
    reply = Reply(text, {**_show.status_data(study), **twin.data}, _show.exit_code(study))
    if study.finished and not facts.overrun(study):  # the recommendation is slow to work out
        command = f"vabo recommend {quoted(file.path)} {_values.usage(study.contexts)}".rstrip()
        return replace(reply, text=f"{text}\n\nTo see where to leave the plant: {command}")
    return _leaving.advised(reply, file, study) if study.finished else reply


def standing(args: Namespace) -> Reply:
    file, study = _store.opened(args.study)
    if args.values and args.unknown:
        raise ValueError("Give either the settings or --unknown.")
    settings = _values.current(study, args.values)

    def state(study: Study) -> None:
        study.standing = settings

    if args.values or args.unknown:
        study, _ = _store.change(file, state)
    return Reply(where_it_stands(study, file.units), _show.status_data(study))


def recommend(args: Namespace) -> Reply:
    file, study = _store.opened(args.study)
    _store.require_data(file, study)
    pick = study.recommend(_values.conditions(study, args.values), rounded=True)
    blocks = [
        table(tables.settings(pick, file.units)),
        table(tables.expectations(study, pick, None, file.units)),
        f"Probability of meeting every limit: {facts.percent(pick.probability_feasible)}",
        *_doubts_about_best(file, study),
    ]
    if not facts.has_front(study):
        return Reply("Recommended\n" + "\n\n".join(blocks), {"recommendation": asdict(pick)})
    pareto = study.pareto
    blocks.append("The front to choose from\n" + table(tables.front(study, pareto, file.units)))
    data = {"recommendation": asdict(pick), "pareto": [asdict(trial) for trial in pareto]}
    return Reply("Recommended as a compromise\n" + "\n\n".join(blocks), data)


def export(args: Namespace) -> Reply:
    if args.output is not None:
        check_output(args.output, may_be_xlsx=is_ours_or_new(args.output))
    _, study = _store.opened(args.study)
    header, *rows = experiments(record_of(study))
    text = as_csv([header, *rows], MARKS[args.decimal])
    if args.output is None:
        records = [dict(zip(header, row, strict=True)) for row in rows]
        return Reply(text.replace("\r\n", "\n").removesuffix("\n"), {"experiments": records})
    if args.output.suffix.lower() == ".xlsx":
        args.output.write_bytes(as_xlsx([header, *rows]))
    else:  # without the byte-order mark, Excel takes UTF-8 for the local code page
        args.output.write_bytes(text.encode("utf-8-sig", errors="replace"))
    return Reply(f"Wrote {len(rows)} rows to {args.output}.", {"path": args.output})


def report(args: Namespace) -> Reply:
    file = _store.read(args.study)
    path = args.output or file.path.with_suffix(".html")
    check_output(path)
    study = _store.view(file)
    context = _values.conditions_if_given(study, args.values)
    write_report(study, path, units=file.units, context=context, title=file.title)
    return Reply(f"Wrote {path}.", {"path": path})


def _doubts_about_best(file: StudyFile, study: Study) -> list[str]:
    """A mistyped objective tends to be the best, so it is questioned wherever that is shown."""
    record = record_of(study)
    doubts = _show.surprising(file, Record(record.problem, record.seed), record, facts.front(study))
    return [doubts.text] if doubts.text else []
