"""How slow a plant may be: the share of ramps beyond the allowance that watching fails to save."""

from functools import partial

from ..markdown import table
from ..runner import one_thread_pool
from . import FRESH_SEEDS, RATE
from .risk import labelled

LAGS = (1.5, 5, 15, 50, 150, 500)  # seconds
_PLANTS = 30


def main() -> None:
    rows = []
    with one_thread_pool(2) as pool:
        for lag in LAGS:
            row = [f"{lag:g} s"]
            for by_time in (True, False):
                ramps = partial(labelled, lag=lag, by_time=by_time, rate=RATE, average=20)
                failed = [r[-1] for part in pool.map(ramps, FRESH_SEEDS[:_PLANTS]) for r in part]
                row.append(f"{sum(failed):.0f}/{len(failed)} = {sum(failed) / len(failed):.0%}")
            rows.append(row)
    print(table(["Lag", "By time", "By peak"], rows).replace("%", " %"))


if __name__ == "__main__":
    main()
