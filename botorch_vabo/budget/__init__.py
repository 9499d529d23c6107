"""Costs, limits, schedules, the ledger and the risk policy. Importing it loads no torch."""

from botorch_vabo.budget._costs import Cost, CountCost, CustomCost, LinearCost, QuadraticCost
from botorch_vabo.budget._ledger import ViolationBudget, next_terms
from botorch_vabo.budget._limit import Limit, allowance_for, as_limits, band_of, column_of
from botorch_vabo.budget._schedule import (
    StepTerms,
    checked_schedule,
    default_beta,
    left_after,
    total,
)

__all__ = [
    "Cost",
    "CountCost",
    "CustomCost",
    "Limit",
    "LinearCost",
    "QuadraticCost",
    "StepTerms",
    "ViolationBudget",
    "allowance_for",
    "as_limits",
    "band_of",
    "checked_schedule",
    "column_of",
    "default_beta",
    "left_after",
    "next_terms",
    "total",
]
