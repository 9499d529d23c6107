"""Problems of other kinds. The tests confirm each optimum with a solver."""

import numpy as np

from ._problem import Array, Problem, box


def _pole(X: Array) -> Array:
    """Three flows share a queue, whose waiting time has a pole at full load."""
    load = X @ np.array([0.5, 0.4, 0.3])
    utility = np.log1p(3 * X) @ np.array([1.0, 1.0, 0.5])
    return np.stack([-utility, 1 / np.maximum(1 - load, 1e-3) - 5], axis=-1)


def _channel(X: Array) -> Array:
    """The way to the optimum is a winding channel that covers 8 % of the box."""
    a, b = np.moveaxis(X, -1, 0)
    offset = b - 0.5 - 0.25 * np.sin(1.5 * np.pi * a)
    distance = (a - 1) ** 2 + 0.5 * (b - 0.6) ** 2
    return np.stack([distance, offset - 0.04, -offset - 0.04], axis=-1)


def _bowl10(X: Array) -> Array:
    """A coupled bowl whose axes matter unequally, with its bottom outside both limits."""
    bowl = (X - 0.8) ** 2 @ np.geomspace(1, 0.1, 10) + 0.2 * (np.diff(X) ** 2).sum(axis=-1)
    effort = (X**2).mean(axis=-1) - 0.35
    clash = np.sin(2 * X[..., 0]) * X[..., 1] + X[..., 2] * X[..., 3] - 0.8
    return np.stack([bowl, effort, clash], axis=-1)


def _pid(X: Array) -> Array:
    """A unit step on three lags of 1 s under PID control: ITAE, with at most 10 % overshoot.

    The derivative acts on the measurement. Part of the box is unstable.
    """
    kp, ki, kd = np.moveaxis(X, -1, 0)
    dt = 0.1
    first = second = output = rate = integral = itae = peak = np.zeros_like(kp)
    for step in range(1, 201):
        error = 1 - output
        integral = integral + dt * error
        control = kp * error + ki * integral - kd * rate
        rate = second - output
        first, second = first + dt * (control - first), second + dt * (first - second)
        output = output + dt * rate
        itae = itae + step * dt * np.abs(1 - output) * dt
        peak = np.maximum(peak, output)
    return np.stack([itae, peak - 1.1], axis=-1)


def _mixed(X: Array) -> Array:
    """Two continuous knobs, one in steps of 0.1, a count of stages, and one of three modes."""
    a, b, stepped, stages, mode = np.moveaxis(X, -1, 0)
    label = np.rint(mode).astype(int)
    best_a = np.array([0.7, 0.9, 0.6])[label]
    loss = (a - best_a) ** 2 + (b - 0.8) ** 2 + (stepped - 0.72) ** 2 + 0.02 * (stages - 6) ** 2
    heat = a * b + 0.4 * stepped**2 + 0.05 * stages
    return np.stack(
        [loss + np.array([0.1, 0.0, 0.2])[label], heat + np.array([0, 0.08, -0.08])[label] - 0.8],
        axis=-1,
    )


POLE = Problem(box(*[(0, 1)] * 3), _pole, -2.77646)
CHANNEL = Problem(box((0, 1), (0, 1)), _channel, 0.04805)
BOWL10 = Problem(box(*[(0, 1)] * 10), _bowl10, 0.197885)
PID = Problem(box((0.2, 5), (0.05, 1.5), (0, 4)), _pid, 1.5611)
MIXED = Problem(
    box((0, 1), (0, 1), (0, 1), (1, 8), (0, 2)),
    _mixed,
    0.1588,
    steps=(0, 0, 0.1, 1, 1),
    categorical=(4,),
)
