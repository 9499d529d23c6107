"""Violation-aware Bayesian optimization for BoTorch.

Names are imported on first use, so that reading a stored study does not pay for loading torch.
"""

from typing import TYPE_CHECKING

from botorch_vabo._lazy import on_first_use as _on_first_use
from botorch_vabo._version import __version__ as __version__

_EXPORTS = {
    "._errors": [
        "AlreadyRunningError",
        "CalibrationWarning",
        "ExperimentFailed",
        "FallbackWarning",
        "FinishedError",
        "NoSafePointError",
        "PlantDownError",
        "ReadingWarning",
        "StorageError",
        "SurpriseWarning",
    ],
    ".budget": [
        "CountCost",
        "CustomCost",
        "Limit",
        "LinearCost",
        "QuadraticCost",
        "ViolationBudget",
    ],
    ".problem": [
        "Agreement",
        "Calibration",
        "Choice",
        "Coverage",
        "Forecast",
        "LinearConstraint",
        "Parameter",
        "Prediction",
        "Rule",
        "Simulation",
        "Trace",
        "Trial",
        "TrialStatus",
    ],
    ".risk.cautious_gp": ["CautiousGP"],
    ".acquisition": ["BudgetChanceConstraint", "ViolationAwareEI"],
    ".optim": ["gen_candidates_vabo", "optimize_vabo"],
    ".storage": ["Amendment"],
    ".study": ["Campaign", "Rehearsal", "Study", "rehearse"],
}
__all__ = sorted(name for names in _EXPORTS.values() for name in names)
__getattr__ = _on_first_use(__name__, _EXPORTS)

if TYPE_CHECKING:
    from botorch_vabo._errors import AlreadyRunningError as AlreadyRunningError
    from botorch_vabo._errors import CalibrationWarning as CalibrationWarning
    from botorch_vabo._errors import ExperimentFailed as ExperimentFailed
    from botorch_vabo._errors import FallbackWarning as FallbackWarning
    from botorch_vabo._errors import FinishedError as FinishedError
    from botorch_vabo._errors import NoSafePointError as NoSafePointError
    from botorch_vabo._errors import PlantDownError as PlantDownError
    from botorch_vabo._errors import ReadingWarning as ReadingWarning
    from botorch_vabo._errors import StorageError as StorageError
    from botorch_vabo._errors import SurpriseWarning as SurpriseWarning
    from botorch_vabo.acquisition import (
        BudgetChanceConstraint as BudgetChanceConstraint,
    )
    from botorch_vabo.acquisition import ViolationAwareEI as ViolationAwareEI
    from botorch_vabo.budget import CountCost as CountCost
    from botorch_vabo.budget import CustomCost as CustomCost
    from botorch_vabo.budget import Limit as Limit
    from botorch_vabo.budget import LinearCost as LinearCost
    from botorch_vabo.budget import QuadraticCost as QuadraticCost
    from botorch_vabo.budget import ViolationBudget as ViolationBudget
    from botorch_vabo.optim import gen_candidates_vabo as gen_candidates_vabo
    from botorch_vabo.optim import optimize_vabo as optimize_vabo
    from botorch_vabo.problem import Agreement as Agreement
    from botorch_vabo.problem import Calibration as Calibration
    from botorch_vabo.problem import Choice as Choice
    from botorch_vabo.problem import Coverage as Coverage
    from botorch_vabo.problem import Forecast as Forecast
    from botorch_vabo.problem import LinearConstraint as LinearConstraint
    from botorch_vabo.problem import Parameter as Parameter
    from botorch_vabo.problem import Prediction as Prediction
    from botorch_vabo.problem import Rule as Rule
    from botorch_vabo.problem import Simulation as Simulation
    from botorch_vabo.problem import Trace as Trace
    from botorch_vabo.problem import Trial as Trial
    from botorch_vabo.problem import TrialStatus as TrialStatus
    from botorch_vabo.risk.cautious_gp import CautiousGP as CautiousGP
    from botorch_vabo.storage import Amendment as Amendment
    from botorch_vabo.study import Campaign as Campaign
    from botorch_vabo.study import Rehearsal as Rehearsal
    from botorch_vabo.study import Study as Study
    from botorch_vabo.study import rehearse as rehearse


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
