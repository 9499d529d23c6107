"""Whole campaigns on a twin."""

from botorch_vabo.study.rehearsal._rehearsal import (
    Campaign,
    Rehearsal,
    rehearsal_text,
    varied_limits,
)
from botorch_vabo.study.rehearsal._rehearse import rehearse
