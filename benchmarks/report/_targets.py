"""The project's targets, judged by the data."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..markdown import NOT_MEASURED, table, verdict
from ..problems import DELTA, EXTRA, HARD, LISTED, OPEN, PLAIN_VARIANTS, REAL, SETS
from ..records import SEEDS_WANTED, Ending
from ._stats import (
    Runs,
    active,
    count,
    curve,
    false_alarms,
    gap,
    mean,
    overrun,
    paired,
    rate,
    select,
    show_apart,
    show_mean,
    show_overrun,
    show_rate,
)

Row = list[str]


class _Goal(NamedTuple):
    """What is asked of one set."""

    label: str
    problems: Sequence[str]
    variant: str
    gap: float
    overrun: float = DELTA
    worst_overrun: float | None = None
    none_refuses: bool = False


_GOALS = (
    _Goal("Real plants, exact", REAL, "base", gap=0.06, worst_overrun=0.15),
    _Goal("Real plants, noise", REAL, "noise", gap=0.18),
    _Goal("Hard shapes", HARD, "base", gap=0.06, worst_overrun=0.15, none_refuses=True),
    _Goal("Literature", LISTED, "base", gap=0.06, worst_overrun=0.10),
    _Goal("truss_parts", ("truss_parts",), "base", gap=0.2),
    _Goal("nearly_linear", ("nearly_linear",), "base", gap=0.1),
    _Goal("beamline", ("beamline",), "base", gap=0.35, overrun=0.1),
    _Goal("time_above", ("time_above",), "base", gap=0.1, overrun=0.1),
    _Goal("zones", ("zones",), "base", gap=0.2, overrun=0.1),
)
_MOST_FALSE_ALARMS = 0.05
_HEADER = ("Measure", "Target", "Measured", "Verdict")


def _row(measure: str, target: str, shown: str, met: bool, runs: Runs, names: Sequence[str]) -> Row:
    """A verdict that rests on too few seeds of any of the problems `names` says so."""
    fewest = min(sum(run.problem == name for run in runs) for name in names)
    caveat = f" (as few as {fewest} seeds a problem)" if fewest < SEEDS_WANTED else ""
    return [measure, target, shown, verdict(met) + caveat]


def _missing(measure: str, target: str) -> Row:
    return [measure, target, "–", NOT_MEASURED]


def _overrun_rate(runs: Runs) -> float:
    """Runs that refuse or idle cannot overrun, and must not thin out those that do."""
    return overrun(active(runs)).value if active(runs) else 1.0


def _show_overrun_rate(runs: Runs) -> str:
    shown = show_overrun(active(runs)) if active(runs) else "no run completed"
    return shown + (f"; apart from these, {apart}" if (apart := show_apart(runs)) else "")


def _overrun_row(
    measure: str, runs: Runs, names: Sequence[str], most: float = DELTA, *, with_error: bool = False
) -> Row:
    target = f"≤ {100 * most:.0f} %" + (" within sampling error" if with_error else "")
    if not runs:
        return _missing(measure, target)
    share = overrun(active(runs)).low if with_error and active(runs) else _overrun_rate(runs)
    return _row(measure, target, _show_overrun_rate(runs), share <= most, runs, names)


def _worst_row(measure: str, most: float, runs: Runs, names: Sequence[str]) -> Row:
    target = f"≤ {100 * most:.0f} %"
    if not runs:
        return _missing(measure, target)
    groups = [group for name in names if (group := [run for run in runs if run.problem == name])]
    worst = max(groups, key=_overrun_rate)
    shown = f"{worst[0].problem}: {_show_overrun_rate(worst)}"
    return _row(measure, target, shown, _overrun_rate(worst) <= most, runs, names)


def _refusal_row(measure: str, runs: Runs, names: Sequence[str]) -> Row:
    if not runs:
        return _missing(measure, "none")
    refused = count(runs, Ending.REFUSED)
    return _row(measure, "none", f"{refused}/{len(runs)}", not refused, runs, names)


def _gap_row(measure: str, most: float, runs: Runs, names: Sequence[str]) -> Row:
    target = f"≤ {most:g}"
    if not runs:
        return _missing(measure, target)
    shown = f"{show_mean(gap(runs))}, {len(runs)} runs"
    return _row(measure, target, shown, gap(runs).value <= most, runs, names)


def _goal_rows(runs: Runs, goal: _Goal) -> Iterator[Row]:
    chosen = select(runs, "vabo", goal.problems, goal.variant), goal.problems
    yield _overrun_row(f"{goal.label}: overrun", *chosen, goal.overrun)
    if goal.worst_overrun is not None:
        yield _worst_row(f"{goal.label}: overrun, worst problem", goal.worst_overrun, *chosen)
    if goal.none_refuses:
        yield _refusal_row(f"{goal.label}: refused", *chosen)
    yield _gap_row(f"{goal.label}: gap left", goal.gap, *chosen)


def _calibration_row(runs: Runs) -> Row:
    labels = "`CalibrationWarning` in runs that kept their budget", "≤ 5 %"
    recorded = [
        run
        for run in runs
        if run.method == "vabo" and run.problem in OPEN and run.warned is not None
    ]
    if not (alarms := false_alarms(recorded)):
        return _missing(*labels)
    names = [name for goal in _GOALS for name in goal.problems]
    return _row(
        *labels, show_rate(alarms), rate(alarms).value <= _MOST_FALSE_ALARMS, recorded, names
    )


def _further_overruns(runs: Runs) -> Iterator[Row]:
    for variant in PLAIN_VARIANTS:
        chosen = select(runs, "vabo", LISTED + EXTRA, variant)
        measure = f"Overrun, ten problems, {variant}"
        yield _overrun_row(measure, chosen, LISTED + EXTRA, with_error=variant == "batch4")
    for name in ("vcs_day", "mixed"):
        chosen = select(runs, "vabo", [name])
        yield _overrun_row(f"Overrun, {name}", chosen, [name], with_error=True)
    others = (*EXTRA, *SETS["vcs"], "mixed")
    yield _worst_row("Overrun, worst other problem", 0.1, select(runs, "vabo", others), others)


def _lower_row(measure: str, first: Runs, second: Runs, *, over_all_steps: bool = False) -> Row:
    """Whether `first` leaves less gap than `second`, on the seeds that both have."""
    target = "interval below 0"
    first, second = paired(first, second)
    if not first:
        return _missing(measure, target)
    differences = [
        (curve(a, a.horizon) - curve(b, b.horizon))[1:].mean() if over_all_steps else a.gap - b.gap
        for a, b in zip(first, second, strict=True)
    ]
    estimate = mean(first, differences)
    shown = f"{show_mean(estimate, '+')}, {len(first)} pairs"
    return [measure, target, shown, verdict(bool(estimate.high < 0))]


def _comparisons(runs: Runs) -> Iterator[Row]:
    for label, variant, plant in (("", "base", "vcs10"), (", B = 0", "b0", "vcs0")):
        ours, theirs = (
            select(runs, method, LISTED + EXTRA, variant) + select(runs, method, [plant])
            for method in ("vabo", "safeopt")
        )
        yield _lower_row(f"Gap left minus SafeOpt's{label}", ours, theirs)
    for label, more, less in (("B minus B = 0", "base", "b0"), ("10 B minus B", "b10x", "base")):
        richer, poorer = (select(runs, "vabo", LISTED + EXTRA, each) for each in (more, less))
        yield _lower_row(
            f"Gap averaged over the steps, {label}", richer, poorer, over_all_steps=True
        )


def _vcs(runs: Runs) -> Iterator[Row]:
    richer, poorer = (select(runs, "vabo", [name]) for name in ("vcs10", "vcs0"))
    faster = "VCS: gap averaged over the steps, B = 10 minus B = 0"
    yield _lower_row(
        faster, richer, [replace(run, problem="vcs10") for run in poorer], over_all_steps=True
    )
    within = "VCS, B = 10: completed within budget", "≥ 95 %"
    saving = "VCS, B = 10: share of the attainable saving", "≥ 0.9"
    if not (chosen := select(runs, "vabo", ["vcs10"])):
        yield from (_missing(*within), _missing(*saving))
        return
    completed = [run.ending is Ending.COMPLETED for run in chosen]
    yield _row(*within, show_rate(completed), rate(completed).value >= 0.95, chosen, ["vcs10"])
    saved = mean(chosen, [1 - run.gap for run in chosen])
    yield _row(*saving, show_mean(saved), saved.value >= 0.9, chosen, ["vcs10"])


def targets(runs: Runs) -> str:
    rows = [row for goal in _GOALS for row in _goal_rows(runs, goal)]
    return table(_HEADER, [*rows, _calibration_row(runs)])


def further_targets(runs: Runs) -> str:
    return table(_HEADER, [*_further_overruns(runs), *_comparisons(runs), *_vcs(runs)])
