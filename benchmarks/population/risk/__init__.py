"""Fits the coefficients of `botorch_vabo.risk` to generated plants.

A search finds every hole in a fit. So each round tunes new plants under the last fit, and the next
one is made from all rounds so far.
"""

import json
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from botorch_vabo.risk import FIGURES

from ...problems import DELTA, Array
from ...runner import one_thread_pool
from .._plants import Plant
from ._campaigns import Campaign, campaign
from ._fit import FIRST, Rows, fitted
from ._logged import logged
from ._plants import varied, with_a_twin

ROUNDS = 5
# Each kind of plant, with its first seed and its number in a round.
_KINDS = ((varied, 10_000, 240), (logged, 110_000, 200), (with_a_twin, 210_000, 25))


def fit_risk(folder: Path, workers: int, rounds: int = ROUNDS, share: float = 1.0) -> Array:
    """Campaigns are kept in `folder`, and not run again. `share` thins them out, for a trial."""
    coefficients, rows = FIRST, []
    with one_thread_pool(workers) as pool:
        for number in range(rounds):
            for kind, first, count in _KINDS:
                seeds = range(first + number * count, first + number * count + int(share * count))
                ran = list(pool.map(partial(_kept, folder, kind, coefficients), seeds))
                rows += [each.rows for each in ran]
                print(f"Round {number + 1}, {kind.__name__}: {_summary(ran)}", flush=True)
            coefficients = pool.submit(fitted, Rows.joined(rows)).result()
            write(coefficients, folder / f"round_{number + 1}.json")
    return coefficients


def write(coefficients: Array, path: Path) -> None:
    """A line for each figure, with its coefficient in each term."""
    rows = zip(FIGURES, coefficients.T.tolist(), strict=True)
    path.write_text("{\n" + ",\n".join(f'  "{k}": {json.dumps(row)}' for k, row in rows) + "\n}\n")


def _kept(folder: Path, kind: Callable[[int], Plant], coefficients: Array, seed: int) -> Campaign:
    if not (path := folder / f"{seed}.npz").exists():
        rows, delta, overran = campaign(kind(seed), coefficients)
        folder.mkdir(parents=True, exist_ok=True)
        np.savez(unfinished := path.with_suffix(".part.npz"), *rows, delta, overran)
        unfinished.rename(path)
    with np.load(path) as kept:
        *parts, delta, overran = kept.values()
    return Campaign(Rows(*parts), float(delta), bool(overran))


def _summary(campaigns: Sequence[Campaign]) -> str:
    usual = [each.overran for each in campaigns if each.delta == DELTA]
    return f"{sum(usual)} of {len(usual)} overran at delta = {DELTA}"
