"""Sampling a plant, judging its signals and charging its limits."""

from botorch_vabo.live.watch._alarms import Verdict
from botorch_vabo.live.watch._meter import denoised
from botorch_vabo.live.watch._panel import LINK, Frame, HandsOff, Panel
from botorch_vabo.live.watch._watch import PATIENCE, Watch
