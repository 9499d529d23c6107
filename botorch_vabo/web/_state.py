"""How a study stands: its budgets, its history, its gain, its figures and where to stop."""

import math
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace

from botorch_vabo import report
from botorch_vabo.problem import Trial, Value, has_run, name_of
from botorch_vabo.report import advice, facts, sentences, tables
from botorch_vabo.report.result import Result
from botorch_vabo.report.svg import svg_of
from botorch_vabo.study import safe_points_to_measure
from botorch_vabo.web import _etags
from botorch_vabo.web._source import Snapshot

_LATEST = 8  # rows of the history, until all are asked for
_DRAWING = threading.Lock()  # Matplotlib's settings are shared by all threads
_FIGURES: dict[str, tuple[str, Callable]] = {
    "progress": ("Progress", report.plot_progress),
    "front": ("Front of the objectives", report.plot_front),
    "limits": ("Limits", report.plot_limits),
    "spend": ("Spend", report.plot_spend),
    "settings": ("Set-points", report.plot_settings),
    "admissible": ("Settings that are safe enough to try", report.plot_admissible),
    "calibration": ("How good the forecasts were", report.plot_calibration),
    "twin": ("The plant against its twin", report.plot_twin),
}


def budget_bar(budget: float, spent: float, reserved: float) -> tuple[float, float] | None:
    """The percent that is spent, and reserved. An unlimited budget has no bar."""
    whole = max(budget, spent + reserved) or 1.0
    return (100 * spent / whole, 100 * reserved / whole) if math.isfinite(budget) else None


def history(now: Snapshot, *, whole: bool) -> tuple[list[str], list[tuple[Trial, list[str]]]]:
    """The header, and each experiment with its cells, the latest first."""
    listed = facts.in_order(now.study)[::-1][: None if whole else _LATEST]
    # A note was advice for when the trial was handed out, and would fill the screen here.
    brief = [replace(t, note="Home." if t.home else "A fallback." * t.fallback) for t in listed]
    header, *rows = tables.experiments(now.study, now.units, brief)
    return header, list(zip(listed, rows, strict=True))


def doubtful(now: Snapshot) -> list[tuple[str, str]]:
    """Each reading that may be mistyped, the latest first, with the key of its experiment."""
    found = sorted(now.record.unconfirmed_surprises, key=lambda s: s.trial.timestamp, reverse=True)
    return [(str(surprise), _etags.key_of(surprise.trial)) for surprise in found]


def first_settings(now: Snapshot) -> Mapping[str, Value]:
    """Those that the study file vouches for, if it names any that may be measured."""
    with suppress(ValueError):
        return next(iter(safe_points_to_measure(now.record, now.safe_points)[0]), {})
    return {}


def gains(now: Snapshot) -> list[str]:
    """This and `front` fit the model, so the page shows the next trial without them."""
    if now.unsettled:
        return ["Not shown until the study file is settled."]
    if now.study.best_reading is None:
        return [facts.why_no_best(now.study)]
    result = Result.of(now.study, now.record.conditions)
    return result.gains(now.units) if result else ["No settings are known to be feasible now."]


def front(now: Snapshot) -> tables.Rows:
    """The settings to choose from, if there are several objectives."""
    is_shown = facts.has_front(now.study) and not now.unsettled
    return tables.front(now.study, now.study.pareto, now.units) if is_shown else []


def figures(now: Snapshot) -> dict[str, str]:
    """The titles of those that apply to this study, by name."""
    problem = now.record.problem
    applies = {"front": facts.has_front(now.study), "twin": bool(problem.simulations)}
    applies["limits"] = applies["spend"] = bool(problem.limits)
    return {name: title for name, (title, _) in _FIGURES.items() if applies.get(name, True)}


def draw(now: Snapshot, name: str) -> bytes:
    _, plot = _FIGURES[name]
    options = {"context": now.record.conditions or None} if name == "admissible" else {}
    with _DRAWING:
        return svg_of(plot(now.study, units=now.units, **options))


def where_to_leave(now: Snapshot, *, ended_well: bool = True) -> str:
    return advice.where_to_leave(
        now.study, now.units, ended_well=ended_well, changed=now.changed
    ).text


def already_recorded(now: Snapshot, about: str) -> str:
    """What has answered a form that is out of date, so that nobody enters it twice."""
    record = now.record
    unasked = [trial for trial in record.history if trial.epsilon is None]
    trial = unasked[-1] if about == _etags.MEASUREMENT and unasked else _etags.find(record, about)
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
    return [_etags.MEASUREMENT, *map(_etags.key_of, now.record.history[-_LATEST:])]
