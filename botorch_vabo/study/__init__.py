"""`Study`, the one stateful object, and its run loop. Only the engine loads torch."""

from botorch_vabo.study._safe_points import safe_points_to_measure
from botorch_vabo.study._study import Study, add_unknown
from botorch_vabo.study._view import record_of

__all__ = ["Study", "add_unknown", "record_of", "safe_points_to_measure"]
