"""Violation-aware Bayesian optimization in Ax. Import this package before loading a saved client.

Importing it registers `ViolationAwareNode` with Ax's storage.
"""

from botorch_vabo._extras import needs_extra

with needs_extra("ax"):
    from botorch_vabo.ax._client import restore_costs, twin_agreement, use_vabo
    from botorch_vabo.ax._node import ViolationAwareNode
    from botorch_vabo.ax._status import BudgetStatus, ViolationBudgetPlot, budget_status

__all__ = [
    "BudgetStatus",
    "ViolationAwareNode",
    "ViolationBudgetPlot",
    "budget_status",
    "restore_costs",
    "twin_agreement",
    "use_vabo",
]
