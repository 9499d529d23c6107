"""Scouting: trying a dull point in order to learn whether a promising one is safe."""

import math

import numpy as np
import torch

from botorch_vabo._tune import T
from botorch_vabo.acquisition._region import Array
from botorch_vabo.acquisition._starts import Scored
from botorch_vabo.study._goal import Goal
from botorch_vabo.study._space import Space


def scouts(
    goal: Goal,
    space: Space,
    scored: Scored,
    pending: Array,
    steps_left: int,
    rng: np.random.Generator,
) -> Array:
    return scored.points[:0]
