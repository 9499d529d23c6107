"""How a study stands: its budgets, its history, what it has gained and where to stop."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from botorch_vabo.problem import Trial, Value, has_run, is_open, met_limits, name_of
from botorch_vabo.report import advice, facts, sentences, tables
from botorch_vabo.report.result import Result
from botorch_vabo.report.twin import twin_sentences
from botorch_vabo.study import safe_points_to_measure
from botorch_vabo.web import _stamps
from botorch_vabo.web._source import Snapshot

LATEST = 8  # rows of the history, until all are asked for


@dataclass(frozen=True, kw_only=True)
class Budget:
    """The shares are in percent of a bar, which an unlimited budget does not have."""

    name: str
    unit: str
    total: float
    spent: float
    reserved: float
    left: float
    shares: tuple[float, float] | None


@dataclass(frozen=True)
class Row:
    trial: Trial
    key: str
    cells: list[str]
    broke: bool
    correctable: bool


def budgets(now: Snapshot) -> list[Budget]:
    accounts, found = now.record.accounts, []
    for name, limit in now.record.problem.limit_by_name.items():
        spent, reserved = accounts.spent[name], accounts.reserved[name]
        bounded = math.isfinite(limit.budget)
        whole = max(limit.budget, spent + reserved) or 1.0
        found.append(
            Budget(
                name=name,
                unit=facts.cost_unit(limit, now.units),
                total=limit.budget,
                spent=spent,
                reserved=reserved,
                left=accounts.remaining[name],
                shares=(100 * spent / whole, 100 * reserved / whole) if bounded else None,
            )
        )
    return found


def history(now: Snapshot, *, whole: bool) -> tuple[list[str], list[Row]]:
    """The header, and the rows with the latest first."""
    listed, limits = facts.in_order(now.study)[::-1], now.record.problem.limit_by_name
    listed = listed if whole else listed[:LATEST]
    # A note was advice for when the trial was handed out, and would fill the screen here.
    brief = [replace(t, note="Home." if t.home else "A fallback." * t.fallback) for t in listed]
    header, *rows = tables.experiments(now.study, now.units, brief)
    return header, [
        Row(t, _stamps.key_of(t), cells, met_limits(limits, t) is False, not is_open(t))
        for t, cells in zip(listed, rows, strict=True)
    ]


def doubtful(now: Snapshot) -> list[tuple[str, str]]:
    """Each reading that may be mistyped, the latest first, with the key of its experiment."""
    found = sorted(now.record.unconfirmed_surprises, key=lambda s: s.trial.timestamp, reverse=True)
    return [(str(surprise), _stamps.key_of(surprise.trial)) for surprise in found]


def first_settings(now: Snapshot) -> Mapping[str, Value]:
    """Those that the study file vouches for, if it names any that may be measured."""
    with suppress(ValueError):
        return next(iter(safe_points_to_measure(now.record, now.safe_points)[0]), {})
    return {}


def gains(now: Snapshot) -> list[str]:
    """This and the two below fit the model, so the page shows the next trial without them."""
    if {*now.changed} - {"home"}:
        return ["Not shown until the study file is settled."]
    if now.study.best_reading is None:
        return [facts.why_no_best(now.study)]
    result = Result.of(now.study, now.record.conditions)
    return result.gains(now.units) if result else ["No settings are known to be feasible now."]


def front(now: Snapshot) -> tables.Rows:
    """The settings to choose from, if there are several objectives."""
    is_shown = facts.has_front(now.study) and not {*now.changed} - {"home"}
    return tables.front(now.study, now.study.pareto, now.units) if is_shown else []


def twin(now: Snapshot) -> tuple[Mapping[str, str], list[str]]:
    """The verdict on it for each outcome, and the report's account of it."""
    agreements = now.study.twin_agreement()
    verdicts = {name: agreement.verdict for name, agreement in agreements.items()}
    return verdicts, twin_sentences(now.study, agreements, now.units)


def where_to_leave(now: Snapshot, *, ended_well: bool = True) -> str:
    return advice.where_to_leave(
        now.study, now.units, ended_well=ended_well, changed=now.changed
    ).text


def already_recorded(now: Snapshot, about: str) -> str:
    """What has answered a form that is out of date, so that nobody enters it twice."""
    record = now.record
    unasked = [trial for trial in record.history if trial.epsilon is None]
    trial = unasked[-1] if about == _stamps.MEASUREMENT and unasked else _stamps.find(record, about)
    if trial is None or not has_run(trial):
        return ""
    values = sentences.inline({**trial.parameters, **trial.outcomes}, now.units)
    verdict = tables.verdict(now.study, trial)
    return (
        f"{name_of(trial).capitalize()} is already recorded ({verdict}): {values}. If that is the "
        "same measurement, do not enter it again. If it is wrong, use “Correct” in the history."
    )


def latest_subjects(now: Snapshot) -> list[str]:
    """What the forms were about that an open page may still show."""
    return [_stamps.MEASUREMENT, *map(_stamps.key_of, now.record.history[-LATEST:])]
