"""The surrogate model, and the protocol through which the engine asks it."""

from botorch_vabo.models import student_t
from botorch_vabo.models._cautious_gp import CautiousGP
from botorch_vabo.models._conditioned import Moments
from botorch_vabo.models._inputs import checked_bounds
from botorch_vabo.models._predictor import CautiousPredictor, Predictor
from botorch_vabo.models._prior import NOTHING_SEEN, prior_scale, without_outliers
from botorch_vabo.models.student_t import Array, mixture_quantile

__all__ = [
    "NOTHING_SEEN",
    "Array",
    "CautiousGP",
    "CautiousPredictor",
    "Moments",
    "Predictor",
    "checked_bounds",
    "mixture_quantile",
    "prior_scale",
    "student_t",
    "without_outliers",
]
