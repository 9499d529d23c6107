"""The surrogate model, and the protocol through which the engine asks it."""

from typing import TYPE_CHECKING

from botorch_vabo._lazy import on_first_use
from botorch_vabo.models import student_t
from botorch_vabo.models._cautious_predictor import CautiousPredictor
from botorch_vabo.models._inputs import checked_bounds
from botorch_vabo.models._predictor import Forecaster, Predictor
from botorch_vabo.models.gp import (
    NOTHING_SEEN,
    Moments,
    dropouts,
    prior_scale,
    without_outliers,
    without_penalties,
)
from botorch_vabo.models.student_t import Array, mixture_quantile
from botorch_vabo.models.twin import Simulated

# These need BoTorch, which takes seconds to load, and which a study can do without.
if TYPE_CHECKING:
    from botorch_vabo.models._cautious_gp import CautiousGP
    from botorch_vabo.models._lists import members_of, predictor_of, without_fantasies
else:
    __getattr__ = on_first_use(
        __name__,
        {
            "_cautious_gp": ["CautiousGP"],
            "_lists": ["members_of", "predictor_of", "without_fantasies"],
        },
    )
