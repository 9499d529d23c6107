"""Violation-aware Bayesian optimization for BoTorch.

Names are imported on first use, so that reading a stored study does not pay for loading torch.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

_EXPORTS = {
    "_errors": [
        "CalibrationWarning",
        "ExperimentFailed",
        "FallbackWarning",
        "FinishedError",
        "NoSafePointError",
        "StorageError",
    ],
    "budget._costs": ["CountCost", "CustomCost", "LinearCost", "QuadraticCost"],
    "budget._ledger": ["ViolationBudget"],
    "budget._limit": ["Limit"],
    "models._cautious_gp": ["CautiousGP"],
    "acquisition._chance_constraint": ["BudgetChanceConstraint"],
    "acquisition._violation_aware_ei": ["ViolationAwareEI"],
    "optim._optimize": ["optimize_vabo"],
    "optim._gen_candidates": ["gen_candidates_vabo"],
    "study._calibration": ["Calibration", "Coverage"],
    "study._parameters": ["Choice", "LinearConstraint", "Parameter"],
    "study._record": ["Amendment"],
    "study._study": ["Study"],
    "study._trial": ["Forecast", "Prediction", "Trial", "TrialStatus"],
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted(_MODULE_OF)

if TYPE_CHECKING:
    from botorch_vabo._errors import CalibrationWarning as CalibrationWarning
    from botorch_vabo._errors import ExperimentFailed as ExperimentFailed
    from botorch_vabo._errors import FallbackWarning as FallbackWarning
    from botorch_vabo._errors import FinishedError as FinishedError
    from botorch_vabo._errors import NoSafePointError as NoSafePointError
    from botorch_vabo._errors import StorageError as StorageError
    from botorch_vabo.acquisition._chance_constraint import (
        BudgetChanceConstraint as BudgetChanceConstraint,
    )
    from botorch_vabo.acquisition._violation_aware_ei import ViolationAwareEI as ViolationAwareEI
    from botorch_vabo.budget._costs import CountCost as CountCost
    from botorch_vabo.budget._costs import CustomCost as CustomCost
    from botorch_vabo.budget._costs import LinearCost as LinearCost
    from botorch_vabo.budget._costs import QuadraticCost as QuadraticCost
    from botorch_vabo.budget._ledger import ViolationBudget as ViolationBudget
    from botorch_vabo.budget._limit import Limit as Limit
    from botorch_vabo.models._cautious_gp import CautiousGP as CautiousGP
    from botorch_vabo.optim._gen_candidates import gen_candidates_vabo as gen_candidates_vabo
    from botorch_vabo.optim._optimize import optimize_vabo as optimize_vabo
    from botorch_vabo.study._calibration import Calibration as Calibration
    from botorch_vabo.study._calibration import Coverage as Coverage
    from botorch_vabo.study._parameters import Choice as Choice
    from botorch_vabo.study._parameters import LinearConstraint as LinearConstraint
    from botorch_vabo.study._parameters import Parameter as Parameter
    from botorch_vabo.study._record import Amendment as Amendment
    from botorch_vabo.study._study import Study as Study
    from botorch_vabo.study._trial import Forecast as Forecast
    from botorch_vabo.study._trial import Prediction as Prediction
    from botorch_vabo.study._trial import Trial as Trial
    from botorch_vabo.study._trial import TrialStatus as TrialStatus


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
