"""What a rehearsal found, as data and in words."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Literal

from botorch_vabo.problem import Value, settings_text, text_of

Ending = Literal["completed", "overrun", "refused", "idle"]
MISHAPS: tuple[Ending, ...] = ("overrun", "refused", "idle")
_NEARLY_ALL = 0.95  # of the largest gain: a few seeds cannot tell smaller differences


@dataclass(frozen=True, kw_only=True)
class Campaign:
    """One rehearsed campaign.

    Attributes:
        budgets: Its budgets, by limit.
        horizon: Its number of trials.
        seed: The seed of its proposals, and of the noise that was added.
        ending: "overrun" if a budget was; "refused" if it stopped for want of safe settings;
            "idle" if most of its trials were fallbacks; and otherwise "completed".
        trials: How many trials ran.
        failed: How many of them failed.
        spent: What they cost, by limit.
        largest_violation: The largest that any of them read, by limit.
        settings: What it recommended at its end; None if nothing.
        gain: By objective, how much better the twin reads at those settings than at the start.
            None if there are no such settings, or the twin fails or breaks a limit there.
    """

    budgets: Mapping[str, float]
    horizon: int
    seed: int
    ending: Ending
    trials: int
    failed: int
    spent: Mapping[str, float]
    largest_violation: Mapping[str, float]
    settings: Mapping[str, Value] | None
    gain: Mapping[str, float] | None


@dataclass(frozen=True, kw_only=True)
class Rehearsal:
    """What `rehearse` found. `print` shows it as a table, and `report.plot_rehearsal` draws it.

    Attributes:
        objectives: For each objective, "minimize" or "maximize".
        start: The settings from which gains are counted.
        context: The conditions under which they are.
        at_start: What the twin reads there.
        campaigns: By horizon, then by budget, then by seed.
        notes: What to bear in mind, in sentences.
    """

    objectives: Mapping[str, str]
    start: Mapping[str, Value]
    context: Mapping[str, Value]
    at_start: Mapping[str, float]
    campaigns: tuple[Campaign, ...]
    notes: tuple[str, ...]

    @property
    def horizons(self) -> list[int]:
        """Those that were rehearsed, the shortest first."""
        return _distinct(run.horizon for run in self.campaigns)

    @property
    def budgets(self) -> list[Mapping[str, float]]:
        """Those that were rehearsed, the smallest first."""
        return _distinct(run.budgets for run in self.campaigns)

    def under(self, budgets: Mapping[str, float], horizon: int) -> list[Campaign]:
        """The campaigns with these terms, which differ in their seeds."""
        return [run for run in self.campaigns if (run.budgets, run.horizon) == (budgets, horizon)]

    def __str__(self) -> str:
        return rehearsal_text(self, {})


def _distinct(items: Iterable) -> list:
    kept: list = []
    for item in items:
        kept += [item] * (item not in kept)
    return kept


def gains_in(runs: Sequence[Campaign], objective: str) -> list[float]:
    return [run.gain[objective] for run in runs if run.gain is not None]


def varied_limits(rehearsal: Rehearsal) -> list[str]:
    """Those whose budgets tell the campaigns apart; or all, if none does."""
    first, *others = rehearsal.budgets
    return [k for k in first if any(other[k] != first[k] for other in others)] or list(first)


def rehearsal_text(rehearsal: Rehearsal, units: Mapping[str, str]) -> str:
    start = ", ".join(
        f"{name} = {text_of(value)} {units.get(name, '')}".rstrip()
        for name, value in rehearsal.at_start.items()
    )
    seeds = len({run.seed for run in rehearsal.campaigns})
    lines = [
        f"At the start ({settings_text({**rehearsal.start, **rehearsal.context})}) the twin reads "
        f"{start}.",
        f"Each row is {seeds} campaign{'s: their median (least to most)' * (seeds > 1)}.",
        "",
        *_table(rehearsal, units),
        "",
        *_conclusions(rehearsal),
        *rehearsal.notes,
    ]
    return "\n".join(lines)


def _table(rehearsal: Rehearsal, units: Mapping[str, str]) -> list[str]:
    def unit(name: str) -> str:
        return f" ({units[name]})" if units.get(name) else ""

    Column = tuple[str, str, Callable[[list[Campaign]], str]]
    limits, everything = list(rehearsal.budgets[0]), rehearsal.campaigns

    def gain(name: str) -> Column:
        return "gain in", name + unit(name), lambda runs: _spread(gains_in(runs, name))

    def budget(name: str) -> Column:
        return "budget of", name, lambda runs: text_of(runs[0].budgets[name])

    def spent(name: str) -> Column:
        return "spent of", name, lambda runs: _spread([run.spent[name] for run in runs])

    def largest(name: str) -> Column:
        def cell(runs: list[Campaign]) -> str:
            return _short(max(run.largest_violation[name] for run in runs))

        return "largest excess of", name + unit(name), cell

    def count(over: str, under: str, of: Callable[[Campaign], int]) -> Column:
        return over, under, lambda runs: str(sum(map(of, runs)))

    def ending(kind: Ending) -> Column:
        return count("", kind, lambda run: run.ending == kind)

    columns: list[Column] = [
        ("", "trials", lambda runs: str(runs[0].horizon)),
        *map(budget, varied_limits(rehearsal)),
        *map(gain, rehearsal.objectives),
        *map(spent, limits),
        *map(largest, limits),
        *map(ending, MISHAPS),
    ]
    if any(run.gain is None for run in everything):
        columns.append(count("no", "result", lambda run: run.gain is None))
    if any(run.failed for run in everything):
        columns.append(count("failed", "trials", lambda run: run.failed))
    groups = [rehearsal.under(b, h) for h in rehearsal.horizons for b in rehearsal.budgets]
    cells = [[over, under, *map(cell, groups)] for over, under, cell in columns]
    padded = [[text.ljust(max(map(len, column))) for text in column] for column in cells]
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def _spread(values: Sequence[float]) -> str:
    if not values:
        return "none"
    low, middle, high = map(_short, (min(values), median(values), max(values)))
    return middle if low == high else f"{middle} ({low} to {high})"


def _short(value: float) -> str:
    return f"{float(f'{value:.3g}') + 0.0:g}"


def _conclusions(rehearsal: Rehearsal) -> list[str]:
    """Several objectives have no one gain to go by."""
    compares = len(rehearsal.objectives) == 1 and len(rehearsal.budgets) > 1
    lines = [_enough(rehearsal, horizon) for horizon in rehearsal.horizons if compares]
    if any(run.gain is None for run in rehearsal.campaigns):
        lines.append(
            "No result: it recommended nothing, or settings at which the twin fails or breaks a "
            "limit. Such campaigns are left out of the gain."
        )
    return lines


def _enough(rehearsal: Rehearsal, horizon: int) -> str:
    (objective,), sound = rehearsal.objectives, []
    for budgets in rehearsal.budgets:
        runs = rehearsal.under(budgets, horizon)
        gains = gains_in(runs, objective)
        if 2 * len(gains) > len(runs) and not any(run.ending == "overrun" for run in runs):
            sound.append((median(gains), budgets))
    if not sound:
        return f"In {horizon} trials, every row has an overrun or too few results."
    aside = " Rows with an overrun or too few results do not count."
    aside *= len(sound) < len(rehearsal.budgets)
    if (most := max(gain for gain, _ in sound)) <= 0:
        return f"In {horizon} trials, no budget gains anything.{aside}"
    least = next(budgets for gain, budgets in sound if gain >= _NEARLY_ALL * most)
    amounts = " and ".join(f"{text_of(least[k])} for {k}" for k in varied_limits(rehearsal))
    return (
        f"In {horizon} trials, the least budget with {100 * _NEARLY_ALL:g} % of the best median "
        f"gain is {amounts}.{aside}"
    )
