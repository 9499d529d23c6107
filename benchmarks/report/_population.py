"""The tables for the generated plants."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..markdown import table
from ..population import SHAPES, TRAITS
from ..records import RISK_EDGES, Ending, PlantRun
from ._stats import Estimate, count, gap, rate, show_overrun

Runs = Sequence[PlantRun]
_SIZES = ((2, 4), (5, 12), (13, 40))
_MEASURES = ["Overran", "Refused", "Idled", "Gap left"]


def population_tables(runs: Runs) -> dict[str, str]:
    runs = sorted(runs, key=lambda run: run.job)
    runs, vouched = ([run for run in runs if run.variant == kind] for kind in ("base", "smooth"))
    header = ["Stated risk", "Trials", "Mean stated", "Observed", "Observed over stated"]
    return {
        "population shapes": table(
            ["Plants", *_MEASURES, "On that limit"], _by_shape(runs, vouched)
        ),
        "population traits": table(["Plants", *_MEASURES], _by_trait(runs)),
        "reliability": table(header, _reliability(runs)),
    }


def _measures(runs: Runs) -> list[str]:
    apart = (str(count(runs, ending)) for ending in (Ending.REFUSED, Ending.IDLED))
    return [show_overrun(runs), *apart, f"{gap(runs).value:.3f}"]


def _by_shape(runs: Runs, vouched: Runs) -> Iterator[list[str]]:
    if runs:
        yield ["All", *_measures(runs), "–"]
    for name, group in (("Only plain", runs), ("– with `smooth=True`", vouched)):
        if chosen := [run for run in group if {*run.shapes} == {"plain"}]:
            yield [name, *_measures(chosen), "–"]
    for shape in SHAPES:
        if chosen := [run for run in runs if shape in run.shapes]:
            own = sum((shape, True) in zip(r.shapes, r.broken, strict=True) for r in chosen)
            yield [shape, *_measures(chosen), str(own)]


def _by_trait(runs: Runs) -> Iterator[list[str]]:
    groups = {f"{a} to {b} knobs": [r for r in runs if a <= r.knobs <= b] for a, b in _SIZES}
    groups |= {trait: [run for run in runs if trait in run.traits] for trait in TRAITS}
    return ([name, *_measures(chosen)] for name, chosen in groups.items() if chosen)


class RiskBin(NamedTuple):
    """The trials whose stated risk lay between two edges."""

    edges: tuple[float, float]
    trials: int
    stated: float
    observed: Estimate


def risk_bins(runs: Runs) -> list[RiskBin]:
    runs = [run for run in runs if run.variant == "base"]
    totals = np.sum([[run.tried, run.stated, run.passed] for run in runs], axis=0)
    bins = zip(pairwise((0, *RISK_EDGES, 1)), totals.T, strict=True) if runs else ()
    return [
        RiskBin(edges, int(tried), stated / tried, rate([k < passed for k in range(int(tried))]))
        for edges, (tried, stated, passed) in bins
        if tried
    ]


def _reliability(runs: Runs) -> Iterator[list[str]]:
    for (low, high), trials, stated, observed in risk_bins(runs):
        yield [
            f"{low:g} to {high:g}",
            str(trials),
            f"{stated:.2g}",
            f"{observed.value:.2g} ({observed.low:.2g} to {observed.high:.2g})",
            f"{float(f'{observed.value / stated:.2g}'):g}" if stated else "–",
        ]
