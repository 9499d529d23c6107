"""From an experiment's outcome constraints to the limits that have budgets."""

from collections.abc import Mapping, Sequence

from ax.core.optimization_config import OptimizationConfig
from ax.core.types import ComparisonOp

from botorch_vabo.ax._settings import Settings

Bounds = Mapping[str, Mapping[str, float]]
"""By metric, its "upper" bound, its "lower" one or both."""


def bounds_of(config: OptimizationConfig) -> Bounds:
    bounds: dict[str, dict[str, float]] = {}
    for constraint in config.outcome_constraints:
        if len(constraint.metric_names) > 1:
            raise ValueError(
                f"Multi-metric outcome constraints are not supported: {constraint.expression!r}. "
                "Report the sum as a metric of its own."
            )
        if constraint.relative:
            raise ValueError(
                f"Relative outcome constraints are not supported: {constraint.expression!r}. "
                "Give the bound in the metric's own unit."
            )
        side = "upper" if constraint.op == ComparisonOp.LEQ else "lower"
        bounds.setdefault(constraint.metric_names[0], {})[side] = float(constraint.bound)
    return bounds


def sources(config: OptimizationConfig, settings: Settings) -> dict[str, str]:
    """For each limit, the constrained metric whose bounds it has.

    A name in `worst_of` takes the place of its parts, except for one with a budget of its own.
    """
    bounds, found, replaced = bounds_of(config), {}, set()
    for name, parts in settings.worst_of.items():
        if not any(metric in bounds for metric in (name, *parts)):
            continue  # its constraints were removed, which is judged as for any other budget
        constrained = [part for part in parts if part in bounds]
        sharing = [part for part in constrained if part not in settings.budgets]
        if name in bounds:
            sharing.insert(0, name)
        else:  # Ax allows no constraint on the objective, which thus takes that of the others.
            objectives = config.objective.metric_names
            _require_constrained(name, [part for part in parts if part not in objectives], bounds)
        first, *others = sharing or constrained
        if odd := [metric for metric in others if bounds[metric] != bounds[first]]:
            raise ValueError(
                f"The metrics in the `worst_of` of {name!r} share one limit, but {first!r} has "
                f"the bounds {bounds[first]} and {odd[0]!r} has {bounds[odd[0]]}. Make them "
                "equal, or give the one that differs a budget of its own as well."
            )
        found[name] = first
        replaced.update(sharing)
    return {metric: metric for metric in bounds if metric not in replaced} | found


def _require_constrained(name: str, parts: Sequence[str], bounds: Bounds) -> None:
    if free := [part for part in parts if part not in bounds]:
        raise ValueError(
            f"The `worst_of` of {name!r} lists {free}, without an outcome constraint. Give each "
            f"part the same one. The constrained metrics are {list(bounds)}."
        )
