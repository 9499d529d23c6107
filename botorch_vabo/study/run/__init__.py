"""Driving a plant: the loop, its executors and signals, and parking."""

from botorch_vabo.study.run._executors import (
    Measure,
    Pool,
    checked_workers,
    error_of,
    is_lost_worker,
)
from botorch_vabo.study.run._loop import Run
from botorch_vabo.study.run._moves import PARKED
from botorch_vabo.study.run._parking import Parking, where_to_park
from botorch_vabo.study.run._results import failure_of, usable_readings
from botorch_vabo.study.run._safe_points import not_safe, safe_points_to_measure
from botorch_vabo.study.run._signals import noted_on, stopping_on_signals, uninterrupted
from botorch_vabo.study.run._watched import Watched, WatchedDriver, WatchedPlant, WatchedRun
