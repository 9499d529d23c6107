"""How much of the remaining budget is open to each of the steps t = 1..T of a run."""

from botorch_vabo import _checks


def checked_schedule(horizon: int, delta: float, beta0: float) -> tuple[int, float, float]:
    horizon = _checks.whole_number("horizon", horizon, minimum=1)
    delta, beta0 = _checks.number("delta", delta), _checks.number("beta0", beta0)
    if not 0 < delta < 1:
        raise ValueError(f"delta must lie strictly between 0 and 1, got {delta}.")
    if not 0 <= beta0 <= 1:
        raise ValueError(f"beta0 must lie between 0 and 1, got {beta0}.")
    return horizon, delta, beta0


def default_betas(horizon: int, beta0: float) -> list[float]:
    """β_t = max(β0, 1 / (T − t + 1)) for each step."""
    return [max(beta0, 1 / steps_left) for steps_left in range(horizon, 0, -1)]
