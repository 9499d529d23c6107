"""Whole campaigns on a twin."""

from botorch_vabo.study.rehearsal._rehearse import rehearse
from botorch_vabo.study.rehearsal._results import Campaign, Rehearsal, rehearsal_text, varied_limits
