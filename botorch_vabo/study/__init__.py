"""`Study`, the one stateful object, and its run loop. Only the engine loads torch."""

from botorch_vabo.study._advice import new_surprises
from botorch_vabo.study._front_ends import (
    Draft,
    Guarded,
    add_simulated,
    add_unknown,
    events_of,
    note_plant,
    note_refusal,
    note_twin,
    record_of,
    revise_to,
    study_of,
)
from botorch_vabo.study._study import Study
from botorch_vabo.study.changes import Told, listed_rows, tracing
from botorch_vabo.study.rehearsal import (
    Campaign,
    Rehearsal,
    rehearsal_text,
    rehearse,
    varied_limits,
)
from botorch_vabo.study.run import (
    PARKED,
    Parking,
    Watched,
    WatchedDriver,
    WatchedPlant,
    safe_points_to_measure,
    stopping_on_signals,
    where_to_park,
)
from botorch_vabo.study.twin import (
    MISTAKES,
    NO_READING,
    TwinError,
    checked_simulations,
    simulation_of_row,
    simulations_of_trials,
)
