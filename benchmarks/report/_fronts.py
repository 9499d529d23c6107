"""The tables for two objectives."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from ..fronts import LABELS, PROBLEMS
from ..markdown import table
from ..records import FrontRun
from ._stats import Estimate, mean, paired, ratio, select, show_apart, show_mean, show_overrun
from ._targets import _HEADER, Row, _missing, _overrun_row, _row

_PEER = "qlognehvi"
_LEAST_SHARE = 0.9


def _share(runs: Sequence[FrontRun], method: str, problem: str) -> tuple[list[FrontRun], Estimate]:
    """The method's runs on seeds that the peer ran too, and its gain over the peer's on those."""
    ours, theirs = paired(*(select(runs, name, [problem]) for name in (method, _PEER)))
    return ours, ratio([run.gain for run in ours], [run.gain for run in theirs])


def _targets(runs: Sequence[FrontRun]) -> Iterator[Row]:
    yield _overrun_row("Overrun", select(runs, "vabo", PROBLEMS), PROBLEMS)
    for problem in PROBLEMS:
        measure, target = f"{problem}: share of qLogNEHVI's gain", f"≥ {_LEAST_SHARE}"
        ours, share = _share(runs, "vabo", problem)
        if np.isnan(share.value):
            yield _missing(measure, target)
        else:
            shown = f"{show_mean(share)}, {len(ours)} pairs"
            yield _row(measure, target, shown, share.value >= _LEAST_SHARE, ours, [problem])


def _results(runs: Sequence[FrontRun]) -> Iterator[Row]:
    for problem, (method, label) in product(PROBLEMS, LABELS.items()):
        if chosen := select(runs, method, [problem]):
            gain = show_mean(mean(chosen, [run.gain for run in chosen]))
            _, share = _share(runs, method, problem)
            shown = "–" if method == _PEER or np.isnan(share.value) else show_mean(share)
            yield [problem, label, gain, shown, show_overrun(chosen), show_apart(chosen) or "0"]


def front_tables(runs: Sequence[FrontRun]) -> dict[str, str]:
    runs = sorted(runs, key=lambda run: run.job)
    header = [
        "Problem",
        "Method",
        "Hypervolume gained",
        "Share of qLogNEHVI's",
        "Overrun",
        "Refused or idled",
    ]
    return {
        "front targets": table(_HEADER, _targets(runs)),
        "fronts": table(header, _results(runs)),
    }
