"""`Study`, the one stateful object, and its run loop. Only the engine loads torch."""

from botorch_vabo.study._advice import new_surprises
from botorch_vabo.study._handles import Draft, Guarded
from botorch_vabo.study._parking import Parking, where_to_park
from botorch_vabo.study._safe_points import safe_points_to_measure
from botorch_vabo.study._study import Study, add_unknown, note_plant, revise_to
from botorch_vabo.study._view import record_of

__all__ = [
    "Draft",
    "Guarded",
    "Parking",
    "Study",
    "add_unknown",
    "new_surprises",
    "note_plant",
    "record_of",
    "revise_to",
    "safe_points_to_measure",
    "where_to_park",
]
