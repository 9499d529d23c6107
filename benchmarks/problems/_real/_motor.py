"""The d and q current loops of a permanent-magnet motor at 2000 rpm, after a step in torque.

Two PI controllers run at 10 kHz, with one sample of delay and no decoupling. The knobs are log10
of Kp_d, Ki_d, Kp_q and Ki_q. The objective is the integral of the relative torque error, in ms.
"""

import numpy as np

from .._plant import Model, Plant
from .._problem import Array, Spec, box

_SPEED = 2000 * np.pi / 30  # rad/s
_SAMPLE_TIME = 1e-4  # s
_SAMPLES = 200
_REFERENCE = np.array([-40.0, 80.0])  # A
_MAX_VOLTAGE = 173.0
_BACK_EMF = 3 * 66e-3 * _SPEED  # pole pairs times flux; the voltage that holds zero current


def _build() -> Model:
    from gym_electric_motor.physical_systems.electric_motors import PermanentMagnetSynchronousMotor

    motor = PermanentMagnetSynchronousMotor()
    wanted_torque = motor.torque([*_REFERENCE, 0])

    def advance(state: Array, voltage: Array) -> Array:
        midpoint = state + _SAMPLE_TIME / 2 * motor.electrical_ode(state, voltage, _SPEED)
        return state + _SAMPLE_TIME * motor.electrical_ode(midpoint, voltage, _SPEED)

    def model(log_gains: Array) -> tuple[float, float, float]:
        kp, ki = 10 ** log_gains.reshape(2, 2).T
        applied = integral = np.array([0.0, _BACK_EMF])
        states = np.zeros((_SAMPLES + 1, 3))
        for k in range(_SAMPLES):
            error = _REFERENCE - states[k, :2]
            integral = integral + ki * error * _SAMPLE_TIME
            demand = kp * error + integral
            states[k + 1] = advance(states[k], applied)
            applied = demand * min(1.0, _MAX_VOLTAGE / np.hypot(*demand))
        response = states[1:].T
        torque_error = motor.torque(response) / wanted_torque - 1
        return (
            1e3 * _SAMPLE_TIME * np.abs(torque_error).sum(),
            np.hypot(*response[:2]).max(),
            100 * torque_error.max(),
        )

    return model


PLANT = Plant(
    _build,
    ("gym-electric-motor",),
    box((-0.7, 0.6), (1.5, 3.3), (-0.3, 1.1), (1.5, 3.3)),
    (Spec("peak_current_A", 94), Spec("torque_overshoot_percent", 5)),
    optimum=0.544366,
)
