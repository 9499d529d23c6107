"""`Study`, the one stateful object, and its run loop. Only the engine loads torch."""

from botorch_vabo.study._advice import new_surprises
from botorch_vabo.study._handles import Draft, Guarded
from botorch_vabo.study._parking import Parking, where_to_park
from botorch_vabo.study._safe_points import safe_points_to_measure
from botorch_vabo.study._simulated import simulations_of_trials
from botorch_vabo.study._simulating import add_simulated, note_twin
from botorch_vabo.study._study import Study, add_unknown, note_plant, revise_to
from botorch_vabo.study._twin_results import MISTAKES, TwinError
from botorch_vabo.study._view import record_of

__all__ = [
    "MISTAKES",
    "Draft",
    "Guarded",
    "Parking",
    "Study",
    "TwinError",
    "add_simulated",
    "add_unknown",
    "new_surprises",
    "note_plant",
    "note_twin",
    "record_of",
    "revise_to",
    "safe_points_to_measure",
    "simulations_of_trials",
    "where_to_park",
]
