"""How far to trust a forecast: the variance that a limited outcome gains beyond the data."""

from botorch_vabo.models.novelty._failures import Failures
from botorch_vabo.models.novelty._ground import TestedInputs
from botorch_vabo.models.novelty._guide import Guide
from botorch_vabo.models.novelty._novelty import Novelty
from botorch_vabo.models.novelty._stakes import Stakes
from botorch_vabo.models.novelty._trust import TrackRecord, track_record

__all__ = ["Failures", "Guide", "Novelty", "Stakes", "TestedInputs", "TrackRecord", "track_record"]
