"""Making the most of whatever a measuring function returned."""

import logging
from collections.abc import Mapping
from typing import Any

from botorch_vabo import _checks
from botorch_vabo._errors import ExperimentFailed
from botorch_vabo.problem import Problem, Values, checked_value, gap_to_parts, meets, with_worst
from botorch_vabo.study.changes import Told, untraced

logger = logging.getLogger("botorch_vabo")


def usable_readings(
    problem: Problem, result: Any, failed: bool
) -> tuple[dict[str, float], dict[str, Any], str]:
    """The usable readings, the conditions reported with them, and what is wrong, if anything."""
    if not isinstance(result, Mapping):
        raise TypeError(f"`measure` must return a mapping with {problem.outcomes}, got {result!r}.")
    readings, context, inputs = {}, {}, problem.inputs
    numbers, traces = untraced(problem, result)
    for name, value in numbers.items():
        try:
            if name in problem.contexts:
                context[name] = checked_value(problem.contexts[name], name, value)
            elif isinstance(name, str) and name not in inputs:
                readings[name] = value if name in traces else _checks.number(name, value)
        except ValueError:
            continue  # it counts as missing
    missing = [name for name in problem.outcomes if name not in readings]
    if missing or failed:
        readings = {name: readings[name] for name in problem.all_outcomes if name in readings}
    for name, limit in problem.derived.items():
        if gap_to_parts(limit, readings) < 0:  # `tell` refuses it, but here nobody can tell again
            logger.warning("%r is milder than its worst part, which replaces it: %s", name, result)
    fault = f"No usable reading of {missing} in {dict(result)}." if missing else ""
    return with_worst(problem.limits, readings), context, fault


def failure_of(
    problem: Problem, error: BaseException | None, readings: Values, context: Values, reason: str
) -> Told:
    """What to record of it. Nobody can tell again here, so a reading outranks what was said."""
    said = error if isinstance(error, ExperimentFailed) else ExperimentFailed()
    limits = problem.limit_by_name
    held = [name for name in said.held if name in limits and meets(limits[name], readings) is None]
    if unknown := [name for name in said.held if name not in limits]:
        logger.warning("%r is said to have held, but there is no such limit.", unknown[0])
    lost = [] if said.tripped else [name for name in problem.outcomes if name not in readings]
    return Told(
        outcomes=readings, context=context, held=held, lost=lost, failed=not lost, reason=reason
    )
