"""The smooth model of each outcome: its prior, its hyperparameters and its forecasts."""

from botorch_vabo.models.gp._conditioned import ConditionedProcesses, Moments, Terms
from botorch_vabo.models.gp._hyperparameters import Evidence, Prior, draw_hyperparameters
from botorch_vabo.models.gp._kernel import (
    ABSENT,
    CONSTANT,
    DRIFT,
    JITTER,
    NOISE,
    SPREAD,
    correlation,
    inverse_squares,
    matern,
    matern_derivatives,
    squared_differences,
)
from botorch_vabo.models.gp._outliers import (
    believed_variances,
    dropouts,
    without_outliers,
    without_penalties,
)
from botorch_vabo.models.gp._prior import (
    NOTHING_SEEN,
    Exploration,
    affordable_violation,
    assumptions,
    is_guarded,
    is_pass_or_fail,
    margins,
    prior_scale,
    side_of,
    typical_lengthscale,
    usual_lengthscale,
)
from botorch_vabo.models.gp._standardised import StandardisedData
