"""The gain of rehearsed campaigns against their budget."""

from collections.abc import Callable, Mapping, Sequence
from statistics import median
from typing import TYPE_CHECKING, Any

from botorch_vabo.problem import text_of
from botorch_vabo.report import facts
from botorch_vabo.study import Campaign, Rehearsal, varied_limits

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SPREAD = 0.3  # of the distance between two budgets: the room in which horizons stand side by side


def plot_rehearsal(rehearsal: Rehearsal, *, units: Mapping[str, str] | None = None) -> "Figure":
    """The gain in each objective and the spend of each limit against the budget, for each horizon.

    A line joins the medians over the seeds, and each small mark is one campaign.

    Args:
        rehearsal: What `rehearse` returned.
        units: The units for the axes, by objective.
    """
    from botorch_vabo.report import _canvas

    if not isinstance(rehearsal, Rehearsal):
        raise ValueError(f"Expected what `rehearse` returns, got {rehearsal!r:.80}.")
    limits = list(rehearsal.budgets[0])
    figure, panels = _canvas.grid(len(rehearsal.objectives) + len(limits), height=3.3)
    free = iter(panels)
    for name in rehearsal.objectives:
        panel = next(free)
        _draw(panel, rehearsal, lambda run, name=name: run.gain and run.gain[name])  # type: ignore[misc]
        panel.set_ylabel(_canvas.plain(f"gain in {facts.label(name, units or {})}"))
        if start := abs(rehearsal.at_start[name]):
            _add_percent(panel, start)
    for name in limits:
        panel = next(free)
        _draw(panel, rehearsal, lambda run, name=name: run.spent[name])  # type: ignore[misc]
        panel.set_ylabel(_canvas.plain(f"budget spent on {name}", 36))
        panel.set_ylim(bottom=-0.05 * panel.get_ylim()[1])
    lines = {str(line.get_label()): line for line in panels[0].lines}
    horizons = {text: line for text, line in lines.items() if text.endswith(" trials")}
    figure.suptitle("Rehearsed on the twin: the plant may differ", fontsize=10)
    return _canvas.add_legend(figure, horizons)


def _draw(panel: "Axes", rehearsal: Rehearsal, of: Callable[[Campaign], float | None]) -> None:
    from botorch_vabo.report import _canvas

    horizons, budgets = rehearsal.horizons, rehearsal.budgets
    panel.axhline(0, color="0.8", linewidth=0.8, zorder=0)
    for number, horizon in enumerate(horizons):
        colour, marker, dashes = (
            each[number % len(each)] for each in (_canvas.COLOURS, _canvas.MARKERS, _canvas.DASHES)
        )
        shift = _SPREAD * ((number + 0.5) / len(horizons) - 0.5)
        medians = []
        for place, amounts in enumerate(budgets):
            runs = rehearsal.under(amounts, horizon)
            read = [(run, value) for run in runs if (value := of(run)) is not None]
            medians.append(median(value for _, value in read) if read else float("nan"))
            _mark(panel, place + shift, read, colour)
            if len(read) < len(runs):
                edge = panel.get_xaxis_transform()
                panel.plot(place + shift, 0.98, "k", marker="$?$", ls="", transform=edge)
                panel.lines[-1].set_label("some without a result")
        places = [place + shift for place in range(len(budgets))]
        panel.plot(
            places, medians, color=colour, marker=marker, ls=dashes, label=f"{horizon} trials"
        )
    varied = varied_limits(rehearsal)
    labels = ["\n".join(text_of(b[k], 4).replace("inf", "∞") for k in varied) for b in budgets]
    panel.set_xticks(range(len(budgets)), labels, fontsize=9 if len(budgets) <= 8 else 7)
    panel.margins(y=0.1)
    panel.set_xlim(-0.5, len(budgets) - 0.5)
    panel.set_xlabel(_canvas.plain(f"budget of {', '.join(varied)}" if varied else "no limits", 36))


def _mark(panel: "Axes", x: float, read: Sequence[tuple[Campaign, float]], colour: str) -> None:
    from botorch_vabo.report import _canvas

    stalled = {"marker": "o", "color": "black", "mfc": "none", "ms": 9, "label": "refused or idle"}
    styles: dict[str, dict] = {
        "completed": {"marker": ".", "color": colour, "alpha": 0.45},
        "overrun": {"marker": "x", "color": _canvas.ALARM, "ms": 9, "label": "overrun"},
        "refused": stalled,
        "idle": stalled,
    }
    for ending, style in styles.items():
        if values := [value for run, value in read if run.ending == ending]:
            panel.plot([x] * len(values), values, ls="none", zorder=3, **style)


def _add_percent(panel: "Axes", start: float) -> None:
    scale = 100 / start
    there_and_back: Any = lambda gain: gain * scale, lambda percent: percent / scale
    axis = panel.secondary_yaxis("right", functions=there_and_back)
    axis.set_ylabel("% of the start")
    axis.tick_params(labelsize=9)
