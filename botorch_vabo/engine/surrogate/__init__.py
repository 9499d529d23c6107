"""The model of a study's history, and what it expects of given settings."""

from botorch_vabo.engine.surrogate._agreement import agreement
from botorch_vabo.engine.surrogate._forecast import as_applied, forecast, forecasts_of
from botorch_vabo.engine.surrogate._roles import Roles
from botorch_vabo.engine.surrogate._surrogate import Surrogate
from botorch_vabo.engine.surrogate._twin import simulated_tables
