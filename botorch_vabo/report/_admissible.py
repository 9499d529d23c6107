"""Slices of the region in which the next trial may run."""

from collections.abc import Mapping, Sequence
from itertools import combinations, pairwise, product
from typing import TYPE_CHECKING, Any

from botorch_vabo import _checks
from botorch_vabo._errors import NoSafePointError
from botorch_vabo.problem import (
    Choice,
    Forecast,
    Knob,
    Parameter,
    Trial,
    Value,
    is_in_range,
    met_limits,
    nearest_setting,
)
from botorch_vabo.report import facts
from botorch_vabo.study import Study, record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS_IN_PLANE = 33
_POINTS_ON_LINE = 61
_MOST_FOR_PLANES = 4  # parameters; their pairs then fill six panels
_SHADE = "#9ECAE1"


def plot_admissible(
    study: Study,
    *,
    units: Mapping[str, str] | None = None,
    parameters: Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    context: Mapping[str, Any] | None = None,
) -> "Figure":
    """Where the model allows the next trial, in slices through the best feasible experiment.

    Two to four parameters give a plane for each pair. One, or more than four, give the risk along
    each. Settings that break a linear constraint are never shaded; `max_move` is left out.

    Args:
        study: The study.
        units: The units for the axes, by parameter.
        parameters: Those to vary. By default, all that are tuned.
        at: Settings to slice through, in place of those of the best feasible experiment.
        context: The conditions. By default, those of the latest experiment.
    """
    from matplotlib.patches import Patch

    from botorch_vabo.report import _canvas

    knobs, units = facts.tuned(study), units or {}
    names = list(dict.fromkeys(knobs if parameters is None else parameters))
    _checks.known_names("tuned parameter", names, knobs)
    if not names:
        raise ValueError("`parameters` must name at least one parameter.")
    read = [trial for trial in facts.history(study) if trial.outcomes]
    if not read:
        return _canvas.notice("Nothing is measured yet, so nothing is admissible.")
    centre = {**(study.best_reading or read[-1]).parameters, **(at or {})}
    centre = record_of(study).problem.checked_parameters(centre)
    context = read[-1].context if context is None else context
    in_planes = 2 <= len(names) <= _MOST_FOR_PLANES
    slices = list(combinations(names, 2 if in_planes else 1))
    count = _POINTS_IN_PLANE if in_planes else _POINTS_ON_LINE
    sampled = {name: _grid_values(knobs[name], centre[name], count) for name in names}
    grids = [_grid(centre, {name: sampled[name] for name in free}) for free in slices]
    # One call, since each call fits the model.
    try:
        forecasts = iter(study.predict([point for grid in grids for point in grid], context))
    except NoSafePointError:
        return _canvas.notice("No feasible experiment is recorded yet, so nothing is admissible.")
    figure, panels = _canvas.grid(
        len(slices), columns=3 if len(slices) <= 12 else 4, height=3.0 if in_planes else 2.3
    )
    for panel, free, grid in zip(panels, slices, grids, strict=True):
        draw = _draw_plane if in_planes else _draw_line
        draw(panel, study, {n: sampled[n] for n in free}, [next(forecasts) for _ in grid], centre)
        for name, axis in zip(free, (panel.xaxis, panel.yaxis), strict=False):
            axis.set_label_text(_canvas.plain(facts.label(name, units)))
            _canvas.mark_axis(panel, axis, knobs[name])
        if in_planes:
            _project(panel, study, free, read)
    if context:
        terms = [f"{name} = {facts.quantity(name, v, units)}" for name, v in context.items()]
        figure.suptitle(_canvas.plain(f"under {', '.join(terms)}", 80), fontsize=10)
    return _canvas.add_legend(figure, {"admissible": Patch(facecolor=_SHADE, hatch="//", ec="w")})


def _grid(
    centre: Mapping[str, Value], sampled: Mapping[str, Sequence[Value]]
) -> list[dict[str, Value]]:
    return [
        {**centre, **dict(zip(sampled, row, strict=True))} for row in product(*sampled.values())
    ]


