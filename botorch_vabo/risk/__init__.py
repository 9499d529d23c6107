"""The chance that a reading passes its allowance: how far to trust what the model forecasts."""

from botorch_vabo.risk._formula import CERTAIN, FIGURES, Risk
from botorch_vabo.risk._record import RECORD

__all__ = ["CERTAIN", "FIGURES", "RECORD", "Risk"]
