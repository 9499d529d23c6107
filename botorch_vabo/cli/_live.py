"""What the commands for a live plant share."""

import math
from argparse import Namespace
from dataclasses import asdict

from botorch_vabo.cli import _show, _store, _values
from botorch_vabo.cli._reply import Exit, Refusal, Reply
from botorch_vabo.cli._study_file import StudyFile
from botorch_vabo.problem import Trial, at_part, met_limits, name_of, text_of, unread_parts
from botorch_vabo.report import facts, tables
from botorch_vabo.study import Study


def open_study(args: Namespace) -> tuple[StudyFile, Study]:
    file = _store.read(args.study)
    return file, _store.view(file)


def require_data(file: StudyFile, study: Study) -> None:
    if facts.history(study):
        return
    known = file.safe_points[0] if file.safe_points else study.home or {}
    settings = [f"{k}={text_of(known.get(k, '...'), 12)}" for k in facts.tuned(study)]
    readings = _values.usage([*study.contexts, *facts.readings(study)])
    raise Refusal(
        "The study needs a measurement at settings known to be safe. Record one with\n"
        f"  vabo observe {file.path} {' '.join(settings)} {readings}\n"
        "or read earlier data with `vabo import`.",
        Exit.NO_SAFE_POINT,
    )


def recorded(file: StudyFile, study: Study, trial: Trial) -> Reply:
    limits, units = facts.limits(study), file.units
    feasible = met_limits(limits, trial)
    costs = {} if trial.earlier else facts.charges(study).get(trial.index, {})
    readings = f" {_show.inline(trial.outcomes, units)}" if trial.outcomes else ""
    lines = [f"Recorded {name_of(trial)} ({tables.verdict(trial, feasible)}).{readings}"]
    for name, limit in limits.items():
        cost, unread = costs.get(name, 0.0), ", ".join(unread_parts(limit, trial.outcomes))
        if name in trial.outcomes and (size := limit.violation(trial.outcomes[name])) > 0:
            price = "Earlier data costs nothing" if trial.earlier else f"That costs {cost:.6g}"
            by = facts.quantity(name, size, units) + at_part(limit, trial)
            by += f", and may have by more at {unread} (not read)" if unread else ""
            lines.append(f"{name} broke its limit by {by}. {price}.")
        elif cost > 0:
            where = f" at {unread}" if limit.worst_of else ""
            lines.append(
                f"{name} was not read{where}, so it is charged {cost:.6g}. "
                "If a reading turns up, add it with `vabo correct`."
            )
    if not trial.earlier:
        bounded = any(math.isfinite(limit.budget) for limit in limits.values())
        lines += [*(_show.budgets(study) if bounded else []), tables.tally(study)]
    data = {"trial": asdict(trial), "feasible": feasible, "costs": costs}
    return Reply(
        "\n".join([*lines, *_show.ending(study)]),
        {**data, **_show.status_data(study)},
        _show.exit_code(study),
    )
