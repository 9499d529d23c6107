"""A real plant, driven over OPC UA, EPICS or Modbus, and watched all the way."""

from botorch_vabo._errors import LiveFault
from botorch_vabo.live._check import Checked
from botorch_vabo.live._clock import Clock
from botorch_vabo.live._plant import LivePlant, Stopped
from botorch_vabo.live._wiring import Setpoint, Signal
from botorch_vabo.live.channels import Channel, Link, Sample, Security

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
]
