"""Finding the linear inequalities that together amount to an equality."""

from collections.abc import Mapping, Sequence

Band = tuple[Mapping[str, float], float | None, float | None]
"""The weights of a sum, and its lower and upper end."""

_NO_ROOM = 1e-10  # a share of the ranges: rounding, where the ends were meant to meet


def binding_ends(
    bands: Sequence[Band], ranges: Mapping[str, tuple[float, float]]
) -> list[float | None]:
    """For each band, the end at which the bands and ranges hold its sum; None if it has room."""
    found: list[float | None] = [low if low == high else None for _, low, high in bands]
    if None not in found:
        return found
    import numpy as np
    from scipy.optimize import linprog

    origin, top = np.array(list(ranges.values())).T
    sides, rows, ceilings = [], [], []
    for place, (weights, lower, upper) in enumerate(bands):
        slopes = np.array([weights.get(name, 0.0) for name in ranges])
        norm = np.linalg.norm(slopes * (top - origin))
        for sign, end in ((-1, lower), (1, upper)):
            if end is not None and norm > 0:
                sides.append((place, end))
                rows.append(sign * slopes * (top - origin) / norm)
                ceilings.append(sign * (end - slopes @ origin) / norm)
    roomy = np.zeros(len(sides), dtype=bool)
    for side, (place, end) in enumerate(sides):
        if found[place] is None and not roomy[side]:
            furthest = linprog(rows[side], np.array(rows), ceilings, bounds=(0, 1))
            if not furthest.success:  # they contradict each other, and no proposal will be found
                break
            roomy |= ceilings - np.array(rows) @ furthest.x > _NO_ROOM
            found[place] = None if roomy[side] else end
    return found
