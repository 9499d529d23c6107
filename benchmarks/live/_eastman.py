"""The Tennessee Eastman process of tep-studio, under Ricker's controller, as a live plant."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from botorch_vabo.live import Channel, Clock, Link, LivePlant, Sample, Setpoint, Signal

HOUR = 3600.0
KNOBS = {
    "reactor_pressure": (2650.0, 2950.0),  # kPa; it shuts down at 3,000
    "reactor_temperature": (118.0, 128.0),
    "reactor_level": (55.0, 80.0),
}
HOME = {"reactor_pressure": 2705.0, "reactor_temperature": 120.4, "reactor_level": 75.0}
PRESSURE_LIMIT = 2800.0  # as in Ricker's optimum
_CONTROL_INTERVAL = 0.001  # hours
_PRESSURE = 6  # its place among the measurements
_SWING = 15 * HOUR  # the period with which the cost settles


class Eastman(Link, Clock):
    """After a shutdown it has no readings.

    Attributes:
        kilopascal_hours: Its own account of the pressure beyond the limit.
    """

    runs_by_itself = False

    def __init__(self, seed: int) -> None:
        from tep_studio import TennesseeEastmanProcess
        from tep_studio.control import RickerMultiLoopController

        self._process, self._controller = TennesseeEastmanProcess(), RickerMultiLoopController()
        self._measured, _ = self._process.reset(seed=seed)
        self._controller.reset(self._measured, time=0.0)
        self.write(HOME)
        self._time = self._cost = self.kilopascal_hours = 0.0
        self.is_down = False
        self.sleep(2 * _SWING)  # the controller's start is a disturbance too

    def plant(self) -> LivePlant:
        return LivePlant(
            self,
            {k: Setpoint(k, rate=(high - low) / (3 * _SWING)) for k, (low, high) in KNOBS.items()},
            {"cost": Signal("cost", band=3), "pressure": Signal("pressure", band=2)},
            sample=0.1 * HOUR,
            window=_SWING,
            timeout=6 * _SWING,
            clock=self,
        )

    def settled_cost(self) -> float:
        """In dollars an hour, where it stands."""
        self.sleep(2 * _SWING)
        self.sleep(_SWING)
        return self._cost

    def now(self) -> float:
        return self._time

    def sleep(self, seconds: float) -> None:
        self._time += seconds
        costs: list[float] = []
        while self._process.time + _CONTROL_INTERVAL / 2 < self._time / HOUR and not self.is_down:
            action, _ = self._controller.compute_action(self._measured, time=self._process.time)
            result = self._process.advance(action, control_interval=_CONTROL_INTERVAL)
            self._measured, self.is_down = result.measurements, result.shutdown_status["terminated"]
            beyond = max(float(self._measured[_PRESSURE]) - PRESSURE_LIMIT, 0.0)
            self.kilopascal_hours += beyond * _CONTROL_INTERVAL
            costs.append(result.objective_terms["production_cost_measured_per_hour"])
        self._cost = sum(costs) / len(costs) if costs else self._cost

    def connect(self) -> None:
        pass

    def describe(self, address: str) -> Channel:
        return Channel()

    def read(self, addresses: Sequence[str]) -> list[Sample]:
        found = {name: Sample(getattr(self._controller.setpoints, name)) for name in KNOBS}
        for name, value in (("cost", self._cost), ("pressure", float(self._measured[_PRESSURE]))):
            found[name] = Sample(fault="the plant has shut down") if self.is_down else Sample(value)
        return [found[address] for address in addresses]

    def write(self, values: Mapping[str, float]) -> dict[str, str]:
        self._controller.setpoints = replace(self._controller.setpoints, **values)
        return {}

    def close(self) -> None:
        pass
