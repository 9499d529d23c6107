"""Test problems in plain NumPy: minimise f subject to g <= 0.

Example:
    >>> setup = set_up("gramacy", "base", seed=0)
    >>> f, g = setup.evaluate(setup.start)
    >>> setup.gap(f), setup.budgets.shape, setup.bounds.shape
    (1.0, (2,), (2, 2))
"""

from ._problem import Array, Problem
from ._setup import (
    DELTA,
    EXTRA,
    LISTED,
    PROBLEMS,
    VARIANTS,
    VCS_CASES,
    Setup,
    get_problem,
    has_variant,
    set_up,
)

__all__ = [
    "DELTA",
    "EXTRA",
    "LISTED",
    "PROBLEMS",
    "VARIANTS",
    "VCS_CASES",
    "Array",
    "Problem",
    "Setup",
    "get_problem",
    "has_variant",
    "set_up",
]
