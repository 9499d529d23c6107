"""The commands for a live plant, on which a person runs each experiment."""

import math
from argparse import Namespace
from dataclasses import asdict

from botorch_vabo.cli import _show, _store, _values
from botorch_vabo.cli._reply import Exit, Refusal, Reply, table
from botorch_vabo.cli._study_file import StudyFile
from botorch_vabo.report import _history, _tables
from botorch_vabo.study._study import Study
from botorch_vabo.study._trial import Trial


def status(args: Namespace) -> Reply:
    file, study = _open(args)
    text = _show.status_text(study, file.units)
    return Reply(text, _show.status_data(study), _show.exit_code(study))


def observe(args: Namespace) -> Reply:
    file, study = _open(args)
    outcomes = _history.outcomes(study)
    values = _values.parse(study, args.values, [*study.parameters, *study.contexts, *outcomes])
    study, trial = _store.change(
        file,
        lambda study: study.add_observation(
            _values.only(values, study.parameters),
            _values.only(values, outcomes),
            context=_values.only(values, study.contexts),
            noise=_values.noise(study, args.noise),
            failed=args.failed,
        ),
    )
    return _recorded(file, study, trial)


def ask(args: Namespace) -> Reply:
    file, study = _open(args)
    _require_data(file, study)
    if _history.overrun(study):
        raise Refusal(_show.ending(study)[0], Exit.OVERRUN)
    if study.pending and (study.stop_reason or not args.more):
        # Asking again is mostly a way to see the settings again, and must not use up a trial.
        way_out = "" if study.stop_reason else " To run another beside them, add --more."
        lines = ["These trials are still pending:", *_show.pending(study, file.units)]
        lines.append(f"Record each with `vabo tell` or `vabo cancel`.{way_out}")
        raise Refusal("\n".join(lines), Exit.PENDING)
    context = _values.conditions(study, args.values) if not study.finished else None
    current = None
    if args.current:
        given = _values.parse(study, args.current, study.parameters)
        current = {**study._record.accounts.last_applied, **given}
    trials = study.ask_batch(args.batch, context, current=current)
    readings = _values.usage(_history.outcomes(study))
    blocks = [
        f"{_show.proposal(study, trial, file.units)}\n\n"
        f"Record its result with: vabo tell {file.path} {trial.index} {readings}"
        for trial in trials
    ]
    if len(trials) < args.batch:
        blocks.append(f"The horizon had room for only {len(trials)} of {args.batch} trials.")
    return Reply("\n\n".join(blocks), {"trials": [asdict(trial) for trial in trials]})


def tell(args: Namespace) -> Reply:
    file, study = _open(args)
    outcomes = _history.outcomes(study)
    values = _values.parse(study, args.values, [*outcomes, *study.contexts])
    readings, context = _values.only(values, outcomes), _values.only(values, study.contexts)
    noise = _values.noise(study, args.noise)
    if args.failed:
        trial = study.fail(args.trial, readings, reason=args.reason, context=context, noise=noise)
    elif args.reason:
        raise ValueError("--reason says why a trial failed, so it needs --failed.")
    elif missing := [name for name in outcomes if name not in readings]:
        raise ValueError(
            f"Give every reading: {_values.usage(missing)} If there is none, add --failed."
        )
    else:
        trial = study.tell(args.trial, readings, context=context, noise=noise)
    return _recorded(file, study, trial)


def cancel(args: Namespace) -> Reply:
    file, study = _open(args)
    return _recorded(file, study, study.cancel(args.trial))


def correct(args: Namespace) -> Reply:
    file, study = _open(args)
    target = args.trial
    if args.observation:
        if not 0 <= target < len(known := study.observations):
            raise ValueError(f"Unknown observation {target}: the study has {len(known)}.")
        target = known[target]
    outcomes = _history.outcomes(study)
    values = _values.parse(study, args.values, [*study.parameters, *study.contexts, *outcomes])
    trial = study.correct(
        target,
        _values.only(values, outcomes),
        parameters=_values.only(values, study.parameters) or None,
        context=_values.only(values, study.contexts),
        noise=_values.noise(study, args.noise),
        reason=args.reason,
    )
    return _recorded(file, study, trial)


