"""Panels that follow one quantity from trial to trial, for one run or several."""

import math
from collections.abc import Callable, Mapping, Sequence
from itertools import accumulate, groupby
from typing import TYPE_CHECKING, Any

from botorch_vabo._extras import needs_extra
from botorch_vabo.budget import band_of
from botorch_vabo.problem import Choice, Trial, TrialStatus, has_run, met_limits, text_of
from botorch_vabo.report import facts
from botorch_vabo.report.facts import Units
from botorch_vabo.report.figures import _canvas
from botorch_vabo.report.figures._canvas import ALARM, plain, scatter
from botorch_vabo.study import Study, record_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKS: dict[str, dict[str, Any]] = {
    "feasible": {},
    "violation": {"markerfacecolor": "white", "mew": 1.4, "ms": 6},
    "failed": {"marker": "x", "color": ALARM, "mew": 2, "ms": 6},
    "not judged": {"color": "0.6"},
    "pending": {"marker": "$?$", "color": "0.3", "mew": 0.3, "ms": 8},
}


class Run:
    """One study, with the style that it has in every panel and the x of each experiment."""

    def __init__(self, study: Study, number: int) -> None:
        self.study, self.limits, self.style = study, facts.limits(study), _canvas.line_style(number)
        self.trials = [t for t in facts.in_order(study) if t.status != TrialStatus.CANCELLED]
        self.last = max((t.index for t in self.trials if not t.earlier), default=0)
        self._places: dict[int, float] = {}
        self.lead, previous = 0.0, -1
        for earlier, group in groupby(self.trials, lambda trial: trial.earlier):
            indices = [trial.index for trial in group]
            if not earlier:
                previous = indices[-1]
                continue
            first, spacing = previous + 1 / (len(indices) + 1), 1 / (len(indices) + 1)
            if previous < 0:  # However long a log is, it must leave the trials most of the room.
                self.lead = min(len(indices), max(3.0, self.last / 3))
                first, spacing = -self.lead, (self.lead - 1) / max(len(indices) - 1, 1)
            self._places |= {index: first + n * spacing for n, index in enumerate(indices)}
        self.last = max(self.last, math.ceil(max(self._places.values(), default=0)))

    def line(self, *, marked: bool) -> dict[str, Any]:
        return self.style if marked else {**self.style, "marker": None}

    def x(self, trial: Trial) -> float:
        return self._places[trial.index] if trial.earlier else trial.index


