"""Making the most of whatever a measuring function returned."""

from collections.abc import Mapping
from typing import Any

from botorch_vabo import _checks
from botorch_vabo.problem import Problem, checked_value


def sort_readings(
    problem: Problem, result: Any, failed: bool
) -> tuple[dict[str, float], dict[str, Any], str]:
    """The usable readings, the conditions reported with them, and what is wrong, if anything."""
    if not isinstance(result, Mapping):
        raise TypeError(f"`measure` must return a mapping with {problem.outcomes}, got {result!r}.")
    readings, context, inputs = {}, {}, problem.inputs
    for name, value in result.items():
        try:
            if name in problem.contexts:
                context[name] = checked_value(problem.contexts[name], name, value)
            elif isinstance(name, str) and name not in inputs:
                readings[name] = _checks.number(name, value)
        except ValueError:
            continue  # it counts as missing
    missing = [name for name in problem.outcomes if name not in readings]
    if missing or failed:
        readings = {name: readings[name] for name in problem.outcomes if name in readings}
    fault = f"No usable reading of {missing} in {dict(result)}." if missing else ""
    return readings, context, fault
