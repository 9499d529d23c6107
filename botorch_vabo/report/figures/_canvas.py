"""The look that all figures share. Marks differ in shape, so colour is never needed to read one."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from botorch_vabo.problem import (
    Choice,
    Knob,
    Parameter,
    Value,
    is_numeric,
    nearest_setting,
    text_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which stay apart under the common kinds of colour blindness.
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9"]
_MARKERS = ["o", "s", "^", "D", "v", "P", "*"]
_DASHES = ["-", (0, (5, 1.5)), (0, (1, 1)), (0, (5, 1.5, 1, 1.5)), (0, (3, 1, 1, 1, 1, 1))]
BLUE, ORANGE = _COLOURS[:2]
ALARM = "#B2182B"
MANY_MARKS = 300  # beyond this, marks are drawn as pixels, which keeps a vector file small
PREDICTION: dict[str, Any] = {"color": "0.78", "linewidth": 3, "label": "95 % prediction"}


def line_style(number: int) -> dict[str, Any]:
    """That of one of several lines in a panel."""
    cycles: dict[str, Sequence] = {"color": _COLOURS, "marker": _MARKERS, "linestyle": _DASHES}
    return {key: cycle[number % len(cycle)] for key, cycle in cycles.items()}


def grid(
    count: int, *, columns: int | None = None, height: float = 2.7
) -> tuple["Figure", list["Axes"]]:
    """A figure of `count` panels in even rows of at most `columns`: by default 3, or 4 of many."""
    from botorch_vabo.report.figures._notebook import NotebookFigure

    rows = math.ceil(count / (columns or (3 if count <= 12 else 4)))
    columns = math.ceil(count / rows)
    size = (min(4.0 + 3.0 * columns, 11.0), rows * height + 0.9)
    figure = NotebookFigure(figsize=size, layout="constrained")
    panels = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for panel in panels:
        panel.spines[["top", "right"]].set_visible(False)
        panel.tick_params(labelsize=9)
        panel.ticklabel_format(useOffset=False)
    return figure, panels


def notice(text: str) -> "Figure":
    """Stands in for a figure that has nothing to show."""
    from botorch_vabo.report.figures._notebook import NotebookFigure

    figure = NotebookFigure(figsize=(7.0, 0.8))
    figure.text(0.5, 0.5, text, ha="center", va="center")
    return figure


def plain(text: str, width: int = 24, lines: int = 3) -> str:
    """A user's text as a label: wrapped at spaces, dots or underscores, and never a formula."""
    text = "".join(c if c.isprintable() else " " for c in text)
    wrapped = [""]
    for piece in re.findall(rf"\S{{1,{width}}}(?:\s+|$)|[^\s._]{{1,{width}}}[._]?|.", text):
        if len(wrapped[-1] + piece.rstrip()) > width and wrapped[-1]:
            wrapped.append("")
        wrapped[-1] += piece
    wrapped = [line.strip() for line in wrapped]
    if len(wrapped) > lines:  # long names mostly differ at the end, where the unit is too
        wrapped = [*wrapped[: lines - 1], f"…{wrapped[-1]}"]
    return "\n".join(wrapped).replace("$", r"\$")


def scatter(panel: "Axes", points: Sequence[Sequence[float]], marker: str, **style: Any) -> None:
    """Marks without a line. With no points, the legend gets no entry."""
    if points:
        panel.plot(*zip(*points, strict=True), marker=marker, linestyle="none", **style)


def add_legend(figure: "Figure", first: Mapping[str, Any] | None = None) -> "Figure":
    """One legend under all panels, with each label once."""
    entries = dict(first or {})
    for panel in figure.axes:
        for handle, text in zip(*panel.get_legend_handles_labels(), strict=True):
            entries.setdefault(text, handle)
    if entries:
        fitting = int(figure.get_figwidth() / (0.7 + 0.07 * max(map(len, entries))))
        rows = math.ceil(len(entries) / max(fitting, 1))
        figure.legend(
            list(entries.values()),
            list(entries),
            loc="outside lower center",
            ncols=math.ceil(len(entries) / rows),
            frameon=False,
            fontsize=9,
        )
    return figure


def is_listed(knob: Knob) -> bool:
    """Whether the knob's settings are drawn by their place in its list, and not by value."""
    return isinstance(knob, Choice) and not (is_numeric(knob) and knob.ordered)


def positions(knob: Knob, values: Iterable[Value]) -> list[float]:
    if isinstance(knob, Choice) and is_listed(knob):
        return [knob.values.index(value) for value in values]
    return [float(value) for value in values]


def mark_axis(panel: "Axes", axis: "Axis", knob: Knob) -> None:
    """Give an axis the scale and the ticks of a knob."""
    if isinstance(knob, Choice) and is_listed(knob):
        places = range(0, len(knob.values), math.ceil(len(knob.values) / 10))
        labels = [plain(text_of(knob.values[place]), 12, 2) for place in places]
        crowded = axis is panel.xaxis and sum(map(len, labels)) > 28
        axis.set_ticks(places, labels, rotation=90 if crowded else 0)
    elif getattr(knob, "log", False):
        (panel.set_xscale if axis is panel.xaxis else panel.set_yscale)("log")
    elif isinstance(knob, Parameter) and isinstance(nearest_setting(knob, knob.low), int):
        _whole_ticks(axis, fewest=2)


def mark_trials(panel: "Axes") -> None:
    """Trials count along x from 0. Earlier data lies to the left, and has no number."""
    panel.set_xlabel("trial")
    _whole_ticks(panel.xaxis, fewest=1)
    panel.xaxis.set_major_formatter(lambda x, _: "" if x < 0 else f"{x:.0f}")


def _whole_ticks(axis: "Axis", fewest: int) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10], min_n_ticks=fewest))


def compress_above(panel: "Axes", knee: float, top: float) -> None:
    """Make y linear from 0 to `knee` and logarithmic up to `top`, with ticks to read both by."""
    first, last = math.floor(math.log10(knee)) - 1, math.ceil(math.log10(top))
    decades = math.log10(top) - math.log10(knee)
    leads = (1, 2, 5) if decades <= 2.3 else (1, 3) if decades <= 3.5 else (1,)
    powers = range(first, last + 1, math.ceil(decades / 7))
    ticks = [float(f"{lead}e{power}") for power in powers for lead in leads]
    panel.set_yscale("symlog", linthresh=knee)
    panel.set_yticks([0, *(tick for tick in ticks if 0.45 * knee <= tick <= top)])
    panel.yaxis.set_major_formatter("{x:g}")
    panel.set_ylim(-0.1 * knee, top)