def extend(args: Namespace) -> Reply:
    file = _store.read(args.study)
    if not file.storage.exists():
        raise ValueError(f"The study has not started, so editing {file.path} is enough.")
    study = _store.stored(file)
    if file.definition is None:
        horizon, delta = args.horizon, args.delta
        pairs = _values.split(args.budget, _history.limits(study))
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
        budgets = {name: limit.budget for name, limit in _history.limits(wanted).items()}
        if (horizon, delta, set(wanted.limits)) == (study.horizon, study.delta, set(study.limits)):
            raise ValueError(f"First raise `horizon`, `delta` or a `budget` in {file.path}.")
    study.extend(horizon=horizon, budgets=budgets, delta=delta, reason=args.reason)
    text = f"Extended {_tables.amendments(study)[-1][2]}.\n\n{_show.status_text(study, file.units)}"
    return Reply(text, _show.status_data(study), _show.exit_code(study))


def recommend(args: Namespace) -> Reply:
    file, study = _open(args)
    _require_data(file, study)
    pick = study.recommend(_values.conditions(study, args.values))
    blocks = [
        table(_tables.settings(pick, file.units)),
        table(_tables.expectations(study, pick, None, file.units)),
        f"Probability of meeting every limit: {_history.percent(pick.probability_feasible)}",
    ]
    return Reply("Recommended\n" + "\n\n".join(blocks), {"recommendation": asdict(pick)})


def _open(args: Namespace) -> tuple[StudyFile, Study]:
    file = _store.read(args.study)
    return file, _store.view(file)


def _budget(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"The budget of {name} must be a number or inf, got {text!r}.") from None


def _require_data(file: StudyFile, study: Study) -> None:
    if _history.history(study):
        return
    known = file.safe_points[0] if file.safe_points else {}
    settings = [f"{k}={_history.text_of(known.get(k, '...'), 12)}" for k in _history.tuned(study)]
    readings = _values.usage([*study.contexts, *_history.outcomes(study)])
    raise Refusal(
        "The study needs a measurement at settings known to be safe. Record one with\n"
        f"  vabo observe {file.path} {' '.join(settings)} {readings}\n"
        "or read earlier data with `vabo import`.",
        Exit.NO_SAFE_POINT,
    )


def _recorded(file: StudyFile, study: Study, trial: Trial) -> Reply:
    limits, units = _history.limits(study), file.units
    feasible = _history.feasible(limits, trial)
    costs = {} if trial.earlier else _history.charges(study).get(trial.index, {})
    readings = f" {_show.inline(trial.outcomes, units)}" if trial.outcomes else ""
    lines = [f"Recorded {_history.name_of(trial)} ({_tables.verdict(trial, feasible)}).{readings}"]
    for name, limit in limits.items():
        cost = costs.get(name, 0.0)
        if name in trial.outcomes and (size := limit.violation(trial.outcomes[name])) > 0:
            price = "Earlier data costs nothing" if trial.earlier else f"That costs {cost:.6g}"
            by = _history.quantity(name, size, units)
            lines.append(f"{name} broke its limit by {by}. {price}.")
        elif cost > 0:
            lines.append(
                f"{name} was not read, so it is charged {cost:.6g}. "
                "If a reading turns up, add it with `vabo correct`."
            )
    if not trial.earlier:
        bounded = any(math.isfinite(limit.budget) for limit in limits.values())
        lines += [*(_show.budgets(study) if bounded else []), _tables.tally(study)]
    data = {"trial": asdict(trial), "feasible": feasible, "costs": costs}
    return Reply(
        "\n".join([*lines, *_show.ending(study)]),
        {**data, **_show.status_data(study)},
        _show.exit_code(study),
    )
