"""What makes a forecast a risk: the variance that a limited outcome gains beyond the data."""

from botorch_vabo.models.risk._added_variance import AddedVariance
from botorch_vabo.models.risk._failures import Failures
from botorch_vabo.models.risk._guide import Guide
from botorch_vabo.models.risk._stakes import Stakes
from botorch_vabo.models.risk._tested import TestedInputs
from botorch_vabo.models.risk._track_record import TrackRecord, track_record
