"""Stands in for a real machine: the example air conditioner after some years, on a hot day."""

from botorch_vabo.plants import VCS

measure = VCS(**VCS.HOT_DAY, **VCS.WORN)
