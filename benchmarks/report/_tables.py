"""The tables of results."""

from collections.abc import Mapping, Sequence
from itertools import product

from ..markdown import table
from ..methods import LABELS, METHODS, supports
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
    on_common_starts,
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
_OF_SAFEOPT = tuple(name for name in LISTED + EXTRA if supports("safeopt", name, "base"))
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


def _against_peers(runs: Runs) -> str:
    rows = []
    for (label, problems, variant), peer in product(_COMPARED, _PEERS):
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
    kinds = {variant: ("vabo", variant) for variant in PLAIN_VARIANTS}
    kinds["noise, staying at the start"] = ("stay", "noise")
    rows = [
        [label, *_cells(chosen), str(sum(run.infeasible for run in chosen))]
        for label, (method, variant) in kinds.items()
        if (chosen := select(runs, method, LISTED + EXTRA, variant))
    ]
    return table(["Variant", *_COLUMNS, "Infeasible recommendations"], rows)


def brief(runs: Runs) -> str:
    if not runs:
        return "–"
    apart = show_apart(runs)
    overran = f"{count(runs, Ending.OVERRAN)}/{len(runs)}"
    return f"{overran}, {gap(runs).value:.3f}" + (f" ({apart})" if apart else "")


def by_problem(runs: Runs, problems: Sequence[str], columns: Mapping[str, tuple[str, str]]) -> str:
    """A `brief` cell for each problem, and each column's method and variant."""
    rows = [
        [name, *map(brief, cells)]
        for name in problems
        if any(cells := [select(runs, m, [name], variant) for m, variant in columns.values()])
    ]
    return table(["Problem", *columns], rows)


def tables(runs: Runs) -> dict[str, str]:
    """Each table under the name of its markers."""
    readings = {"Exact": ("vabo", "base"), "Noisy": ("vabo", "noise")}
    variants = {variant: ("vabo", variant) for variant in PLAIN_VARIANTS if variant != "t100"}
    shared = [run for name in (*REAL, *_SMOOTH) for run in on_common_starts(runs, [name])]
    others = (*HARD, "truss_parts", *WIDE, *SETS["vcs"], "mixed")

    def methods(*names: str) -> dict[str, tuple[str, str]]:
        return {LABELS[name]: (name, "base") for name in names}

    return {
        "peers": _against_peers(runs),
        "real": by_problem(runs, REAL, readings),
        "held out": by_problem(runs, HELD_OUT, readings),
        "others": by_problem(runs, others, {"Result": ("vabo", "base")}),
        "smooth": by_problem(runs, LISTED + EXTRA, variants),
        "variants": _variants(runs),
        "real peers": by_problem(shared, REAL, methods("vabo", "paper", "optuna", "xopt")),
        "safeopt": by_problem(shared, _OF_SAFEOPT, methods("vabo", "safeopt")),
    }
