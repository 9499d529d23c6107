"""The twin against the plant, as a picture and in words."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

from botorch_vabo.problem import Agreement, text_of
from botorch_vabo.report import facts
from botorch_vabo.report.facts import Units, quantity
from botorch_vabo.study import Study, record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_NO_START = "The plant has no start yet to compare the twin with."
_MEANINGS = {
    "untested": "The twin is untested for {}: the trials do not yet tell whether it is of use.",
    "promising": "The twin is promising for {}: the plant's readings favour it, but it is not yet "
    "trusted.",
    "trusted": "The twin is trusted for {}: once corrected, it has foretold the plant's readings.",
    "rejected": "The twin is rejected for {}: the plant's readings speak against it, and for as "
    "long as they do it is ignored.",
}
_FOR_A_LIMIT = {
    "untested": " Only its warnings count.",
    "promising": " It begins to lengthen the steps.",
    "trusted": " So it may lengthen the steps.",
}


def plot_twin(study: Study, *, units: Mapping[str, str] | None = None) -> "Figure":
    """What the plant read against what the twin reads at the same settings, for each outcome.

    A perfect twin puts every mark on the diagonal. One that is merely off by an offset and a gain
    puts them on another line. See `Study.twin_agreement`.

    Args:
        study: A study with simulated data.
        units: The units for the axes, by outcome.
    """
    return twin_figure(study, study.twin_agreement(), units or {})


def twin_figure(study: Study, agreements: Mapping[str, Agreement], units: Units) -> "Figure":
    from botorch_vabo.report import _canvas

    problem = record_of(study).problem
    if not agreements:
        return _canvas.notice(_NO_START if problem.simulations else "This study has no twin.")
    columns = 3 if len(agreements) <= 12 else 4
    figure, panels = _canvas.grid(len(agreements), columns=columns, height=3.3)
    for panel, (name, agreement) in zip(panels, agreements.items(), strict=True):
        _draw(panel, agreement)
        low, high = panel.get_ylim()
        for bound in (
            end for limit in problem.limits_on(name) for end in (limit.lower, limit.upper)
        ):
            if bound is not None and low <= bound <= high:
                panel.axhline(bound, color=_canvas.ALARM, ls="--", lw=1, label="limit")
        panel.set_title(agreement.verdict, fontsize=9, loc="right")
        panel.set_xlabel(_canvas.plain(f"twin's {facts.label(name, units)}", 36))
        panel.set_ylabel(_canvas.plain(f"plant's {facts.label(name, units)}"))
    return _canvas.add_legend(figure)


def _draw(panel: "Axes", agreement: Agreement) -> None:
    from botorch_vabo.report import _canvas

    twin, plant, (blue, orange) = agreement.simulated, agreement.measured, _canvas.COLOURS[:2]
    many = len(plant) > _canvas.MANY_MARKS
    panel.plot(twin, plant, "o", ms=4, color=blue, label="experiment", rasterized=many, zorder=3)
    panel.plot(twin[:1], plant[:1], "s", ms=10, color="black", mfc="none", label="start")
    if not plant:
        return
    ends = [min(twin), max(twin)]
    panel.plot(ends, ends, alpha=0)  # keeps the diagonal in view, however large the offset
    panel.axline((ends[0], ends[0]), slope=1, color="0.5", ls=":", lw=1, label="twin = plant")
    if agreement.verdict in ("promising", "trusted"):
        line = [twin[0] + agreement.offset + agreement.gain * (end - twin[0]) for end in ends]
        panel.plot(ends, line, color=orange, lw=1.2, label="offset and gain")
    panel.margins(0.08)


def twin_sentences(study: Study, agreements: Mapping[str, Agreement], units: Units) -> list[str]:
    """What there is of the twin, and then a paragraph for each outcome."""
    problem = record_of(study).problem
    runs = problem.simulations
    failed = sum(bool(run.failure) for run in runs)
    opening = (
        f"A twin, which is a model of the plant, gave {len(runs)} simulated "
        f"run{'s' * (len(runs) != 1)}{f', of which {failed} failed' * bool(failed)}. They guide "
        "the search, cost nothing and never count as a result."
    )
    paragraphs = [
        _about(name, agreement, bool(problem.limits_on(name)), units)
        for name, agreement in agreements.items()
    ]
    lacking = [name for name in problem.outcomes if not any(name in r.outcomes for r in runs)]
    if lacking:
        paragraphs.append(f"The twin says nothing of {', '.join(lacking)}.")
    if not agreements and study.best_reading is None:
        paragraphs.append(_NO_START)
    return [opening, *paragraphs]


def _about(name: str, agreement: Agreement, is_limited: bool, units: Units) -> str:
    verdict, offset, count = agreement.verdict, agreement.offset, len(agreement.measured)
    text = _MEANINGS[verdict].format(name) + _FOR_A_LIMIT.get(verdict, "") * is_limited
    text += (
        f" After {count} reading{'s' * (count != 1)}, the model's probability that it is of use "
        f"is {facts.percent(agreement.trust)}. At the start the plant reads "
        f"{quantity(name, abs(offset), units, 3)} {'less' if offset < 0 else 'more'} than the twin"
    )
    if verdict in ("promising", "trusted"):
        text += f", and it changes {text_of(agreement.gain, 2)} times as much"
    return f"{text}."
