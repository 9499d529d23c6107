"""The tables of short campaigns with and without a twin."""

from collections.abc import Iterator, Sequence

from ..markdown import table
from ..problems import HELD_OUT, REAL, TWIN_VARIANTS, TWINNED
from ._stats import Runs, gap, paired, select, show_apart, show_mean, show_overrun, show_worst
from ._tables import by_problem

_LABELS = dict(zip(TWIN_VARIANTS, ("None", "Biased", "Misleading", "Blind"), strict=True))
# Each with the ending of its variants' names.
_SETS = (
    ("Real plants and the VCS", TWINNED, ""),
    ("Real plants, noisy", REAL, "_noise"),
    ("Held-out plants", HELD_OUT, ""),
    ("Held-out plants, noisy", HELD_OUT, "_noise"),
)


def _against_none(runs: Runs, problems: Sequence[str], variant: str, none: str) -> str:
    """The gap over that with no twin, on the starts that both had."""
    helped, alone = paired(*(select(runs, "vabo", problems, v) for v in (variant, none)))
    if variant == none or not alone or not gap(alone).value:
        return "–"
    return f"{gap(helped).value / gap(alone).value:.2f}"


def _totals(runs: Runs) -> Iterator[list[str]]:
    for label, problems, ending in _SETS:
        for variant, twin in _LABELS.items():
            if chosen := select(runs, "vabo", problems, variant + ending):
                yield [
                    label,
                    twin,
                    show_overrun(chosen),
                    show_worst(chosen),
                    show_apart(chosen) or "0",
                    show_mean(gap(chosen)),
                    _against_none(runs, problems, variant + ending, f"no_twin{ending}"),
                ]


def twin_tables(runs: Runs) -> dict[str, str]:
    twins = {label: ("vabo", variant) for variant, label in _LABELS.items()}
    columns = ["Overrun", "Worst plant", "Refused or idled", "Gap left", "Over that with none"]
    return {
        "twins": table(["Plants", "Twin", *columns], _totals(runs)),
        "twins by plant": by_problem(runs, (*TWINNED, *HELD_OUT), twins),
    }
