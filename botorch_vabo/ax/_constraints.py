"""From an experiment's outcome constraints to the limits that have budgets."""

from collections.abc import Collection, Iterable, Mapping, Sequence

from botorch_vabo import _checks
from botorch_vabo.ax import _baseline, _sums
from botorch_vabo.ax._goals import Bound, Goals
from botorch_vabo.ax._measurements import Measurements
from botorch_vabo.ax._settings import Settings

Bounds = Mapping[str, Mapping[str, float]]
"""By outcome, its "upper" bound, its "lower" one or both."""


def bounds_of(
    inequalities: Iterable[Bound], baselines: Mapping[str, float], readings: Measurements
) -> Bounds:
    bounds: dict[str, dict[str, float]] = {}
    for bound in inequalities:
        value = readings.rounded(bound.outcome, _baseline.absolute(bound, baselines))
        side, tighter = ("upper", min) if bound.upper else ("lower", max)
        sides = bounds.setdefault(bound.outcome, {})
        sides[side] = tighter(value, sides.get(side, value))  # Ax lets a sum have two
    return bounds


def limits_of(bounds: Bounds, goals: Goals, settings: Settings) -> Bounds:
    """The bounds of each limit, by its name in `budgets`."""
    sources = _sources(bounds, goals.objectives, settings)
    try:
        _checks.known_names(
            "constrained metric in `budgets`:", settings.applicable("budgets", sources), sources
        )
    except ValueError as error:
        advice = _about_a_lost_sum(sources, settings) or (
            " A key is the metric or the sum that is bounded, and violations are in its unit. If "
            "you removed a constraint, call use_vabo(client) again."
        )
        raise ValueError(f"{error}{advice}") from None
    if missing := [name for name in sources if name not in settings.budgets]:
        raise ValueError(
            f"Every outcome constraint needs a budget, and `budgets` has none for {missing}. "
            "Give 0 to allow no violation, or math.inf to allow any."
            + _about_a_lost_sum(sources, settings)
        )
    return {name: bounds[outcome] for name, outcome in sources.items()}


def _about_a_lost_sum(limited: Collection[str], settings: Settings) -> str:
    for key in settings.budgets:
        parts = () if key in limited else _sums.spelt_by(key)
        if any(part in limited and part not in settings.budgets for part in parts):
            return (
                f" If {key!r} was constrained before a reload, Ax's storage kept only its "
                "first metric: call configure_optimization again."
            )
    return ""


def _sources(bounds: Bounds, objectives: Collection[str], settings: Settings) -> dict[str, str]:
    """For each limit, the constrained outcome whose bounds it has.

    A name in `worst_of` takes the place of its parts, except for one with a budget of its own.
    """
    found, replaced = {}, set()
    for name, parts in settings.worst_of.items():
        if not any(metric in bounds for metric in (name, *parts)):
            continue  # its constraints were removed, which is judged as for any other budget
        constrained = [part for part in parts if part in bounds]
        sharing = [part for part in constrained if part not in settings.budgets]
        if name in bounds:
            sharing.insert(0, name)
        else:  # Ax allows no constraint on the objective, which thus takes that of the others.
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
