"""The example air conditioner, in fast time behind an OPC UA server of its own."""

import logging
from typing import Any, Self

import numpy as np

from botorch_vabo import _checks
from botorch_vabo._extras import needs_extra
from botorch_vabo.live._clock import Clock
from botorch_vabo.live._plant import LivePlant
from botorch_vabo.live._wiring import Setpoint
from botorch_vabo.plants import VCS, Inputs, settle

_RATES = {"valve": 0.02, "indoor_fan": 0.05, "outdoor_fan": 0.1}  # a second
_NOISE = {"power": 0.5, "t_discharge": 0.02}


class VCSServer(Clock):
    """The [`VCS`](vcs.md) on a hot day, served on the loopback address while a `with` block lasts.

    It is its own clock: its time passes while the tuner waits for a sample, and as fast as it can
    be computed. It needs the `vcs` and `opcua` extras.

    Args:
        seed: That of its sensors' noise.
        port: Where it is to listen; by default on any free one.

    Attributes:
        url: Where it listens. Each knob has the nodes "ns=2;s=valve.SP" and "ns=2;s=valve.PV", and
            each reading one such as "ns=2;s=power".
        kelvin_minutes: Its own account of how far, and for how long, the discharge was too hot.

    Example:
        >>> with VCSServer() as server:
        ...     study.run(server.plant())
    """

    runs_by_itself = False

    def __init__(self, seed: int = 0, *, port: int = 0) -> None:
        self._port = _checks.whole_number("port", port, minimum=0)
        self._sensors, self._time = np.random.default_rng(seed), 0.0
        self.url, self.kelvin_minutes = "", 0.0

    def plant(self, **options: Any) -> LivePlant:
        """A `LivePlant` that is wired to it. The options are those of that class."""
        knobs = {
            name: Setpoint(f"ns=2;s={name}.SP", f"ns=2;s={name}.PV", rate=rate, tolerance=0.5)
            for name, rate in _RATES.items()
        }
        usual: dict[str, Any] = {"sample": 30, "window": 900, "average": 600, "clock": self}
        outcomes = {name: f"ns=2;s={name}" for name in _NOISE}
        return LivePlant(self.url, knobs, outcomes, **usual | options)

    def __enter__(self) -> Self:
        with needs_extra("vcs"):
            import CoolProp  # noqa: F401
        with needs_extra("opcua"):
            from asyncua import sync, ua
        logging.getLogger("asyncua").setLevel(logging.CRITICAL)
        self._inputs = Inputs(**VCS.START, **VCS.HOT_DAY)
        self._simulation, self._server = settle(self._inputs), sync.Server()
        try:
            self._server.set_endpoint(f"opc.tcp://127.0.0.1:{self._port}")
            self._server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
            space, folder = self._server.register_namespace("vcs"), self._server.nodes.objects
            setpoints = {f"{name}.SP": value for name, value in VCS.START.items()}
            self._nodes = {
                tag: folder.add_variable(f"ns={space};s={tag}", f"{space}:{tag}", value)
                for tag, value in (setpoints | self._readings()).items()
            }
            for tag in setpoints:
                self._nodes[tag].set_writable()
            self._server.start()
        except BaseException:
            self._server.tloop.stop()
            raise
        listening: Any = self._server.aio_obj.bserver
        self.url = f"opc.tcp://127.0.0.1:{listening.port}"
        return self

    def __exit__(self, *_exception: object) -> None:
        self._server.stop()
        del self._simulation  # CoolProp complains of one that outlives the interpreter

    def now(self) -> float:
        return self._time

    def sleep(self, seconds: float) -> None:
        knobs = {name: self._nodes[f"{name}.SP"].read_value() for name in VCS.START}
        self._inputs, before = self._inputs._replace(**knobs), self._simulation.state
        times = np.linspace(0, seconds, 5)
        states = [before, *self._simulation.advance(self._inputs, times[1:].tolist())]
        beyond = np.maximum([state.t_discharge - VCS.DISCHARGE_LIMIT for state in states], 0)
        self.kelvin_minutes += float((beyond[1:] + beyond[:-1]) @ np.diff(times)) / 120
        self._time += seconds
        for tag, value in self._readings().items():
            self._nodes[tag].write_value(value)

    def _readings(self) -> dict[str, float]:
        exact = {
            "power": self._simulation.operation(self._inputs).power,
            "t_discharge": self._simulation.state.t_discharge,
        }
        read = {name: float(self._sensors.normal(v, _NOISE[name])) for name, v in exact.items()}
        return read | {f"{name}.PV": getattr(self._inputs, name) for name in VCS.START}
