"""The tables for the plants that move in time."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..live import CHARGES, METHODS, NAMED, USUAL_LAG
from ..markdown import table
from ..population import SHAPES
from ..records import Ending, LiveRun
from ._stats import count, curve, paired, select, show_overrun

Runs = Sequence[LiveRun]
_EARLY = 12  # trials
_WORTH_COMPARING = 0.05  # of a budget: a smaller cost is mostly the sensor's noise


def live_tables(runs: Runs) -> dict[str, str]:
    measures = ["Overran", "Refused", "Idled", "Gap left", "Turned back"]
    return {
        "live sets": table(["Charged", "Steps", *measures], _sets(runs)),
        "live shapes": table(
            ["Shape", *(f"{_words(c)}, {m}" for c in CHARGES for m in METHODS[:2])], _shapes(runs)
        ),
        "live pace": table(
            ["Charged", "Plants", "Blind", "Watched", "No budget", "Share of the way"], _pace(runs)
        ),
        "live named": table(
            ["Plant", "Steps", "Overran", "Refused", "Saved", "Budget spent", "By the ledger"],
            _named(runs),
        ),
        "live ledger": table(
            ["Charged", "Sensors", "Limits", "Ledger over account", "Within 5 %"], _ledger(runs)
        ),
    }


def _words(charge: str) -> str:
    return charge.replace("_", " ")


def _of(runs: Runs, method: str, charge: str, lag: float = USUAL_LAG) -> list[LiveRun]:
    """On the plants that were run both watched and blind."""
    own, watched, blind = (select(runs, m, [charge], f"{lag:g}") for m in (method, *METHODS[:2]))
    return paired(own, paired(watched, blind)[0])[0]


def _sets(runs: Runs) -> Iterator[list[str]]:
    for charge in CHARGES:
        for method in METHODS[:2]:
            if own := _of(runs, method, charge):
                back = sum(run.turned_back for run in own) / sum(run.steps for run in own)
                yield [
                    _words(charge),
                    method,
                    show_overrun(own),
                    *(str(count(own, ending)) for ending in (Ending.REFUSED, Ending.IDLED)),
                    f"{np.mean([run.gap for run in own]):.3f}",
                    f"{100 * back:.1f} % of trials",
                ]


def _pace(runs: Runs) -> Iterator[list[str]]:
    for charge in CHARGES:
        if free := _of(runs, "unlimited", charge):
            watched, blind, unlimited = (
                np.mean([curve(run, run.horizon)[_EARLY] for run in own])
                for own in (paired(_of(runs, method, charge), free)[0] for method in METHODS)
            )
            gaps = (f"{gap:.3f}" for gap in (blind, watched, unlimited))
            share = (blind - watched) / (blind - unlimited)
            yield [_words(charge), str(len(free)), *gaps, f"{100 * share:.0f} %"]


def _counted(runs: Runs) -> str:
    return f"{sum(run.overrun for run in runs)}/{len(runs)}" if runs else "–"


def _shapes(runs: Runs) -> Iterator[list[str]]:
    groups = [_of(runs, method, charge) for charge in CHARGES for method in METHODS[:2]]
    for shape in (*SHAPES, "valley", "steps") if any(groups) else ():
        own = ([r for r in group if shape in (*r.shapes, *r.traits)] for group in groups)
        yield [shape, *map(_counted, own)]


def _named(runs: Runs) -> Iterator[list[str]]:
    for name, title in NAMED.items():
        for method in METHODS[:2]:
            if own := _of(runs, method, name, 0):
                shares = np.mean([[1 - r.gap, *r.account, *r.ledger] for r in own], axis=0)
                counts = _counted(own), str(count(own, Ending.REFUSED))
                yield [title, method, *counts, *(f"{100 * share:.1f} %" for share in shares)]


def _ledger(runs: Runs) -> Iterator[list[str]]:
    rough = {"noise", "relative_noise", "coarse"}
    for charge in CHARGES:
        for label, noisy in (("exact", False), ("noisy or coarse", True)):
            own = (r for r in _of(runs, "watched", charge) if bool(rough & {*r.traits}) == noisy)
            pairs = [
                p
                for r in own
                for p in zip(r.ledger, r.account, strict=True)
                if max(p) > _WORTH_COMPARING
            ]
            if ratios := [ledger / max(account, 1e-9) for ledger, account in pairs]:
                close = sum(abs(ratio - 1) <= 0.05 for ratio in ratios)
                low, middle, high = np.percentile(ratios, [10, 50, 90])
                spread = (
                    f"{middle:.3g} ({low:.3g} to {f'{high:.3g}' if high < 100 else 'over 100'})"
                )
                yield [_words(charge), label, str(len(ratios)), spread, str(close)]
