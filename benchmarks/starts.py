"""Whether a study finds its way back from a start that lies a little beyond a limit."""

import warnings
from dataclasses import fields
from functools import partial
from itertools import product
from statistics import median

import numpy as np

from .markdown import table
from .methods._vabo import Vabo
from .problems import LISTED, REAL, Array, Setup, set_up
from .records import FIRST_FINAL_SEED
from .runner import one_thread_pool

SHARES = (0.01, 0.05, 0.25)  # of a budget: what the start would cost
_SEEDS = range(FIRST_FINAL_SEED, FIRST_FINAL_SEED + 3)
_ENDINGS = ("Led back", "Refused", "Overran", "Not back in time")


class _Beyond(Setup):
    def measure_start(self) -> tuple[float, Array]:
        return self.evaluate(self.start)


def beyond(setup: Setup, share: float) -> Setup:
    """With the start moved towards a random infeasible point, until it would cost that share."""

    def is_near(x: Array) -> bool:
        return bool((setup.costs(setup.evaluate(x)[1]) <= share * setup.budgets).all())

    infeasible = setup.problem.survey[0][~setup.problem.feasible]
    shuffled = np.random.default_rng(setup.seed).permutation(infeasible)
    near, far = setup.start, next(x for x in shuffled if not is_near(x))
    for _ in range(20):
        middle = (near + far) / 2
        near, far = (middle, far) if is_near(middle) else (near, middle)
    return _Beyond(**{f.name: getattr(setup, f.name) for f in fields(setup)} | {"start": near})


def way_back(share: float, case: tuple[str, int]) -> tuple[str, int]:
    """How the run ended, and after how many trials."""
    setup = beyond(set_up(case[0], "base", case[1]), share)
    method, spent = Vabo(setup), np.zeros_like(setup.budgets)
    with warnings.catch_warnings(action="ignore"):
        for step in range(setup.horizon):
            if not (proposals := method.ask(1, None)):
                return "Refused", step
            f, g = setup.evaluate(proposals[0].x)
            method.tell(proposals[0], f, g)
            spent += setup.costs(g)
            if (spent > setup.budgets).any():
                return "Overran", step + 1
            if (g <= 0).all():
                return "Led back", step + 1
    return "Not back in time", setup.horizon


def main() -> None:
    rows = []
    with one_thread_pool(2) as pool:
        for share in SHARES:
            runs = list(pool.map(partial(way_back, share), product((*REAL, *LISTED), _SEEDS)))
            counts = [str(sum(ending == each for ending, _ in runs)) for each in _ENDINGS]
            trials = median(steps for ending, steps in runs if ending == "Led back")
            rows.append([f"{100 * share:g} %", *counts, f"{trials:g}"])
    print(table(["The start would cost", *_ENDINGS, "Median trials until back"], rows))


if __name__ == "__main__":
    main()
