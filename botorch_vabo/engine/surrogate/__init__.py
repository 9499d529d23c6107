"""The model of a study's history, and what it expects of given settings."""

from botorch_vabo.engine.surrogate._forecast import agreement, as_applied, forecast, forecasts_of
from botorch_vabo.engine.surrogate._roles import Roles, simulated_tables
from botorch_vabo.engine.surrogate._surrogate import Surrogate
