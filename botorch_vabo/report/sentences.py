"""What the command and the operator's page both say of a trial."""

import math
from collections.abc import Callable, Mapping
from typing import Any

from botorch_vabo.problem import Trial, TrialStatus, name_of, text_of, unread_parts
from botorch_vabo.problem.checks import at_part
from botorch_vabo.report import facts, tables
from botorch_vabo.report.facts import Units
from botorch_vabo.study import Study, record_of


def inline(values: Mapping[str, Any], units: Units, digits: int = tables.SETTING_DIGITS) -> str:
    return ", ".join(f"{k} = {facts.quantity(k, v, units, digits)}" for k, v in values.items())


def heading(trial: Trial) -> str:
    kind = " (home)" if trial.home else " (a fallback to known safe settings)" * trial.fallback
    return f"Trial {trial.index}{kind}"


def allowance(trial: Trial, name: str, units: Units) -> str:
    size = trial.allowance[name]
    return "any amount" if size == math.inf else facts.quantity(name, size, units, 4)


def risk_basis(trial: Trial) -> str:
    """Why a proposal may take the risk that it takes."""
    assert trial.risk is not None and trial.epsilon is not None
    if trial.home:
        return "not counted, since you vouch for home"
    if trial.risk > trial.epsilon:
        return "taken from what is left of delta"
    return f"allowed: {facts.percent(trial.epsilon)}"


def recorded(study: Study, trial: Trial, units: Units, remedy: Callable[[str], str]) -> list[str]:
    """What was recorded and what it costs. `remedy` says what to do about an unread limit."""
    limits, record = facts.limits(study), record_of(study)
    if trial.withdrawn and trial.status == TrialStatus.PENDING:
        return [
            f"Withdrew the result of {name_of(trial)}. It is pending again, and keeps its risk."
        ]
    if trial.withdrawn and trial.epsilon is None:
        return [f"Withdrew {name_of(trial)}. It no longer counts."]
    costs = {} if trial.earlier else facts.charges(study).get(trial.index, {})
    readings = f" {inline(trial.outcomes, units)}" if trial.outcomes else ""
    lines = [f"Recorded {name_of(trial)} ({tables.verdict(study, trial)}).{readings}"]
    if remarks := tables.deviations(study, trial, units):
        lines.append(remarks)
    in_force = limits if trial.earlier else record.problem.in_force(trial.index).limit_by_name
    for name, limit in in_force.items():
        cost, unread = costs.get(name, 0.0), ", ".join(unread_parts(limit, trial.outcomes))
        if name in trial.outcomes and (size := limit.violation(trial.outcomes[name])) > 0:
            price = "Earlier data costs nothing" if trial.earlier else f"That costs {text_of(cost)}"
            by = facts.quantity(name, size, units) + at_part(limit, trial)
            by += f", and may have by more at {unread} (not read)" if unread else ""
            lines.append(f"{name} broke its limit by {by}. {price}.")
        elif cost > 0 and (not unread or name in trial.held):
            lines.append(f"{name} was beyond its limit for a time. That costs {text_of(cost)}.")
        elif cost > 0:
            where = f" at {unread}" if limit.worst_of else ""
            lines.append(
                f"{name} was not read{where}, so it is charged {text_of(cost)}. {remedy(name)}"
            )
    return lines
