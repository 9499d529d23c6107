"""A study's tables, as rows of plain text under a header. The report and the command show them."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from botorch_vabo.problem import (
    Calibration,
    Forecast,
    Trial,
    TrialStatus,
    is_unplanned,
    meets,
    met_limits,
    name_of,
    text_of,
    unread_parts,
)
from botorch_vabo.report import facts
from botorch_vabo.report.facts import Units, label, quantity
from botorch_vabo.storage import Amendment
from botorch_vabo.study import Study, record_of

Rows = list[list[str]]
# Settings are applied as they are shown, so they must not be rounded to other, unchecked ones.
SETTING_DIGITS = 12


def tally(study: Study) -> str:
    counts = Counter(trial.status for trial in record_of(study).trials)
    done = counts[TrialStatus.COMPLETED] + counts[TrialStatus.FAILED]
    others = (TrialStatus.FAILED, TrialStatus.PENDING, TrialStatus.CANCELLED)
    details = ", ".join(f"{counts[status]} {status}" for status in others if counts[status])
    earlier = sum(not trial.withdrawn for trial in record_of(study).observations)
    return (
        f"{done} of {study.horizon} trials done{f' ({details})' if details else ''}, "
        f"{earlier} earlier observation{'' if earlier == 1 else 's'}."
    )


def settings(point: Forecast | Trial, units: Units) -> Rows:
    conditions = point.context.items()
    return [
        ["parameter", "setting"],
        *([k, quantity(k, v, units, SETTING_DIGITS)] for k, v in point.parameters.items()),
        *([f"{k} (context)", quantity(k, v, units, SETTING_DIGITS)] for k, v in conditions),
    ]


def expectations(study: Study, point: Forecast | Trial, run: Trial | None, units: Units) -> Rows:
    limits = facts.limits(study)
    rows = [["outcome", *(["measured"] if run else []), "predicted", "95 % interval", "limit"]]
    for name, span in point.predictions.items():
        rules = [facts.rule_of(limits[name], units)] if name in limits else []
        rules += [f"part of {k}" for k, limit in limits.items() if name in (limit.worst_of or ())]
        guess = [
            quantity(name, span.median, units),
            f"{text_of(span.lower)} to {text_of(span.upper)}",
        ]
        rows.append(
            [
                name,
                *([quantity(name, run.outcomes[name], units)] if run else []),
                *(guess if rules or varied(study, name) else ["not known yet", ""]),
                "; ".join(rules),
            ]
        )
    return rows


def varied(study: Study, name: str) -> bool:
    """Until two readings of an outcome without a limit differ, the model has no scale for it."""
    return len({t.outcomes[name] for t in record_of(study).history if name in t.outcomes}) > 1


def front(study: Study, trials: Sequence[Trial], units: Units) -> Rows:
    """The objectives and the settings of each point on a front."""
    objectives, inputs = study.objectives, [*facts.tuned(study), *study.contexts]
    rows = [["experiment", *(label(name, units) for name in [*objectives, *inputs])]]
    for trial in trials:
        values = {**trial.parameters, **trial.context}
        rows.append(
            [
                name_of(trial),
                *(text_of(trial.outcomes[name]) for name in objectives),
                *(text_of(values[name], SETTING_DIGITS) for name in inputs),
            ]
        )
    return rows


def violations(study: Study, units: Units) -> Rows:
    rows, trials = [["outcome", "limit", "trials that broke it", "largest violation"]], study.trials
    in_force = facts.limits_in_force(study)
    for name, limit in facts.limits(study).items():
        then = {index: limits[name] for index, limits in in_force.items() if name in limits}
        known = [
            t
            for t in trials
            if t.index in then
            and name in t.outcomes
            and meets(then[t.index], t.outcomes) is not None
        ]
        sizes = [then[t.index].violation(t.outcomes[name]) for t in known]
        failed = (t for t in trials if t.status == TrialStatus.FAILED and t.index in then)
        unread = sum(
            meets(then[t.index], t.outcomes) is None and name not in t.held for t in failed
        )
        moved = {facts.rule_of(each, units) for each in then.values()} - {
            facts.rule_of(limit, units)
        }
        prefix = "at least " * any(unread_parts(limit, trial.outcomes) for trial in known)
        count = f"{sum(size > 0 for size in sizes)} of {len(sizes)}"
        rows.append(
            [
                name,
                facts.rule_of(limit, units)
                + (f" (earlier {'; '.join(sorted(moved))})" if moved else ""),
                count + (f", and {unread} failed without a reading" if unread else ""),
                prefix + quantity(name, max(sizes), units, 4) if any(sizes) else "none",
            ]
        )
    return rows


def budgets(study: Study) -> Rows:
    spent, left, held = study.spent, study.remaining, study.reserved
    rows = [["limit on", "budget", "spent", "remaining", "held by pending trials"]]
    for name, limit in facts.limits(study).items():
        amounts = [limit.budget, spent[name], left[name], held[name]]
        cells = [
            "unlimited" if amount == math.inf else text_of(float(amount)) for amount in amounts
        ]
        cells[2] += " (OVERRUN)" if left[name] < 0 else ""
        rows.append([name, *cells])
    return rows if study.pending else [row[:-1] for row in rows]


def coverage(calibration: Calibration) -> Rows:
    return [
        ["outcome", "below the 95 % interval", "inside", "above"],
        *([k, str(c.below), str(c.inside), str(c.above)] for k, c in calibration.outcomes.items()),
    ]


def verdict(trial: Trial, feasible: bool | None) -> str:
    if trial.status == TrialStatus.COMPLETED:
        return {True: "feasible", False: "violation", None: "a limit was not read"}[feasible]
    if trial.vetoed:
        return "vetoed"
    if trial.turned_back and trial.tripped:
        return f"turned back{', violation' if feasible is False else ''}"
    if trial.withdrawn and trial.epsilon is None:
        return "withdrawn"
    if trial.trip is not None or not (trial.partial or trial.lost):
        state = "plant down" if trial.trip is False else trial.status.value
    else:
        state = "in part" if trial.partial else "sample lost"
    return f"{state}{', violation' if feasible is False else ''}"


def deviations(study: Study, trial: Trial, units: Units) -> str:
    """Sentences on whatever did not go as planned in a trial."""
    asked = {k: v for k, v in (trial.proposed or {}).items() if v != trial.parameters[k]}
    moves = ", ".join(
        f"{name} = {quantity(name, trial.parameters[name], units, SETTING_DIGITS)} in place of "
        + text_of(value, SETTING_DIGITS)
        for name, value in asked.items()
    )
    awaited = facts.awaited(study, trial) if trial.partial else []
    later = ", ".join(f"{name} {cost:.3g}" for name, cost in trial.afterwards.items())
    said = {
        "Unplanned.": is_unplanned(trial),
        f"Applied {moves}.": moves,
        f"Held fixed: {', '.join(trial.fixed)}.": trial.fixed,
        f"Watched and held: {', '.join(trial.held)}.": trial.held,
        f"Cost afterwards: {later}.": later,
        f"Still to come: {', '.join(awaited)}.": awaited,
        "It counts as a trip.": trial.tripped and (trial.lost or not facts.awaited(study, trial)),
    }
    return " ".join(sentence for sentence, holds in said.items() if holds)


def amended(study: Study, trial: Trial, units: Units) -> str:
    """Sentences that mark an experiment as corrected or withdrawn."""
    entries = record_of(study).amended.get((trial.earlier, trial.index), [])
    said = ["Corrected."] * any(entry.kind == "correction" for entry in entries)
    for entry in entries:
        if entry.kind == "withdrawal":
            read = (f"{k} = {quantity(k, v, units)}" for k, v in entry.old.outcomes.items())
            said.append(f"Withdrawn: {', '.join(read) or 'a failure'}.")
    return " ".join(said)


def experiments(study: Study, units: Units, only: Sequence[Trial] | None = None) -> Rows:
    names = [*study.parameters, *study.contexts, *facts.outcomes(study)]
    limits = facts.limits(study)
    rows = [["experiment", "result", *(label(name, units) for name in names), "risk", "remarks"]]
    for trial in facts.in_order(study) if only is None else only:
        values = {**trial.parameters, **trial.context, **trial.outcomes}
        remarks = [deviations(study, trial, units), trial.failure, trial.note]
        rows.append(
            [
                name_of(trial).replace(" ", "\N{NO-BREAK SPACE}"),
                verdict(trial, met_limits(limits, trial)),
                *(text_of(values.get(name, "")) for name in names),
                "" if trial.risk is None else facts.percent(trial.risk),
                " ".join(filter(None, [*remarks, amended(study, trial, units)])),
            ]
        )
    return rows


def amendments(study: Study) -> Rows:
    rows = [["time (UTC)", "what", "change", "reason"]]
    for entry in study.amendments:
        what = entry.kind + (f" of {name_of(entry.new)}" if isinstance(entry.new, Trial) else "")
        rows.append([f"{entry.time:%Y-%m-%d %H:%M}", what, "; ".join(changes(entry)), entry.reason])
    return rows


def changes(entry: Amendment) -> list[str]:
    if entry.kind in ("plant", "twin"):
        return [f"{key} changed" for key in entry.new]
    old, new = (
        state if entry.kind in ("revision", "clearing") else _flat(state)
        for state in (entry.old, entry.new)
    )
    return [
        _change(name, old.get(name), new.get(name))
        for name in {**new, **old}
        if old.get(name) != new.get(name)
    ]


def term_text(value: Any) -> str:
    if value is None:
        return "not set"
    return str(list(value)) if isinstance(value, tuple) else text_of(value, 15)


def _change(name: str, old: Any, new: Any) -> str:
    table, _, key = name.partition(".")
    if table == "constraints":
        return f"rule {key} {'added' if new else 'dropped'}"
    if table == "so_far":
        return f"{key} was {term_text(new)} so far"
    return f"{name}: {' to '.join('none' if v is None else term_text(v) for v in (old, new))}"


def _flat(state: Trial | Mapping[str, Any]) -> dict[str, Any]:
    if isinstance(state, Trial):
        noise = {f"noise of {name}": value for name, value in state.noise.items()}
        gaps = {f"{name} held": True for name in state.held} | {
            f"{name} lost": True for name in state.lost
        }
        return {
            **state.parameters,
            **state.context,
            **state.outcomes,
            **noise,
            **gaps,
            "veto": state.vetoed,
            "tripped": state.tripped,
        }
    amounts = {f"budget of {name}": value for name, value in state["budgets"].items()}
    home = {f"home {name}": value for name, value in state.get("home", {}).items()}
    return {"horizon": state["horizon"], "delta": state["delta"], **amounts, **home}
