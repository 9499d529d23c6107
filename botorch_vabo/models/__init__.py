"""The surrogate model, and the protocol through which the engine asks it."""

from botorch_vabo.models import student_t
from botorch_vabo.models._cautious_gp import CautiousGP
from botorch_vabo.models._cautious_predictor import CautiousPredictor
from botorch_vabo.models._conditioned import Moments
from botorch_vabo.models._inputs import checked_bounds
from botorch_vabo.models._lists import members_of, predictor_of, without_fantasies
from botorch_vabo.models._predictor import Forecaster, Predictor
from botorch_vabo.models._prior import NOTHING_SEEN, prior_scale, without_outliers
from botorch_vabo.models._simulated import Simulated
from botorch_vabo.models.student_t import Array, mixture_quantile

__all__ = [
    "NOTHING_SEEN",
    "Array",
    "CautiousGP",
    "CautiousPredictor",
    "Forecaster",
    "Moments",
    "Predictor",
    "Simulated",
    "checked_bounds",
    "members_of",
    "mixture_quantile",
    "predictor_of",
    "prior_scale",
    "student_t",
    "without_fantasies",
    "without_outliers",
]
