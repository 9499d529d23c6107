"""Selections of runs, and estimates with 95 % intervals."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import stats

from ..records import FEWEST_SEEDS_QUOTED, Ending, Run

Runs = Sequence[Run]
_Run = TypeVar("_Run", bound=Run)
_RESAMPLES = 2000


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def select(
    runs: Sequence[_Run], method: str, problems: Sequence[str], variant: str = "base"
) -> list[_Run]:
    return [r for r in runs if (r.method, r.variant) == (method, variant) and r.problem in problems]


def paired(first: Sequence[_Run], second: Sequence[_Run]) -> tuple[list[_Run], list[_Run]]:
    """The runs of each side that have a partner with the same problem and seed, in step."""
    partners = {(run.problem, run.seed): run for run in second}
    kept = [run for run in first if (run.problem, run.seed) in partners]
    return kept, [partners[run.problem, run.seed] for run in kept]


def quotable(runs: Sequence[_Run]) -> list[_Run]:
    """Ours, and a peer's where it has enough of the seeds that we ran too."""
    ours = {run.job[1:] for run in runs if run.method == "vabo"}
    shared = Counter(run.job[:3] for run in runs if run.job[1:] in ours)
    return [
        run
        for run in runs
        if run.method.startswith("vabo")
        or (run.job[1:] in ours and shared[run.job[:3]] >= FEWEST_SEEDS_QUOTED)
    ]


def on_common_starts(runs: Runs, problems: Sequence[str], variant: str = "base") -> list[Run]:
    """The runs of the methods that ran all these problems, on the seeds that all of them had."""
    methods = dict.fromkeys(run.method for run in runs if run.method != "stay")
    own = {method: select(runs, method, problems, variant) for method in methods}
    whole = [each for each in own.values() if {run.problem for run in each} == set(problems)]
    starts = [{(run.problem, run.seed) for run in each} for each in whole]
    common = set.intersection(*starts) if starts else set()
    return [run for each in whole for run in each if (run.problem, run.seed) in common]


def at_zero_budget(run: Run) -> Run:
    """The same experiments charged to B = 0: exact for a method that never looks at its budget."""
    violated = run.spent != 0
    run = replace(run, overrun=violated, spent=None if violated else 0.0)
    return replace(run, problem="vcs0") if run.problem == "vcs10" else replace(run, variant="b0")


def rate(flags: Sequence[bool]) -> Estimate:
    """A share with its Wilson interval."""
    interval = stats.binomtest(sum(flags), len(flags)).proportion_ci(method="wilson")
    return Estimate(sum(flags) / len(flags), interval.low, interval.high)


def mean(runs: Runs, values: Sequence[float]) -> Estimate:
    """The mean over problems of the mean over seeds, bootstrapped over each problem's seeds."""
    rng = np.random.default_rng(0)
    problems = np.array([run.problem for run in runs])
    groups = [np.asarray(values)[problems == name] for name in np.unique(problems)]
    value = float(np.mean([group.mean() for group in groups]))
    if min(map(len, groups)) < 2:
        return Estimate(value, np.nan, np.nan)
    # Drawing n - 1 of n removes the bootstrap's understatement of the variance at few seeds.
    draws = [rng.choice(group, (_RESAMPLES, len(group) - 1)).mean(axis=1) for group in groups]
    return Estimate(value, *np.percentile(np.mean(draws, axis=0), [2.5, 97.5]))


def ratio(above: Sequence[float], below: Sequence[float]) -> Estimate:
    """Of two sums, with their pairs bootstrapped as in `mean`. NaN where the divisor is 0."""
    if not any(below):
        return Estimate(np.nan, np.nan, np.nan)
    value, pairs = sum(above) / sum(below), np.column_stack([above, below])
    sums = np.random.default_rng(0).choice(pairs, (_RESAMPLES, len(pairs) - 1)).sum(axis=1)
    if not sums[:, 1].all():
        return Estimate(value, np.nan, np.nan)
    return Estimate(value, *np.percentile(sums[:, 0] / sums[:, 1], [2.5, 97.5]))


def gap(runs: Runs) -> Estimate:
    return mean(runs, [run.gap for run in runs])


def overrun(runs: Runs) -> Estimate:
    return rate([run.overrun for run in runs])


def count(runs: Runs, ending: Ending) -> int:
    return sum(run.ending is ending for run in runs)


def active(runs: Runs) -> list[Run]:
    """Without the runs that kept their budget only by refusing or idling."""
    return [run for run in runs if run.ending in (Ending.OVERRAN, Ending.COMPLETED)]


def false_alarms(runs: Runs) -> list[bool]:
    """Whether a `CalibrationWarning` fired, for each run that kept its budget."""
    return [run.warned for run in runs if run.warned is not None and not run.overrun]


def curve(run: Run, horizon: int) -> np.ndarray:
    """The gap from the start to the horizon. A run that stopped keeps its last value."""
    values = np.array([1000, *run.curve]) / 1000
    return np.pad(values, (0, horizon + 1 - len(values)), mode="edge")


def show_mean(estimate: Estimate, sign: str = "") -> str:
    value, low, high = (f"{number:{sign}.3f}" for number in estimate)
    return value if np.isnan(estimate.low) else f"{value} ({low} to {high})"


def show_rate(flags: Sequence[bool]) -> str:
    value, low, high = (100 * number for number in rate(flags))
    return f"{sum(flags)}/{len(flags)} = {value:.1f} % ({low:.1f} to {high:.1f})"


def show_overrun(runs: Runs) -> str:
    return show_rate([run.overrun for run in runs])


def show_apart(runs: Runs) -> str:
    """How many runs refused and how many idled; empty if none did."""
    counts = {ending: count(runs, ending) for ending in (Ending.REFUSED, Ending.IDLED)}
    return ", ".join(f"{number} {ending}" for ending, number in counts.items() if number)


def show_worst(runs: Runs) -> str:
    """The problem with the highest rate of overruns; a dash if none overran."""
    flags: dict[str, list[bool]] = {}
    for run in runs:
        flags.setdefault(run.problem, []).append(run.overrun)
    name = max(flags, key=lambda name: float(np.mean(flags[name])))
    return f"{name}: {sum(flags[name])}/{len(flags[name])}" if any(flags[name]) else "–"


def show_spent(runs: Runs) -> str:
    """The median share of a budget. Far beyond it, the size says nothing more."""
    spent = np.median([np.inf if run.spent is None else run.spent for run in runs])
    return f"{100 * spent:.0f} %" if spent < 10 else "over 10 times"
