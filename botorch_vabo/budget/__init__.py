"""Costs, limits, schedules, the ledger and the risk policy. Importing it loads no torch."""

from botorch_vabo.budget._costs import COSTS, Cost, CountCost, CustomCost, LinearCost, QuadraticCost
from botorch_vabo.budget._ledger import Entry, Ledger, left_after
from botorch_vabo.budget._limit import (
    Limit,
    allowance_for,
    as_limits,
    band_of,
    checked_parts,
    column_of,
    cost_of,
    excess_of,
    parts_of,
)
from botorch_vabo.budget._repeats import Reading, broke_after, unexplained_noise
from botorch_vabo.budget._risk import (
    RiskPolicy,
    StepTerms,
    checked_schedule,
    choose_fallback,
    default_betas,
)
from botorch_vabo.budget._violation_budget import ViolationBudget, book_fallback, next_terms
