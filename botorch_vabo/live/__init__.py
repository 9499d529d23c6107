"""A real plant, driven over OPC UA, EPICS or Modbus, and watched all the way."""

from botorch_vabo._errors import LiveFault
from botorch_vabo.live._check import Checked
from botorch_vabo.live._clock import Clock
from botorch_vabo.live._example import VCSServer
from botorch_vabo.live._plant import LivePlant, Stopped
from botorch_vabo.live._wiring import Setpoint, Signal
from botorch_vabo.live.channels import Channel, Link, Sample, Security

# For the operator's page. They are not public.
# isort: split
from botorch_vabo.live._operator import Operator as Operator
from botorch_vabo.live._operator import View as View

__all__ = [
    "Channel",
    "Checked",
    "Clock",
    "Link",
    "LiveFault",
    "LivePlant",
    "Sample",
    "Security",
    "Setpoint",
    "Signal",
    "Stopped",
    "VCSServer",
]
