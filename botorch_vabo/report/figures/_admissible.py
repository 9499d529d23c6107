"""Slices of the region in which the next trial may run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, pairwise, product
from typing import TYPE_CHECKING, Any

from botorch_vabo import _checks
from botorch_vabo._errors import NoSafePointError
from botorch_vabo._extras import needs_extra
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
from botorch_vabo.report import facts, sentences
from botorch_vabo.report.figures import _canvas
from botorch_vabo.report.figures._canvas import is_listed, positions
from botorch_vabo.storage import Record
from botorch_vabo.study import Study, record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS_IN_PLANE = 33
_POINTS_ON_LINE = 61
_MOST_FOR_PLANES = 4  # parameters; their pairs then fill six panels
_SHADE = "#9ECAE1"
_PROJECTED: dict[bool, dict[str, Any]] = {
    True: {"label": "feasible (projected)", "ms": 3, "color": "0.2"},
    False: {"label": "violation (projected)", "ms": 6, "mfc": "white", "color": _canvas.ALARM},
}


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
    with needs_extra("report"):
        from matplotlib.patches import Patch

    record, knobs, units = record_of(study), facts.tuned(study), units or {}
    names = list(dict.fromkeys(knobs if parameters is None else parameters))
    _checks.known_names("tuned parameter", names, knobs)
    if not names:
        raise ValueError("`parameters` must name at least one parameter.")
    read = [trial for trial in facts.history(study) if trial.outcomes]
    if not read:
        return _canvas.notice("Nothing is measured yet, so nothing is admissible.")
    centre = {**(study.best_reading or read[-1]).parameters, **(at or {})}
    centre = record.problem.checked_parameters(centre)
    context = read[-1].context if context is None else context
    in_planes = 2 <= len(names) <= _MOST_FOR_PLANES
    count = _POINTS_IN_PLANE if in_planes else _POINTS_ON_LINE
    sampled = {name: _grid_values(knobs[name], centre[name], count) for name in names}
    slices = [
        _Slice(record, centre, {name: sampled[name] for name in free})
        for free in combinations(names, 2 if in_planes else 1)
    ]
    grids = [each.grid() for each in slices]
    # One call, since each call fits the model.
    try:
        forecasts = iter(study.predict([point for grid in grids for point in grid], context))
    except NoSafePointError:
        return _canvas.notice("No feasible experiment is recorded yet, so nothing is admissible.")
    figure, panels = _canvas.grid(len(slices), height=3.0 if in_planes else 2.3)
    for panel, each, grid in zip(panels, slices, grids, strict=True):
        draw = each.draw_plane if in_planes else each.draw_line
        draw(panel, [next(forecasts) for _ in grid])
        for name, axis in zip(each.values, (panel.xaxis, panel.yaxis), strict=False):
            axis.set_label_text(_canvas.plain(facts.label(name, units)))
            _canvas.mark_axis(panel, axis, knobs[name])
        if in_planes:
            each.project(panel, read)
    if context:
        conditions = sentences.inline(context, units, 6)
        figure.suptitle(_canvas.plain(f"under {conditions}", 80), fontsize=10)
    return _canvas.add_legend(figure, {"admissible": Patch(facecolor=_SHADE, hatch="//", ec="w")})


def _grid_values(knob: Knob, centre: Value, count: int) -> list[Value]:
    """Settings across the knob. They crowd round the centre, where a small region would be."""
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


@dataclass(frozen=True)
class _Slice:
    """The `values` of one or two parameters, with all others held at the `centre`."""

    record: Record
    centre: Mapping[str, Value]
    values: Mapping[str, Sequence[Value]]

    def grid(self) -> list[dict[str, Value]]:
        rows = product(*self.values.values())
        return [{**self.centre, **dict(zip(self.values, row, strict=True))} for row in rows]

    def draw_plane(self, panel: "Axes", forecasts: Sequence[Forecast]) -> None:
        import numpy as np

        xs, ys = map(self._edges, self.values)
        allowed = np.reshape(self._allowed(forecasts), (len(xs) - 1, len(ys) - 1))
        # With every border doubled, a contour follows the cells exactly and claims nothing beyond.
        cells = allowed.T.repeat(2, 0).repeat(2, 1).astype(float)
        corners = [np.repeat(edges, 2)[1:-1] for edges in (xs, ys)]
        region = panel.contourf(*corners, cells, [0.5, 1.5], colors=[_SHADE], hatches=["//"])
        region.set(edgecolor="white", linewidth=0)
        style: dict[str, Any] = {"ms": 13, "mec": "white", "zorder": 4, "clip_on": False}
        panel.plot(*self._place(self.centre), "k*", label="centre of the slices", **style)
        panel.set(xlim=(xs[0], xs[-1]), ylim=(ys[0], ys[-1]))
        panel.spines[["top", "right"]].set_visible(True)

    def draw_line(self, panel: "Axes", forecasts: Sequence[Forecast]) -> None:
        ((name, values),) = self.values.items()
        knob = self.record.problem.parameters[name]
        # Once δ is used up it is 0, which a log axis cannot show.
        epsilon = max(self.record.accounts.ledger.next_terms().epsilon, 1e-12)
        floor = epsilon / 1000
        heights = [floor / 2 + 2 * allowed for allowed in self._allowed(forecasts)]
        band: dict[str, Any] = {"facecolor": _SHADE, "edgecolor": "white", "hatch": "//", "lw": 0}
        panel.stairs(heights, self._edges(name), baseline=floor / 2, fill=True, **band)
        risks = [max(forecast.risk, floor) for forecast in forecasts]
        look = "ko" if is_listed(knob) else "k-"
        panel.plot(positions(knob, values), risks, look, ms=4, label="risk")
        panel.axhline(epsilon, color="black", linestyle="--", linewidth=1, label="risk allowed")
        (middle,) = self._place(self.centre)
        panel.axvline(middle, color="0.3", linestyle=":", label="centre of the slices")
        panel.set(yscale="log", ylim=(floor / 2, 1.5), ylabel="risk")
        ticks = [epsilon / 100, epsilon, 1]
        panel.set_yticks(ticks, [f"{y:.2g}" for y in ticks])
        panel.yaxis.set_ticks([], minor=True)

    def project(self, panel: "Axes", read: Sequence[Trial]) -> None:
        knobs, limits = self.record.problem.parameters, self.record.problem.limit_by_name
        shown = [
            t for t in read if all(is_in_range(knobs[k], t.parameters[k]) for k in self.values)
        ]
        many = len(shown) > _canvas.MANY_MARKS
        for feasible, style in _PROJECTED.items():
            points = [self._place(t.parameters) for t in shown if met_limits(limits, t) is feasible]
            _canvas.scatter(panel, points, "o", clip_on=False, rasterized=many, **style)

    def _place(self, settings: Mapping[str, Value]) -> list[float]:
        knobs = self.record.problem.parameters
        return [positions(knobs[name], [settings[name]])[0] for name in self.values]

    def _allowed(self, forecasts: Sequence[Forecast]) -> list[bool]:
        rules = self.record.problem.rules
        return [f.admissible and not rules.broken_by(f.parameters) for f in forecasts]

    def _edges(self, name: str) -> list[float]:
        """The borders of the cells that the values stand for."""
        knob = self.record.problem.parameters[name]
        places = positions(knob, self.values[name])
        inner = [(a + b) / 2 for a, b in pairwise(places)]
        overhang = 0.5 if is_listed(knob) else 0.0
        return [places[0] - overhang, *inner, places[-1] + overhang]
