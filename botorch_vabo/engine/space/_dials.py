"""Settings with as few digits as will do, for a person who has to dial them."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import combinations, islice

import numpy as np

from botorch_vabo.engine import _tuning
from botorch_vabo.engine.space._space import Settings, Space
from botorch_vabo.models import Array
from botorch_vabo.problem import Parameter, Value


def dialled(
    space: Space,
    settings: Settings,
    within: float,
    acceptable: Callable[[Array], Sequence[bool] | np.ndarray],
) -> Settings:
    """The roundest settings that are allowed, near enough and acceptable; else those given.

    Args:
        space: Where they may lie.
        settings: The settings to round.
        within: How far they may move, in the problem's coordinates.
        acceptable: The verdict on each of `c x d` points.
    """

    def point_of(values: Mapping[str, Value]) -> Array:
        return space.axes.encode({**values, **space.pinned})

    for dial in _tuning.DIALS:
        roundings = islice(_roundings(space, settings, dial), _tuning.MOST_ROUNDINGS)
        if options := list(filter(space.allows, roundings)):
            points = np.array(list(map(point_of, options)))
            distances = np.linalg.norm(points - point_of(settings), axis=-1)
            good = np.flatnonzero((distances <= within) & np.asarray(acceptable(points)))
            if len(good):
                return options[good[distances[good].argmin()]]
    return settings


def _roundings(space: Space, settings: Settings, dial: float) -> Iterator[Settings]:
    """The nearest; then with one knob rounded the other way, with two, and so on."""
    nearest = dict(settings)
    others: Settings = {}
    for name, axis in space.axes.ordered.items():
        if axis.continuous and name not in space.pinned:
            assert isinstance(axis.knob, Parameter)
            value = float(settings[name])
            span = min(axis.high - axis.low, value if axis.knob.log else math.inf)
            decimals = -math.floor(math.log10(dial * span * (1 + dial)))
            near = round(value, decimals) + 0.0  # no negative zero
            far = round(near + math.copysign(10.0**-decimals, value - near), decimals) + 0.0
            nearest[name] = near
            others |= {} if near == value else {name: far}
    for count in range(len(others) + 1):
        for turned in combinations(others.items(), count):
            yield nearest | dict(turned)
