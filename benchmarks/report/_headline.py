"""The two tables that sum the benchmark up."""

from ..markdown import table
from ..methods import LABELS
from ..problems import EXTRA, HARD, HELD_OUT, LISTED, REAL, WIDE
from ._stats import (
    Runs,
    gap,
    on_common_starts,
    select,
    show_apart,
    show_mean,
    show_overrun,
    show_spent,
    show_worst,
)

_SETS = (
    ("Six real plants", REAL, "base"),
    ("Six real plants, noisy", REAL, "noise"),
    ("Four held-out plants", HELD_OUT, "base"),
    ("Four held-out plants, noisy", HELD_OUT, "noise"),
    ("Eight hard shapes", HARD, "base"),
    ("Three wide plants", WIDE, "base"),
    ("Ten smooth problems", LISTED + EXTRA, "base"),
)
_COLUMNS = ("Overrun", "Worst problem", "Refused or idled", "Gap left", "Budget spent")


def _cells(runs: Runs) -> list[str]:
    apart = show_apart(runs) or "0"
    return [show_overrun(runs), show_worst(runs), apart, show_mean(gap(runs)), show_spent(runs)]


def headline_tables(runs: Runs) -> dict[str, str]:
    common = on_common_starts(runs, REAL)
    methods = [
        [label, *_cells(chosen)]
        for method, label in LABELS.items()
        if (chosen := select(common, method, REAL))
    ]
    sets = [
        [label, *_cells(chosen)]
        for label, problems, variant in _SETS
        if (chosen := select(runs, "vabo", problems, variant))
    ]
    return {
        "headline": table(["Method", *_COLUMNS], methods),
        "sets": table(["Problems", *_COLUMNS], sets),
    }
