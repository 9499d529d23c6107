"""The tables of results."""

from collections.abc import Iterable, Sequence
from itertools import product

from ..markdown import table
from ..methods import LABELS, METHODS
from ..problems import (
    EXTRA,
    HARD,
    HELD_OUT,
    LISTED,
    PLAIN_VARIANTS,
    PROBLEMS,
    REAL,
    SETS,
    VARIANTS,
    WIDE,
)
from ..records import Ending
from ._stats import (
    Runs,
    count,
    false_alarms,
    gap,
    mean,
    paired,
    select,
    show_apart,
    show_mean,
    show_overrun,
    show_spent,
)

_COLUMNS = (
    "Overrun",
    "Refused",
    "Idled",
    "Completed",
    "Gap left",
    "Budget spent",
    "Fallbacks",
    "Warned",
    "CPU s a step",
)
_PEERS = ("paper", "cei", "optuna", "xopt", "safeopt")
_SMOOTH = (*LISTED, *EXTRA, "vcs10")
_COMPARED = (
    ("Real plants", REAL, "base"),
    ("Real plants, noise", REAL, "noise"),
    ("Hard shapes", HARD, "base"),
    ("Smooth problems", _SMOOTH, "base"),
    ("Smooth problems, B = 0", _SMOOTH, "b0"),
)


def _cells(runs: Runs) -> list[str]:
    steps = max(1, sum(run.steps for run in runs))
    alarms = false_alarms([run for run in runs if run.method.startswith("vabo")])
    return [
        show_overrun(runs),
        *(str(count(runs, ending)) for ending in (Ending.REFUSED, Ending.IDLED, Ending.COMPLETED)),
        show_mean(gap(runs)),
        show_spent(runs),
        f"{100 * sum(run.fallbacks for run in runs) / steps:.0f} %",
        f"{sum(alarms)}/{len(alarms)}" if alarms else "–",
        f"{sum(run.cpu for run in runs) / steps:.3f}",
    ]


def _groups(problems: Sequence[str]) -> list[tuple[str, Sequence[str]]]:
    return [*((name, [name]) for name in problems), ("**all**", problems)]


def summary(runs: Runs) -> str:
    """Every method, variant and problem in one table, for the terminal."""
    present = [name for name in PROBLEMS if any(run.problem == name for run in runs)]
    rows = [
        [method, variant, label, *_cells(chosen)]
        for method, variant, (label, names) in product(METHODS, VARIANTS, _groups(present))
        if (chosen := select(runs, method, names, variant))
    ]
    return table(["Method", "Variant", "Problem", *_COLUMNS], rows)


def _by_problem(
    runs: Runs, groups: Sequence[tuple[str, Sequence[str]]], variant: str = "base"
) -> str:
    rows = [
        [label, *_cells(chosen)]
        for label, names in groups
        # A total over only some of the problems would mislead.
        if (chosen := select(runs, "vabo", names, variant))
        and {run.problem for run in chosen} == set(names)
    ]
    return table(["Problem", *_COLUMNS], rows)


def _against_peers(runs: Runs, compared: Iterable[tuple[str, Sequence[str], str]]) -> str:
    rows = []
    for (label, problems, variant), peer in product(compared, _PEERS):
        ours, theirs = paired(*(select(runs, m, problems, variant) for m in ("vabo", peer)))
        if ours:
            differences = [a.gap - b.gap for a, b in zip(ours, theirs, strict=True)]
            rows.append(
                [
                    label,
                    LABELS[peer],
                    *(f"{count(each, Ending.OVERRAN)}/{len(each)}" for each in (ours, theirs)),
                    *(f"{gap(each).value:.3f}" for each in (ours, theirs)),
                    show_mean(mean(ours, differences), "+"),
                ]
            )
    measures = ["Our overrun", "Its overrun", "Our gap", "Its gap", "Difference"]
    return table(["Problems", "Peer", *measures], rows)


def _variants(runs: Runs) -> str:
    rows = [
        [variant, *_cells(chosen), str(sum(run.infeasible for run in chosen))]
        for variant in PLAIN_VARIANTS
        if (chosen := select(runs, "vabo", LISTED + EXTRA, variant))
    ]
    return table(["Variant", *_COLUMNS, "Infeasible recommendations"], rows)


def _variants_by_problem(runs: Runs) -> str:
    columns = [("vabo", variant) for variant in PLAIN_VARIANTS[1:]] + [("stay", "noise")]
    rows = []
    for name in LISTED + EXTRA:
        cells = [select(runs, method, [name], variant) for method, variant in columns]
        if any(cells):
            rows.append([name, *map(brief, cells)])
    return table(["Problem", *PLAIN_VARIANTS[1:], "noise, staying at the start"], rows)


def brief(runs: Runs) -> str:
    if not runs:
        return "–"
    apart = show_apart(runs)
    overran = f"{count(runs, Ending.OVERRAN)}/{len(runs)}"
    return f"{overran}, {gap(runs).value:.3f}" + (f" ({apart})" if apart else "")


def tables(runs: Runs) -> dict[str, str]:
    """Each table under the name of its markers."""
    each = [(name, [name], "base") for name in (*REAL, *HARD, *_SMOOTH)]
    return {
        "peers": _against_peers(runs, _COMPARED),
        "peers by problem": _against_peers(runs, each),
        "wide": _by_problem(runs, _groups(WIDE)),
        "real": _by_problem(runs, _groups(REAL)),
        "real noise": _by_problem(runs, _groups(REAL), "noise"),
        "hard": _by_problem(runs, _groups(HARD)),
        "truss parts": _by_problem(runs, [("truss_parts", ["truss_parts"])]),
        "held out": _by_problem(runs, _groups(HELD_OUT)),
        "held out noise": _by_problem(runs, _groups(HELD_OUT), "noise"),
        "listed": _by_problem(runs, _groups(LISTED)),
        "extra": _by_problem(runs, _groups(EXTRA)),
        "plants": _by_problem(runs, [(name, [name]) for name in (*SETS["vcs"], "mixed")]),
        "variants": _variants(runs),
        "variants by problem": _variants_by_problem(runs),
    }
