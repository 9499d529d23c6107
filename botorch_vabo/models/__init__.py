"""What a reading will be: the training data, and the smooth model that is fitted to them."""

from botorch_vabo._lazy import on_first_use
from botorch_vabo.models import student_t
from botorch_vabo.models._correction import Correction, gains, twin_terms, verdict
from botorch_vabo.models._fit import Fit, fit_to
from botorch_vabo.models._inputs import checked_bounds, checked_outputs, checked_points
from botorch_vabo.models._readings import Readings
from botorch_vabo.models._tuning import POINTS_FOR_SLOPES, RANGE_OF_NOISE, REMEMBERED, STRIDE
from botorch_vabo.models.gp import Moments
from botorch_vabo.models.student_t import Array, mixture_quantile
from botorch_vabo.models.twin import Simulated

# BoTorch's users look for a model here.
__getattr__ = on_first_use(__name__, {"..risk.cautious_gp": ["CautiousGP"]})

__all__ = ["CautiousGP"]  # the public one
