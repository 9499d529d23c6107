"""The acquisition function, the chance constraint and admissible starts."""

from typing import TYPE_CHECKING

from botorch_vabo._lazy import on_first_use
from botorch_vabo.acquisition._bands import Bands, Marginals, student_marginals
from botorch_vabo.acquisition._closed_form import ClosedFormScorer
from botorch_vabo.acquisition._hypervolume import HypervolumeGain
from botorch_vabo.acquisition._region import Box, LinearConstraints, Region, shortest_moves
from botorch_vabo.acquisition._scorer import MARGIN, VALUE, Scorer
from botorch_vabo.acquisition._starts import Scored, choose_starts, score, screen

# These need BoTorch, which takes seconds to load, and which a study can do without.
if TYPE_CHECKING:
    from botorch_vabo.acquisition._chance_constraint import BudgetChanceConstraint
    from botorch_vabo.acquisition._search import (
        ConstrainedSearch,
        NothingAdmissibleError,
        require_single_point,
    )
    from botorch_vabo.acquisition._training_data import feasible_points, is_log_valued
    from botorch_vabo.acquisition._violation_aware_ei import ViolationAwareEI
else:
    __getattr__ = on_first_use(
        __name__,
        {
            "._chance_constraint": ["BudgetChanceConstraint"],
            "._search": ["ConstrainedSearch", "NothingAdmissibleError", "require_single_point"],
            "._training_data": ["feasible_points", "is_log_valued"],
            "._violation_aware_ei": ["ViolationAwareEI"],
        },
    )

__all__ = ["BudgetChanceConstraint", "ViolationAwareEI"]  # the public ones
