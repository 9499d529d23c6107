"""Test problems: minimise f subject to g <= 0.

Example:
    >>> setup = set_up("gramacy", "base", seed=0)
    >>> f, g = setup.evaluate(setup.start)
    >>> setup.gap(f), setup.budgets.shape, setup.bounds.shape
    (1.0, (2,), (2, 2))
"""

from ._problem import Array, Problem, Spec, box, by_spec
from ._protocol import (
    EXTRA,
    HARD,
    HELD_OUT,
    LISTED,
    NOISY_TWIN_VARIANTS,
    OPEN,
    PLAIN_VARIANTS,
    PLANTS,
    PROBLEMS,
    REAL,
    SETS,
    TWIN_VARIANTS,
    TWINNED,
    VARIANTS,
    VCS_CASES,
    WIDE,
    draw_start,
    get_problem,
    has_variant,
    set_up,
)
from ._setup import DELTA, Setup
from ._twins import TWIN_RUNS, Twin

__all__ = [
    "DELTA",
    "EXTRA",
    "HARD",
    "HELD_OUT",
    "LISTED",
    "NOISY_TWIN_VARIANTS",
    "OPEN",
    "PLAIN_VARIANTS",
    "PLANTS",
    "PROBLEMS",
    "REAL",
    "SETS",
    "TWINNED",
    "TWIN_RUNS",
    "TWIN_VARIANTS",
    "VARIANTS",
    "VCS_CASES",
    "WIDE",
    "Array",
    "Problem",
    "Setup",
    "Spec",
    "Twin",
    "box",
    "by_spec",
    "draw_start",
    "get_problem",
    "has_variant",
    "set_up",
]
