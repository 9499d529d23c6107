"""The tables of results."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from ..markdown import table
from ..methods import LABELS, METHODS
from ..problems import EXTRA, LISTED, PROBLEMS, VARIANTS, VCS_CASES
from ._stats import Runs, gap, mean, paired, select, show_mean, show_overrun

_COLUMNS = ("Overrun", "Gap left", "Budget spent", "Fallbacks", "Stopped", "CPU s a step")
_PEERS = ("paper", "cei", "optuna", "safeopt")


def _cells(runs: Runs) -> list[str]:
    spent = np.median([np.inf if run.spent is None else run.spent for run in runs])
    steps = max(1, sum(run.steps for run in runs))
    return [
        show_overrun(runs),
        show_mean(gap(runs)),
        "∞" if np.isinf(spent) else f"{100 * spent:,.0f} %",
        f"{100 * sum(run.fallbacks for run in runs) / steps:.0f} %",
        str(sum(run.steps < run.horizon for run in runs)),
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


def _by_method(runs: Runs, groups: Sequence[tuple[str, Sequence[str]]]) -> str:
    rows = [
        [label, LABELS[method], *_cells(chosen)]
        for (label, names), method in product(groups, METHODS)
        if (chosen := select(runs, method, names))
        # A total over only some of the problems would not be comparable with the others.
        and {run.problem for run in chosen} == set(names)
    ]
    return table(["Problem", "Method", *_COLUMNS], rows)


def _against_peers(runs: Runs) -> Iterator[list[str]]:
    cases = [(peer, "base") for peer in _PEERS] + [("safeopt", "b0")]
    problems = (*LISTED, *EXTRA, "vcs10")
    for peer, variant in cases:
        ours, theirs = paired(*(select(runs, m, problems, variant) for m in ("vabo", peer)))
        if ours:
            differences = [a.gap - b.gap for a, b in zip(ours, theirs, strict=True)]
            yield [
                LABELS[peer] + (", B = 0" if variant == "b0" else ""),
                str(len({run.problem for run in ours})),
                show_overrun(ours),
                show_overrun(theirs),
                f"{gap(ours).value:.3f}",
                f"{gap(theirs).value:.3f}",
                show_mean(mean(ours, differences), "+"),
            ]


def _variants(runs: Runs) -> str:
    rows = [
        [variant, *_cells(chosen), str(sum(run.infeasible for run in chosen))]
        for variant in VARIANTS
        if (chosen := select(runs, "vabo", LISTED + EXTRA, variant))
    ]
    return table(["Variant", *_COLUMNS, "Infeasible recommendations"], rows)


def _variants_by_problem(runs: Runs) -> str:
    columns = [("vabo", variant) for variant in VARIANTS[1:]] + [("stay", "noise")]
    rows = []
    for name in LISTED + EXTRA:
        cells = [select(runs, method, [name], variant) for method, variant in columns]
        if any(cells):
            rows.append([name, *map(_brief, cells)])
    return table(["Problem", *VARIANTS[1:], "noise, staying at the start"], rows)


def _brief(runs: Runs) -> str:
    return f"{sum(r.overrun for r in runs)}/{len(runs)}, {gap(runs).value:.3f}" if runs else "–"


def tables(runs: Runs) -> dict[str, str]:
    """Each table under the name of its markers."""
    peers = ["Peer", "Problems", "Our overrun", "Its overrun", "Our gap", "Its gap", "Difference"]
    return {
        "peers": table(peers, _against_peers(runs)),
        "listed": _by_method(runs, _groups(LISTED)),
        "extra": _by_method(runs, _groups(EXTRA)),
        "plants": _by_method(runs, [(name, [name]) for name in (*VCS_CASES, "vcs_day", "mixed")]),
        "variants": _variants(runs),
        "variants by problem": _variants_by_problem(runs),
    }
