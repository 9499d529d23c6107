"""`vabo extend`: adopt a raised horizon, budget or delta."""

from argparse import Namespace

from botorch_vabo.cli import _show, _store, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.report import facts, tables


def main(args: Namespace) -> Reply:
    file = _store.read(args.study)
    if not file.storage.exists():
        raise ValueError(f"The study has not started, so editing {file.path} is enough.")
    study = _store.stored(file)
    if file.definition is None:
        horizon, delta = args.horizon, args.delta
        pairs = _values.split(args.budget, facts.limits(study))
        budgets = {name: _budget(name, text) for name, text in pairs.items()}
    elif args.horizon is not None or args.delta is not None or args.budget:
        raise ValueError(
            f"Raise the value in {file.path}, so that the file stays true. Then repeat this "
            "command without --horizon, --delta and --budget."
        )
    else:
        _store.require_match(file, study, extending=True)
        wanted = _store.blank(file)
        horizon, delta = wanted.horizon, wanted.delta
        budgets = {name: limit.budget for name, limit in facts.limits(wanted).items()}
        if (horizon, delta, set(wanted.limits)) == (study.horizon, study.delta, set(study.limits)):
            raise ValueError(f"First raise `horizon`, `delta` or a `budget` in {file.path}.")
    study.extend(horizon=horizon, budgets=budgets, delta=delta, reason=args.reason)
    text = f"Extended {tables.amendments(study)[-1][2]}.\n\n{_show.status_text(study, file.units)}"
    return Reply(text, _show.status_data(study), _show.exit_code(study))


def _budget(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"The budget of {name} must be a number or inf, got {text!r}.") from None
