"""Where a proposal may lie, and its settings as coordinates."""

from botorch_vabo.engine.space._axes import GRAIN, Axes, on_grain
from botorch_vabo.engine.space._dials import dialled
from botorch_vabo.engine.space._exclusions import Exclusions, Vetoes
from botorch_vabo.engine.space._space import Settings, Space
