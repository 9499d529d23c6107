"""The one engine: pure functions of a problem, its history and a seed.

`Study`, the Ax adapter and the command line all call it. No global state is read or changed.
"""

from botorch_vabo.engine._forecast import forecast
from botorch_vabo.engine._propose import propose
from botorch_vabo.engine._recommend import recommend

__all__ = ["forecast", "propose", "recommend"]
