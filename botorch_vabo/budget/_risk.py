"""What is open to each step of a run: its share of each budget, and of the risk δ.

Every point, new or repeated, takes its risk from that one δ. A new point may take its step's share
ε. A repeat of known settings may take all that is left of δ, and a coarse step a part of it, which
lowers the share of every later step. Only `home` is free, since its user vouches for it.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from botorch_vabo import _checks
from botorch_vabo.budget._limit import Limit

_ROUNDING = 1e-12  # relative: a plan that exceeds δ by less does so only in its last digits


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


@dataclass(frozen=True)
class RiskPolicy:
    """How δ is shared out.

    Attributes:
        delta: The accepted probability that any budget is overrun during the run.
        planned: The ε of each step, if no step takes more than its own.
        one_at_a_time: Whether each result is in before the next point is chosen. The chances of
            success then multiply, as in the paper. Otherwise points may fail together, so their
            risks add, which leaves each a little less.
    """

    delta: float
    planned: Sequence[float]
    one_at_a_time: bool

    @classmethod
    def even(cls, delta: float, horizon: int, *, one_at_a_time: bool) -> "RiskPolicy":
        share = -math.expm1(math.log1p(-delta) / horizon) if one_at_a_time else delta / horizon
        return cls(delta, [share] * horizon, one_at_a_time)

    def combined(self, risks: Iterable[float]) -> float:
        """The most that the chance can be that any of several points exceeds its allowance."""
        return self._risk(self._weight(risks))

    def remaining(self, taken: Iterable[float]) -> float:
        """What is left of δ after points with these risks."""
        return self._risk(max(self._weight([self.delta]) - self._weight(taken), 0.0))

    def epsilon(self, steps_used: int, remaining: float) -> float:
        """The share of the next step: as planned, or scaled down with all that follow it."""
        ahead = self.planned[min(steps_used, len(self.planned) - 1) :]
        covered = self._weight([remaining]) / self._weight(ahead)
        if covered >= 1 - _ROUNDING:
            return ahead[0]
        return self._risk(covered * self._weight(ahead[:1]))

    def spare(self, steps_used: int, remaining: float, kept: float) -> float:
        """The most that the next step can take, if the later ones keep this part of their share."""
        later = kept * self._weight(self.planned[steps_used + 1 :])
        return self._risk(max(self._weight([remaining]) - later, 0.0))

    def _weight(self, risks: Iterable[float]) -> float:
        """The risks on the scale on which they add, summed."""
        return math.fsum(-math.log1p(-risk) if self.one_at_a_time else risk for risk in risks)

    def _risk(self, weight: float) -> float:
        return -math.expm1(-weight) if self.one_at_a_time else weight


@dataclass(frozen=True)
class StepTerms:
    """What one experiment may do.

    Attributes:
        limits: The limits.
        allowances: By how much it may break each.
        epsilon: The largest probability of breaking any by more, for new settings.
        remaining_risk: What is left of δ, and so the largest such probability for a repeat.
        shares: What is open to it of each budget.
    """

    limits: tuple[Limit, ...]
    allowances: tuple[float, ...]
    epsilon: float
    remaining_risk: float
    shares: tuple[float, ...] = ()


def choose_fallback(
    terms: StepTerms,
    risks: Sequence[float],
    losses: Sequence[float] | None = None,
    home: int | None = None,
) -> int | None:
    """Which known settings to repeat when nothing new is admissible. None means to refuse.

    Args:
        terms: What the experiment may do.
        risks: The risk of each of the settings.
        losses: What is expected of each, the lower the better. By default the safest is best.
        home: Which of them is `home`, if any.
    """
    if admissible := [i for i, risk in enumerate(risks) if risk <= terms.epsilon]:
        return min(admissible, key=(risks if losses is None else losses).__getitem__)
    covered = [i for i, risk in enumerate(risks) if risk <= terms.remaining_risk]
    if home in covered or not covered:  # where it would do as well, it leaves δ to later steps
        return home
    return min(covered, key=risks.__getitem__)
