"""A log of samples, as steady periods or as traces. It needs NumPy, which is slow to import."""

from botorch_vabo.logs.periods._periods import by_period
from botorch_vabo.logs.periods._series import traces_of
