"""What a rehearsal found, as data and in words."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Literal

from botorch_vabo.problem import Value, settings_text, text_of

Ending = Literal["completed", "overrun", "refused", "idle"]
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
        return list(dict.fromkeys(run.horizon for run in self.campaigns))

    @property
    def budgets(self) -> list[Mapping[str, float]]:
        """Those that were rehearsed, the smallest first."""
        return list({frozenset(r.budgets.items()): r.budgets for r in self.campaigns}.values())

    def under(self, budgets: Mapping[str, float], horizon: int) -> list[Campaign]:
        """The campaigns with these terms, which differ in their seeds."""
        return [run for run in self.campaigns if (run.budgets, run.horizon) == (budgets, horizon)]

    def __str__(self) -> str:
        return rehearsal_text(self, {})


def _gains_in(runs: Sequence[Campaign], objective: str) -> list[float]:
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
    groups = [rehearsal.under(b, h) for h in rehearsal.horizons for b in rehearsal.budgets]
    rows = [list(_cells(rehearsal, runs, units)) for runs in groups]
    columns = [[*cells[0][:2], *(text for *_, text in cells)] for cells in zip(*rows, strict=True)]
    padded = [[text.ljust(max(map(len, column))) for text in column] for column in columns]
    return ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]


def _cells(
    rehearsal: Rehearsal, runs: Sequence[Campaign], units: Mapping[str, str]
) -> Iterator[tuple[str, str, str]]:
    """Those of one row, each after the two lines of its column's heading."""

    def with_unit(name: str) -> str:
        return f"{name} ({units[name]})" if units.get(name) else name

    budgets = runs[0].budgets
    yield "", "trials", str(runs[0].horizon)
    for name in varied_limits(rehearsal):
        yield "budget of", name, text_of(budgets[name])
    for name in rehearsal.objectives:
        yield "gain in", with_unit(name), _spread(_gains_in(runs, name))
    for name in budgets:
        yield "spent of", name, _spread([run.spent[name] for run in runs])
    for name in budgets:
        largest = max(run.largest_violation[name] for run in runs)
        yield "largest excess of", with_unit(name), _short(largest)
    for ending in ("overrun", "refused", "idle"):
        yield "", ending, str(sum(run.ending == ending for run in runs))
    if any(run.gain is None for run in rehearsal.campaigns):
        yield "no", "result", str(sum(run.gain is None for run in runs))
    if any(run.failed for run in rehearsal.campaigns):
        yield "failed", "trials", str(sum(run.failed for run in runs))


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
        gains = _gains_in(runs, objective)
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
