"""The one engine: pure functions of a problem, its history and a seed.

`Study`, the Ax adapter and the command line all call it. No global state is read or changed.
"""

from botorch_vabo.engine._propose import propose
from botorch_vabo.engine._recommend import best_experiment, front, recommend
from botorch_vabo.engine._rerun import cleared_to_rerun
from botorch_vabo.engine._simulations import next_simulations
from botorch_vabo.engine.surrogate import agreement, as_applied, forecast
