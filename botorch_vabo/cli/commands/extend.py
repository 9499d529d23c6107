"""`vabo extend`: adopt a raised horizon, budget or delta, or a home."""

from argparse import Namespace
from typing import Any

from botorch_vabo.cli import _show, _store, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.cli.study_file import StudyFile
from botorch_vabo.report import facts, tables
from botorch_vabo.storage import terms_of
from botorch_vabo.study import Study, record_of


def main(args: Namespace) -> Reply:
    file = _store.read(args.study)
    if not file.storage.exists():
        raise ValueError(f"The study has not started, so editing {file.path} is enough.")
    study = _store.stored(file)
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