class Panels:
    """Draws the panels of some runs of one problem."""

    def __init__(self, studies: Study | Mapping[str, Study], units: Units | None) -> None:
        named = {"": studies} if isinstance(studies, Study) else studies
        if not (
            isinstance(named, Mapping)
            and named
            and all(isinstance(s, Study) for s in named.values())
        ):
            raise ValueError(f"Give a Study, or a mapping from labels to studies; got {studies!r}.")
        self.runs = [Run(study, number) for number, study in enumerate(named.values())]
        self.study, self.limits = self.runs[0].study, self.runs[0].limits
        self.objectives = self.study.objectives
        self.knobs = {**facts.tuned(self.study), **self.study.contexts}
        self.units = units or {}
        self._labels = [] if isinstance(studies, Study) else [str(label) for label in named]
        for label, study in named.items():
            if _shape(study) != _shape(self.study):
                raise ValueError(
                    f"{label!r} cannot be overlaid on {self._labels[0]!r}: they need the same "
                    "objective, limited outcomes, parameters, contexts and choices."
                )

    def figure(
        self, *contents: tuple[Callable[["Axes", str], None], str], height: float = 2.7
    ) -> "Figure":
        """Each of `contents` fills a panel: one of the methods below, and the name to draw."""
        with needs_extra("report"):
            from matplotlib.lines import Line2D

        figure, panels = _canvas.grid(len(contents), height=height)
        for panel, (draw, name) in zip(panels, contents, strict=True):
            draw(panel, name)
        keys = {
            plain(label, 40, 1): Line2D([], [], markersize=5, **run.style)
            for label, run in zip(self._labels, self.runs, strict=False)
        }
        return _canvas.add_legend(figure, keys)

    def best(self, panel: "Axes", name: str) -> None:
        self.progress(panel, name, readings=False)

    def progress(self, panel: "Axes", name: str, *, readings: bool = True) -> None:
        better = max if self.objectives[name] == "maximize" else min
        # Under changing conditions the best reading shows the mildest day, not the best settings.
        comparable = _under_equal_conditions(self.runs)
        readings = readings or not comparable
        if not comparable:
            panel.set_title("under changing conditions", fontsize=9, loc="right")
        for run in self.runs:
            if readings:
                self._readings(panel, run, name, joined=False)
            if comparable and (found := sorted(facts.candidates(run.study), key=run.x)):
                best = list(accumulate((trial.outcomes[name] for trial in found), better))
                xs = [run.x(trial) for trial in found]
                panel.step(
                    [*xs, max(xs[-1], run.x(run.trials[-1]))],
                    [*best, best[-1]],
                    where="post",
                    linewidth=2,
                    markevery=0.2,
                    label="best feasible" if readings and not self._labels else None,
                    **run.line(marked=bool(self._labels) and not readings),
                )
        self._frame(panel, facts.label(name, self.units), "" if readings else "best feasible ")

    def limit(self, panel: "Axes", name: str) -> None:
        for run in self.runs:
            self._readings(panel, run, name, joined=True)
            if len(self.runs) == 1:
                self._parts(panel, run, name)
            self._ends(panel, run, name)
        self._frame(panel, facts.label(name, self.units))

    def limit_and_predictions(self, panel: "Axes", name: str) -> None:
        self.limit(panel, name)
        spans = {t.index: t.predictions[name] for t in self.runs[0].trials if name in t.predictions}
        if spans and len(self.runs) == 1:
            lows, highs = [s.lower for s in spans.values()], [s.upper for s in spans.values()]
            panel.vlines(list(spans), lows, highs, zorder=1, **_canvas.PREDICTION)

    def spend(self, panel: "Axes", name: str) -> None:
        budgets = sorted({run.limits[name].budget for run in self.runs})
        finite = list(filter(math.isfinite, budgets))
        amounts = finite.copy()
        for run in self.runs:
            charges = facts.charges(run.study)
            done = [t for t in run.trials if not t.earlier and has_run(t)]
            totals = list(accumulate((charges[t.index][name] for t in done), initial=0.0))
            xs = [-0.5, *(trial.index for trial in done)]
            line = run.line(marked=bool(self._labels))
            panel.step(xs, totals, where="post", linewidth=2, markevery=[-1], **line)
            amounts += filter(math.isfinite, totals[-1:])
        for budget in finite:
            panel.axhline(budget, color="black", linewidth=0.8, zorder=1.5, label="budget")
        top = max(amounts, default=0.0) or 1.0
        smallest = min((budget for budget in finite if budget > 0), default=top)
        if top > 8 * smallest:  # one spendthrift run must not flatten the others
            _canvas.compress_above(panel, smallest, 1.5 * top)
        else:
            panel.set_ylim(-0.05 * top, 1.1 * top)
        for budget in finite if len(self.runs) > 1 else ():
            place = panel.get_yaxis_transform()
            panel.text(
                1.01, budget, text_of(float(budget)), transform=place, va="center", fontsize=8
            )
        units = {facts.cost_unit(run.limits[name], self.units) for run in self.runs}
        unit = units.pop() if len(units) == 1 else ""
        self._frame(panel, facts.label(name, {name: unit}), "cumulative cost of ")
        terms = ", ".join(
            text_of(float(budget)) if budget in finite else "unlimited" for budget in budgets
        )
        title = f"budget {terms}"
        if len(self.runs) == 1:
            title = f"spent {text_of(self.study.spent[name], 4)}, {title}"
            title += ": OVERRUN" if self.study.remaining[name] < 0 else ""
        panel.set_title(title, fontsize=9, loc="right")

    def setting(self, panel: "Axes", name: str) -> None:
        knob = self.knobs[name]
        for run in self.runs:
            values = [{**trial.parameters, **trial.context}[name] for trial in run.trials]
            joined = not _canvas.is_listed(knob)
            self._marks(panel, run, run.trials, _canvas.positions(knob, values), joined)
        ends = (
            _canvas.positions(knob, knob.values)
            if isinstance(knob, Choice)
            else [knob.low, knob.high]
        )
        for end in (min(ends), max(ends)):
            panel.axhline(end, color="0.85", linewidth=1, zorder=0)
        _canvas.mark_axis(panel, panel.yaxis, knob)
        kind = "context " if name in self.study.contexts else ""
        self._frame(panel, facts.label(name, self.units), kind)

    def _readings(self, panel: "Axes", run: Run, name: str, *, joined: bool) -> None:
        read = [trial for trial in run.trials if name in trial.outcomes]
        self._marks(panel, run, read, [trial.outcomes[name] for trial in read], joined, name)
        # At the top edge, since there is no value to draw them at.
        lost = [(run.x(t), 1) for t in run.trials if t.tripped and name not in t.outcomes]
        edge: dict[str, Any] = {"transform": panel.get_xaxis_transform(), "clip_on": False}
        scatter(panel, lost, "x", color=ALARM, mew=2, label="failed", **edge)

    def _ends(self, panel: "Axes", run: Run, name: str) -> None:
        """Today's limit, and over the trials that ran under another, that one."""
        today, problem = band_of(run.limits[name]), record_of(run.study).problem
        for end in filter(math.isfinite, today):
            panel.axhline(end, color="black", linestyle="--", linewidth=1.2, label="limit")
        former = [
            (end, trial.index - 0.5, trial.index + 0.5)
            for trial in run.trials
            if not trial.earlier
            and (limit := problem.in_force(trial.index).limit_by_name.get(name))
            for end in band_of(limit)
            if math.isfinite(end) and end not in today
        ]
        if former:
            panel.hlines(
                *zip(*former, strict=True), color="0.45", linewidth=1.2, label="limit then"
            )

    def _parts(self, panel: "Axes", run: Run, name: str) -> None:
        points = [
            (run.x(trial), trial.outcomes[part])
            for part in run.limits[name].worst_of or ()
            for trial in run.trials
            if part in trial.outcomes
        ]
        many = len(points) > _canvas.MANY_MARKS
        scatter(panel, points, "_", color="0.4", ms=5, zorder=1.5, label="parts", rasterized=many)

    def _marks(
        self,
        panel: "Axes",
        run: Run,
        trials: Sequence[Trial],
        values: Sequence[float],
        joined: bool,
        outcome: str = "",
    ) -> None:
        many = len(trials) > _canvas.MANY_MARKS
        points = [(run.x(trial), value) for trial, value in zip(trials, values, strict=True)]
        # The line begins at the last of the earlier data, which need not be a sequence.
        path = points[max(sum(x < 0 for x, _ in points) - 1, 0) :]
        if joined and path and len(path) <= _canvas.MANY_MARKS:
            panel.plot(*zip(*path, strict=True), linewidth=1, **run.line(marked=False))
        # A limit's own panel marks its own violations, and not those of the other limits.
        judged = {outcome: run.limits[outcome]} if joined and outcome else run.limits
        kinds = [_kind(trial, met_limits(judged, trial)) for trial in trials]
        common = {"color": run.style["color"], "marker": run.style["marker"], "rasterized": many}
        common["ms"] = 2 if many else 4
        for kind, style in _MARKS.items():
            chosen = [point for point, its in zip(points, kinds, strict=True) if its == kind]
            text = "within the limit" if kind == "feasible" and judged != run.limits else kind
            scatter(panel, chosen, label=text, **common | style)

    def _frame(self, panel: "Axes", text: str, prefix: str = "") -> None:
        lead, last = max(run.lead for run in self.runs), max(run.last for run in self.runs)
        margin = 0.5 + 0.01 * last
        if lead:
            panel.axvspan(-lead - margin, -0.5, color="0.93", zorder=0, label="earlier data")
        panel.set_xlim(-lead - margin, last + margin)
        panel.set_ylabel(plain(prefix + text))
        _canvas.mark_trials(panel)


def _under_equal_conditions(runs: Sequence[Run]) -> bool:
    objectives = runs[0].study.objectives.keys()
    contexts = [t.context for run in runs for t in run.trials if objectives & t.outcomes.keys()]
    return all(context == contexts[0] for context in contexts)


def _kind(trial: Trial, feasible: bool | None) -> str:
    if trial.status != TrialStatus.COMPLETED and not (trial.partial or trial.lost):
        return trial.status.value
    return "violation" if feasible is False else "feasible" if feasible else "not judged"


def _shape(study: Study) -> tuple[Any, ...]:
    knobs = study.parameters | study.contexts
    listed = {name: knob if _canvas.is_listed(knob) else None for name, knob in knobs.items()}
    return study.objectives, set(facts.limits(study)), listed
