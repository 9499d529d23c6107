"""What training data says about the noise of the next reading, its rows being in order of time."""

import math
from collections.abc import Sequence

from torch import Tensor

from botorch_vabo.budget import Limit, Reading, unexplained_noise
from botorch_vabo.problem import Sensor, last_stated

_MOST_NOISE = 1e18  # its square is still a float32, as that of a code such as 1e50 is not


def sensors_of_rows(
    X: Tensor, Y: Tensor, Yvar: Tensor, observed: Tensor, limits: Sequence[Limit]
) -> list[Sensor]:
    """One for each outcome, of which the last row is the live sensor's."""
    repeats: dict[tuple[float, ...], list[int]] = {}
    for row, point in enumerate(X.tolist()):
        repeats.setdefault(tuple(point), []).append(row)
    repeated = [rows for rows in repeats.values() if len(rows) > 1]
    sensors = []
    columns = zip(Y.T.tolist(), Yvar.T.double().sqrt().tolist(), observed.T.tolist(), strict=True)
    for column, (values, deviations, read) in enumerate(columns):
        noises = [None if math.isnan(deviation) else deviation for deviation in deviations]
        own = [limit for limit in limits if limit.outcome == column]
        series = ([Reading(values[i], noises[i]) for i in rows if read[i]] for rows in repeated)
        least = max((n for one in series for n in unexplained_noise(one, own)), default=0.0)
        noises = [noise for noise, is_read in zip(noises, read, strict=True) if is_read]
        sensors.append(Sensor(last_stated(noises), noises[-1] is None, min(least, _MOST_NOISE)))
    return sensors
