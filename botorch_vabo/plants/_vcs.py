"""The vapor compression system as a function from set-points to steady-state readings."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar

import numpy as np

from botorch_vabo import _checks
from botorch_vabo._errors import ExperimentFailed
from botorch_vabo.plants._cycle import AS_DESIGNED, ROOM_SET_POINT, ZERO_CELSIUS, Inputs, Machine
from botorch_vabo.plants._simulation import Simulation

CONDITIONS = {"ambient": (20.0, 45.0), "heat_load": (2000.0, 6000.0)}
_WEAR = {"fouling": (0.0, 0.5), "charge": (0.7, 1.0)}
_UNITS = {"valve": " counts", "indoor_fan": " rpm", "outdoor_fan": " rpm"}
_UNITS |= {"ambient": " °C", "heat_load": " W"}

# Plant time passes in stretches, and power must be steady over the last hour of one. Steps grow
# as the transient dies, so a long stretch costs little and makes the reading smooth in the inputs.
_STRETCH = 8 * 3600.0
_MAX_STRETCHES = 3
_LAST_HOUR = np.linspace(_STRETCH - 3600, _STRETCH, 7).tolist()
_SETTLING_BAND = 0.01  # W
_COMFORT_BAND = 0.05  # K


@dataclass(frozen=True)
class VCS:
    """An R410A air conditioner that holds a room at 27 °C, simulated until its power settles.

    Its set-points, start and limit are those of the case study in Xu et al. (arXiv:2110.07479).
    Their model is proprietary, and this is a different plant. It needs the `vcs` extra.

    Args:
        ambient: The outdoor temperature in °C, from 20 to 45.
        heat_load: The heat released in the room in W, from 2000 to 6000. Heat that comes through
            the walls and from the indoor fan is added to it.
        fouling: The share of the condenser's face that dirt has closed, from 0 to 0.5.
        charge: The share of its liquid refrigerant that the machine still holds, from 0.7 to 1.
        noise: The standard deviation of the sensors, by reading. By default they are exact.
        seed: The seed of the noise. A reading depends on it, on the settings and on how often
            this object has run them, and not on the order of the experiments.

    Attributes:
        PARAMETERS: The range of each set-point: `valve` in counts, the fans in rpm.
        START: Set-points that are known to be feasible.
        DISCHARGE_LIMIT: The highest discharge temperature allowed, in K.
        HOT_DAY: The conditions of the case study, as in `VCS(**VCS.HOT_DAY)`. The least power
            then lies well beyond the limit, and `START` is still feasible.
        WORN: A machine in service, as in `VCS(**VCS.HOT_DAY, **VCS.WORN)`: fouled, short of
            refrigerant and read by noisy sensors. `START` is feasible on it too.

    Example:
        >>> reading = VCS(ambient=35.0)(VCS.START)
        >>> reading["t_discharge"] <= VCS.DISCHARGE_LIMIT
        True
    """

    PARAMETERS: ClassVar[dict[str, tuple[float, float]]] = {
        "valve": (200.0, 300.0),
        "indoor_fan": (300.0, 400.0),
        "outdoor_fan": (500.0, 800.0),
    }
    START: ClassVar[dict[str, float]] = {"valve": 280.0, "indoor_fan": 380.0, "outdoor_fan": 700.0}
    DISCHARGE_LIMIT: ClassVar[float] = 331.0
    HOT_DAY: ClassVar[dict[str, Any]] = {"ambient": 37.0, "heat_load": 3800.0}
    WORN: ClassVar[dict[str, Any]] = {
        "fouling": 0.1,
        "charge": 0.97,
        "noise": {"power": 2.0, "t_discharge": 0.1},
    }

    ambient: float = 35.0
    heat_load: float = 4000.0
    _: KW_ONLY
    fouling: float = 0.0
    charge: float = 1.0
    noise: Mapping[str, float] | None = field(default=None, hash=False)
    seed: int = 0
    _sensors: dict[Inputs, np.random.Generator] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def __post_init__(self) -> None:
        for name in CONDITIONS | _WEAR:
            object.__setattr__(self, name, _checked(name, getattr(self, name)))
        _checks.whole_number("seed", self.seed, minimum=0)
        if self.noise is not None:
            object.__setattr__(self, "noise", _checked_noise(self.noise))

    def __call__(self, settings: Mapping[str, float]) -> dict[str, float]:
        """Run one experiment. Each starts from the same state.

        Args:
            settings: The three set-points, and optionally `ambient` and `heat_load` for this call.

        Returns:
            `power`, of the compressor and both fans in W, and `t_discharge` in K.

        Raises:
            ValueError: A setting is missing, unknown, not a number or out of its range.
            ExperimentFailed: Power does not settle, or the machine cannot hold the room.
        """
        inputs = self._inputs(settings)
        simulation = settle(inputs, Machine.worn(self.fouling, self.charge))
        exact = {
            "power": simulation.operation(inputs).power,
            "t_discharge": simulation.state.t_discharge,
        }
        if not self.noise:
            return exact
        # A stream for each setting, since copies in worker processes would all repeat a single one.
        key = [self.seed, *np.array(inputs).view(np.uint64).tolist()]
        sensors = self._sensors.setdefault(inputs, np.random.default_rng(key))
        return {k: float(sensors.normal(v, self.noise.get(k, 0.0))) for k, v in exact.items()}

    def _inputs(self, settings: Mapping[str, float]) -> Inputs:
        if not isinstance(settings, Mapping):
            raise TypeError(f"Settings map names to values, as in {self.START}; got {settings!r}.")
        if unknown := [name for name in settings if name not in Inputs._fields]:
            raise ValueError(f"Unknown settings {unknown}. The VCS takes {list(Inputs._fields)}.")
        if missing := [name for name in self.PARAMETERS if name not in settings]:
            raise ValueError(f"The settings lack {missing}.")
        given = {"ambient": self.ambient, "heat_load": self.heat_load, **settings}
        return Inputs(**{name: _checked(name, value) for name, value in given.items()})


def settle(inputs: Inputs, machine: Machine = AS_DESIGNED) -> Simulation:
    """Run a fresh machine until its power is steady and the room is at its set-point."""
    simulation = Simulation(inputs.ambient, machine)
    for _ in range(_MAX_STRETCHES):
        states = simulation.advance(inputs, _LAST_HOUR)
        swing = np.ptp([simulation.operation(inputs, state).power for state in states])
        if swing <= _SETTLING_BAND:
            break
    else:
        raise ExperimentFailed(
            f"Power still swings by {swing:.3g} W after {_MAX_STRETCHES * _STRETCH / 3600:g} hours "
            f"of plant time, with {inputs}."
        )
    # A machine that gives up on the room uses less power, which must not pass for a saving.
    if abs(simulation.state.t_room - ROOM_SET_POINT) > _COMFORT_BAND:
        raise ExperimentFailed(
            f"The compressor is at the end of its speed range and cannot hold the room, which "
            f"settles at {simulation.state.t_room - ZERO_CELSIUS:.1f} °C, with {inputs}."
        )
    return simulation


def _checked_noise(noise: Mapping[str, float]) -> dict[str, float]:
    if not isinstance(noise, Mapping):
        raise ValueError(
            f"noise maps readings to numbers, as in {VCS.WORN['noise']}; got {noise!r}."
        )
    _checks.known_names("reading in `noise`:", noise, ["power", "t_discharge"])
    return {k: _checks.non_negative(f"The noise of {k!r}", v) for k, v in noise.items()}


def _checked(name: str, value: float) -> float:
    low, high = (VCS.PARAMETERS | CONDITIONS | _WEAR)[name]
    try:
        number = float(value)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number; got {value!r}.") from None
    round_off = 1e-9 * high
    if not low - round_off <= number <= high + round_off:
        unit = _UNITS.get(name, "")
        raise ValueError(f"{name} must be between {low:g} and {high:g}{unit}; got {value!r}.")
    return number
