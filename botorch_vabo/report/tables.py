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
        interval = f"{text_of(span.lower)} to {text_of(span.upper)}"
        guess = [quantity(name, span.median, units), interval]
        if not (rules or _varied(study, name)):
            guess = ["not known yet", ""]
        measured = [quantity(name, run.outcomes[name], units)] if run else []
        rows.append([name, *measured, *guess, "; ".join(rules)])
    return rows


def _varied(study: Study, name: str) -> bool:
    """Until two readings of an outcome without a limit differ, the model has no scale for it."""
    return len({t.outcomes[name] for t in record_of(study).history if name in t.outcomes}) > 1


def front(study: Study, trials: Sequence[Trial], units: Units) -> Rows:
    """The objectives and the settings of each point on a front."""
    objectives, inputs = study.objectives, [*facts.tuned(study), *study.contexts]
    rows = [["experiment", *(label(name, units) for name in [*objectives, *inputs])]]
    for trial in trials:
        values = {**trial.parameters, **trial.context}
        readings = [text_of(trial.outcomes[name]) for name in objectives]
        applied = [text_of(values[name], SETTING_DIGITS) for name in inputs]
        rows.append([name_of(trial), *readings, *applied])
    return rows


def violations(study: Study, units: Units) -> Rows:
    """Each trial is judged by the limit that it ran under, even if that was revised since."""
    record = record_of(study)
    in_force = [(t, record.problem.in_force(t.index).limit_by_name) for t in record.trials]
    rows = [["outcome", "limit", "trials that broke it", "largest violation"]]
    for name, limit in record.problem.limit_by_name.items():
        sizes, failed, prefix, rules = [], 0, "", set()
        for trial, then in ((t, limits[name]) for t, limits in in_force if name in limits):
            rules.add(facts.rule_of(then, units))
            if meets(then, trial.outcomes) is None:
                failed += trial.status == TrialStatus.FAILED and name not in trial.held
            elif name in trial.outcomes:
                sizes.append(then.violation(trial.outcomes[name]))
                prefix = "at least " if unread_parts(limit, trial.outcomes) else prefix
        rule = facts.rule_of(limit, units)
        if moved := rules - {rule}:
            rule += f" (earlier {'; '.join(sorted(moved))})"
        count = f"{sum(size > 0 for size in sizes)} of {len(sizes)}"
        count += f", and {failed} failed without a reading" if failed else ""
        largest = prefix + quantity(name, max(sizes), units, 4) if any(sizes) else "none"
        rows.append([name, rule, count, largest])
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


def verdict(study: Study, trial: Trial) -> str:
    feasible = met_limits(facts.limits(study), trial)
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


def _amended(study: Study, trial: Trial, units: Units) -> str:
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
    rows = [["experiment", "result", *(label(name, units) for name in names), "risk", "remarks"]]
    for trial in facts.in_order(study) if only is None else only:
        values = {**trial.parameters, **trial.context, **trial.outcomes}
        remarks = [deviations(study, trial, units), trial.failure, trial.note]
        rows.append(
            [
                name_of(trial).replace(" ", "\N{NO-BREAK SPACE}"),
                verdict(study, trial),
                *(text_of(values.get(name, "")) for name in names),
                "" if trial.risk is None else facts.percent(trial.risk),
                " ".join(filter(None, [*remarks, _amended(study, trial, units)])),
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
        held = {f"{name} held": True for name in state.held}
        lost = {f"{name} lost": True for name in state.lost}
        flags = {"veto": state.vetoed, "tripped": state.tripped}
        return {**state.parameters, **state.context, **state.outcomes} | noise | held | lost | flags
    amounts = {f"budget of {name}": value for name, value in state["budgets"].items()}
    home = {f"home {name}": value for name, value in state.get("home", {}).items()}
    return {"horizon": state["horizon"], "delta": state["delta"], **amounts, **home}