def _grid_values(knob: Knob, centre: Value, count: int) -> list[Value]:
    """Settings across the knob. They crowd round the centre, where a small region would be."""
    from botorch_vabo.report._canvas import is_listed

    if isinstance(knob, Choice):
        values = list(knob.values) if is_listed(knob) else sorted(knob.values)
        kept = {centre, values[-1], *values[:: 1 + len(values) // 101]}
        return [value for value in values if value in kept]
    middle = nearest_setting(knob, float(centre))
    near = [side / (count * 2**k) for side in (-1, 1) for k in range(1, 4)]
    found = [_moved(knob, knob.low, i / (count - 1)) for i in range(count)]
    return list(sorted({middle, *found, *(_moved(knob, middle, share) for share in near)}))


def _moved(knob: Parameter, start: float, share: float) -> float:
    if knob.log:
        return nearest_setting(knob, start * (knob.high / knob.low) ** share)
    return nearest_setting(knob, start + (knob.high - knob.low) * share)


def _allowed(study: Study, forecasts: Sequence[Forecast]) -> list[bool]:
    rules = record_of(study).problem.rules
    return [f.admissible and not rules.broken_by(f.parameters) for f in forecasts]


def _edges(knob: Knob, sampled: Sequence[Value]) -> list[float]:
    """The borders of the cells that the sampled values stand for."""
    from botorch_vabo.report._canvas import is_listed, positions

    places = positions(knob, sampled)
    inner = [(a + b) / 2 for a, b in pairwise(places)]
    overhang = 0.5 if is_listed(knob) else 0.0
    return [places[0] - overhang, *inner, places[-1] + overhang]


def _draw_plane(
    panel: "Axes",
    study: Study,
    sampled: Mapping[str, Sequence[Value]],
    forecasts: Sequence[Forecast],
    centre: Mapping[str, Value],
) -> None:
    import numpy as np

    from botorch_vabo.report._canvas import positions

    knobs = study.parameters
    xs, ys = (_edges(knobs[name], values) for name, values in sampled.items())
    allowed = np.reshape(_allowed(study, forecasts), (len(xs) - 1, len(ys) - 1))
    # With every border doubled, a contour follows the cells exactly and claims nothing beyond.
    cells = allowed.T.repeat(2, 0).repeat(2, 1).astype(float)
    corners = [np.repeat(edges, 2)[1:-1] for edges in (xs, ys)]
    region = panel.contourf(*corners, cells, [0.5, 1.5], colors=[_SHADE], hatches=["//"])
    region.set(edgecolor="white", linewidth=0)
    star = [positions(knobs[name], [centre[name]]) for name in sampled]
    style: dict[str, Any] = {"ms": 13, "mec": "white", "zorder": 4, "clip_on": False}
    panel.plot(*star, "k*", label="centre of the slices", **style)
    panel.set(xlim=(xs[0], xs[-1]), ylim=(ys[0], ys[-1]))
    panel.spines[["top", "right"]].set_visible(True)


def _draw_line(
    panel: "Axes",
    study: Study,
    sampled: Mapping[str, Sequence[Value]],
    forecasts: Sequence[Forecast],
    centre: Mapping[str, Value],
) -> None:
    from botorch_vabo.report._canvas import is_listed, positions

    ((name, values),) = sampled.items()
    knob, epsilon = study.parameters[name], record_of(study).accounts.ledger.next_terms().epsilon
    epsilon = max(epsilon, 1e-12)  # once δ is used up it is 0, which a log axis cannot show
    floor = epsilon / 1000
    heights = [float(allowed) for allowed in _allowed(study, forecasts)]
    band: dict[str, Any] = {"facecolor": _SHADE, "edgecolor": "white", "hatch": "//", "lw": 0}
    panel.stairs(
        [floor / 2 + 2 * h for h in heights],
        _edges(knob, values),
        baseline=floor / 2,
        fill=True,
        **band,
    )
    risks = [max(forecast.risk, floor) for forecast in forecasts]
    panel.plot(
        positions(knob, values), risks, "ko" if is_listed(knob) else "k-", ms=4, label="risk"
    )
    panel.axhline(epsilon, color="black", linestyle="--", linewidth=1, label="risk allowed")
    (middle,) = positions(knob, [centre[name]])
    panel.axvline(middle, color="0.3", linestyle=":", label="centre of the slices")
    panel.set(yscale="log", ylim=(floor / 2, 1.5), ylabel="risk")
    panel.set_yticks([epsilon / 100, epsilon, 1], [f"{y:.2g}" for y in (epsilon / 100, epsilon, 1)])
    panel.yaxis.set_ticks([], minor=True)


def _project(panel: "Axes", study: Study, free: Sequence[str], read: Sequence[Trial]) -> None:
    from botorch_vabo.report._canvas import ALARM, MANY_MARKS, positions

    knobs, limits = study.parameters, facts.limits(study)
    shown = [t for t in read if all(is_in_range(knobs[n], t.parameters[n]) for n in free)]
    common: dict[str, Any] = {"ls": "none", "clip_on": False, "rasterized": len(shown) > MANY_MARKS}
    styles: dict[bool, dict[str, Any]] = {
        True: {"label": "feasible (projected)", "ms": 3, "color": "0.2"},
        False: {"label": "violation (projected)", "ms": 6, "mfc": "white", "color": ALARM},
    }
    for wanted, style in styles.items():
        if trials := [trial for trial in shown if met_limits(limits, trial) is wanted]:
            xs, ys = (positions(knobs[n], [t.parameters[n] for t in trials]) for n in free)
            panel.plot(xs, ys, marker="o", **common, **style)
