"""Running a twin, and storing what it says."""

from botorch_vabo.study.twin._results import MISTAKES, TwinError
from botorch_vabo.study.twin._run import TwinRun
from botorch_vabo.study.twin._simulated import (
    NO_READING,
    add_rows,
    checked_simulations,
    clear,
    simulation_of_row,
    simulations_of_trials,
)
