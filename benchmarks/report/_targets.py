"""The project's targets, judged by the data."""

from collections.abc import Iterator, Sequence

from ..markdown import NOT_MEASURED, table, verdict
from ..problems import DELTA, EXTRA, LISTED, PROBLEMS, VARIANTS
from ._stats import (
    Runs,
    curve,
    gap,
    mean,
    overrun,
    paired,
    select,
    show_mean,
    show_overrun,
    show_rate,
)

SEEDS_WANTED = 60
Row = list[str]


def _row(measure: str, target: str, shown: str, met: bool, runs: Runs, names: Sequence[str]) -> Row:
    """A verdict that rests on too few seeds of any of the problems `names` says so."""
    fewest = min(sum(run.problem == name for run in runs) for name in names)
    caveat = f" (as few as {fewest} seeds a problem)" if fewest < SEEDS_WANTED else ""
    return [measure, target, shown, verdict(met) + caveat]


def _missing(measure: str, target: str) -> Row:
    return [measure, target, "–", NOT_MEASURED]


def _overrun_row(measure: str, runs: Runs, names: Sequence[str], *, with_error: bool) -> Row:
    target = "≤ 5 %" + (" within sampling error" if with_error else "")
    if not runs:
        return _missing(measure, target)
    met = (overrun(runs).low if with_error else overrun(runs).value) <= DELTA
    # A run that refuses to go on cannot overrun, which must not pass unseen.
    refused = sum(run.steps < run.horizon and not run.overrun for run in runs)
    shown = show_overrun(runs) + (f"; {refused} more refused to go on" if refused else "")
    return _row(measure, target, shown, met, runs, names)


def _overruns(runs: Runs) -> Iterator[Row]:
    base = select(runs, "vabo", PROBLEMS)
    yield _overrun_row("Overrun, all problems", base, PROBLEMS, with_error=False)
    for variant in VARIANTS[1:]:
        chosen = select(runs, "vabo", LISTED + EXTRA, variant)
        lenient = variant == "batch4"
        yield _overrun_row(f"Overrun, {variant}", chosen, LISTED + EXTRA, with_error=lenient)
    for name in ("vcs_day", "mixed"):
        yield _overrun_row(
            f"Overrun, {name}", select(runs, "vabo", [name]), [name], with_error=True
        )

    labels = "Overrun, worst problem", "≤ 10 %"
    if not base:
        yield _missing(*labels)
        return
    groups = [group for name in PROBLEMS if (group := select(base, "vabo", [name]))]
    worst = max(groups, key=lambda group: overrun(group).value)
    shown = f"{worst[0].problem}: {show_overrun(worst)}"
    yield _row(*labels, shown, overrun(worst).value <= 0.1, base, PROBLEMS)


def _listed_gap(runs: Runs) -> Row:
    labels = "Gap left, six literature problems", "≤ 0.08"
    if not (chosen := select(runs, "vabo", LISTED)):
        return _missing(*labels)
    shown = f"{show_mean(gap(chosen))}, {len(chosen)} runs"
    return _row(*labels, shown, gap(chosen).value <= 0.08, chosen, LISTED)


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
    within = "VCS, B = 10: within budget", "≥ 95 %"
    saving = "VCS, B = 10: share of the attainable saving", "≥ 0.9"
    if not (chosen := select(runs, "vabo", ["vcs10"])):
        yield from (_missing(*within), _missing(*saving))
        return
    kept = show_rate([not run.overrun for run in chosen])
    yield _row(*within, kept, overrun(chosen).value <= DELTA, chosen, ["vcs10"])
    saved = mean(chosen, [1 - run.gap for run in chosen])
    yield _row(*saving, show_mean(saved), saved.value >= 0.9, chosen, ["vcs10"])


def targets(runs: Runs) -> str:
    rows = [*_overruns(runs), _listed_gap(runs), *_comparisons(runs), *_vcs(runs)]
    return table(["Measure", "Target", "Measured", "Verdict"], rows)
