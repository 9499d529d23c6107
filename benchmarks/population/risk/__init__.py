"""Fits the coefficients of `botorch_vabo.risk` to generated plants.

A search finds every hole in a fit. So each round tunes new plants under the last fit, and the next
one is made from all rounds so far.
"""

import json
import pickle
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from botorch_vabo.risk import FIGURES, KINDS, TERMS, as_table

from ...problems import DELTA, Array
from ...runner import one_thread_pool
from .._plants import Plant
from ._campaigns import Campaign, campaign
from ._fit import FITTED, both_kinds
from ._logged import logged
from ._plants import varied, with_a_twin
from ._rows import Rows, rows_of
from ._terms import BOLD

ROUNDS = (range(2), range(2, 3))  # the batches of plants in each
_MARGIN = 1.25  # campaigns that were held out passed 1.1 times as many allowances as stated
# Each kind of plant, with its first seed and its number in a batch.
_PLANTS = ((varied, 10_000, 400), (logged, 110_000, 200), (with_a_twin, 210_000, 30))


def fit_risk(folder: Path, workers: int, rounds: tuple[range, ...] = ROUNDS) -> Array:
    """Campaigns are kept in `folder` and not run again, so that new figures are cheap to try."""
    coefficients, rows = np.array([as_table(BOLD)] * len(KINDS)), []
    with one_thread_pool(workers) as pool:
        for number, batches in enumerate(rounds, start=1):
            for kind, first, count in _PLANTS:
                seeds = range(first + batches.start * count, first + batches.stop * count)
                ran = list(pool.map(partial(_labelled, folder, kind, coefficients), seeds))
                rows += [each for each, _ in ran]
                usual = [each.overran for _, each in ran if each.delta == DELTA]
                print(f"Round {number}, {kind.__name__}: {sum(usual)} of {len(usual)} overran")
            coefficients = pool.submit(both_kinds, Rows.joined(rows)).result()
    return with_margin(coefficients)


def with_margin(coefficients: Array) -> Array:
    """A search finds holes in the last fit too, so its fitted terms are raised."""
    raised = coefficients.copy()
    raised[:, FITTED.any(-1), 0] += np.log(_MARGIN)
    return raised.round(2)


def write(coefficients: Array, path: Path) -> None:
    """By kind, term and figure, without the zeros."""
    kinds = []
    for kind, table in zip(KINDS, coefficients.tolist(), strict=True):
        terms = ({k: v for k, v in zip(FIGURES, row, strict=True) if v} for row in table)
        lines = (f'    "{k}": {json.dumps(term)}' for k, term in zip(TERMS, terms, strict=True))
        kinds.append(f'  "{kind}": {{\n' + ",\n".join(lines) + "\n  }")
    path.write_text("{\n" + ",\n".join(kinds) + "\n}\n")


def _labelled(
    folder: Path, kind: Callable[[int], Plant], coefficients: Array, seed: int
) -> tuple[Rows, Campaign]:
    """Its rows, and the campaign without its steps, which are large."""
    if not (path := folder / f"{seed}.pickle").exists():
        folder.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part")
        unfinished.write_bytes(pickle.dumps(campaign(kind(seed), coefficients)))
        unfinished.rename(path)
    kept: Campaign = pickle.loads(path.read_bytes())
    return rows_of(kept.steps, np.random.default_rng([seed, 9])), kept._replace(steps=[])
