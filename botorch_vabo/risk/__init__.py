"""The chance that a reading passes its allowance: how far to trust what the model forecasts."""

from botorch_vabo.risk._formula import CERTAIN, FIGURES, KINDS, TERMS, Risk, as_table
from botorch_vabo.risk._record import RECORD, recurring_error

__all__ = ["CERTAIN", "FIGURES", "KINDS", "RECORD", "TERMS", "Risk", "as_table", "recurring_error"]
