"""Fits the coefficients of the package's surprise to generated plants.

A search finds every hole in a fit, so the labels come from campaigns, and not from random points.
"""

import json
from collections.abc import Mapping
from functools import partial
from itertools import count, islice
from pathlib import Path

import numpy as np
from tqdm import tqdm

from ...runner import one_thread_pool
from .._plants import draw
from ._campaigns import COEFFICIENTS, FIRST, Rows, labelled, usable
from ._fit import fitted

PLANTS = {"any": 700, "smooth": 300}
_FIRST_SEED, _MOST_KNOBS = 30_000, 16  # more knobs cost far more, and count only by the lengthscale

Fits = dict[str, dict[str, float]]


def fit_risk(folder: Path, workers: int, plants: Mapping[str, int] = PLANTS) -> Fits:
    """The rows of each campaign are kept in `folder`, so that it is not run again."""
    fits = {}
    with one_thread_pool(workers) as pool:
        for kind, number in plants.items():
            smooth = kind == "smooth"
            drawn = (draw(seed, _MOST_KNOBS) for seed in count(_FIRST_SEED))
            seeds = (each.seed for each in drawn if usable(each) and (each.smooth or not smooth))
            parts = pool.map(partial(_rows, folder / kind, smooth), islice(seeds, number))
            rows = Rows.joined(tqdm(parts, kind, number, unit="plant"))
            fits[kind] = fitted(rows, FIRST[kind])
    return fits


def write(fits: Fits, path: Path = COEFFICIENTS) -> None:
    path.write_text(json.dumps(fits, indent=2) + "\n", "utf-8")


def _rows(folder: Path, smooth: bool, seed: int) -> Rows:
    if not (path := folder / f"{seed}.npy").exists():
        folder.mkdir(parents=True, exist_ok=True)
        unfinished = path.with_suffix(".part.npy")
        np.save(unfinished, np.array(labelled(draw(seed, _MOST_KNOBS), smooth)))
        unfinished.replace(path)
    return Rows(*np.load(path))
