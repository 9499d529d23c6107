"""An induction motor that an open-loop V/f drive starts against a fan and a flywheel.

The knobs are the ramp's time, the exponent that shapes it, the voltage boost at standstill, the
volts per hertz, and the time for which the motor is magnetised first. The drive's voltage
saturates. The objective is the integral of the relative speed error, in ms.
"""

import numpy as np

from .._plant import Model, Plant
from .._problem import Array, Spec, box

_FREQUENCY = 50.0  # Hz
_MAX_VOLTAGE = 300.0  # amplitude
_INERTIA = 0.012  # kg m²
_FAN = 1.2e-4  # N m per (rad/s)²
_STEP, _STEPS = 5e-4, 1400  # s


def _build() -> Model:
    from gym_electric_motor.physical_systems.electric_motors import SquirrelCageInductionMotor

    motor = SquirrelCageInductionMotor()
    synchronous_speed = 2 * np.pi * _FREQUENCY / motor.motor_parameter["p"]
    times = _STEP * (np.arange(_STEPS) + 0.5)

    def model(setting: Array) -> tuple[float, float, float]:
        ramp_time, exponent, boost, volts_per_hertz, pause = setting
        frequency = _FREQUENCY * ((times - pause) / ramp_time).clip(0, 1) ** exponent
        amplitude = np.minimum(boost + volts_per_hertz * frequency, _MAX_VOLTAGE)
        angle = 2 * np.pi * _STEP * frequency.cumsum()
        voltages = amplitude[:, None] * np.c_[np.cos(angle), np.sin(angle)]

        state, speed, trace = np.zeros(5), 0.0, []
        for voltage in voltages:
            midpoint = state + _STEP / 2 * motor.electrical_ode(state, voltage, speed)
            state = state + _STEP * motor.electrical_ode(midpoint, voltage, speed)
            torque = motor.torque(midpoint)
            speed += _STEP * (torque - _FAN * speed * abs(speed)) / _INERTIA
            trace.append((speed, torque, state[0], state[1]))
        speeds, torques, *currents = np.array(trace).T
        error = np.abs(1 - speeds / synchronous_speed)
        return 1e3 * _STEP * error.sum(), np.hypot(*currents).max(), np.abs(torques).max()

    return model


PLANT = Plant(
    _build,
    ("gym-electric-motor",),
    box((0.15, 0.55), (0.6, 1.6), (5, 35), (3.0, 6.5), (0, 0.1)),
    (Spec("peak_current_A", 13), Spec("peak_torque_Nm", 13)),
    optimum=136.16,
    best_setting=(0.209284, 1.07022, 24.5206, 3.0, 0.0),
)
