"""How the measurements fell against what the model predicted before them. Needs no torch."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._trial import INTERVAL_COVERAGE, Prediction, Trial, as_listed

# Low, because the check is repeated after every result.
SIGNIFICANCE = 0.01
_UNMOVED = 1e-6  # of an interval's width: a median this near the first reading has learnt nothing
_ROUNDING = 1e-12  # of a reading: what is lost on the way into the model and back


@dataclass(frozen=True, kw_only=True)
class Coverage:
    """Where the measurements of one outcome fell against their 95 % prediction intervals.

    Attributes:
        below: How many were below their interval.
        inside: How many were inside it.
        above: How many were above it.
        p_value: The chance that a calibrated model misses this often, or more often.
    """

    below: int
    inside: int
    above: int
    p_value: float


@dataclass(frozen=True, kw_only=True)
class Calibration:
    """Whether the model's stated uncertainty has held so far. Print it for a table.

    Attributes:
        outcomes: The coverage of the prediction intervals, by outcome.
        trials: How many trials are known to have kept or exceeded their allowances.
        exceeded: How many of those exceeded one.
        expected_exceeded: How many should have, on average: the sum of their stated risks.
        exceeded_p_value: The chance of at least `exceeded`, if the stated risks were right.
    """

    outcomes: Mapping[str, Coverage]
    trials: int
    exceeded: int
    expected_exceeded: float
    exceeded_p_value: float

    @property
    def p_value(self) -> float:
        """The smallest of the p-values, times their number (Bonferroni's correction)."""
        values = [self.exceeded_p_value, *(c.p_value for c in self.outcomes.values())]
        return min(min(values) * len(values), 1.0)

    @property
    def overconfident(self) -> bool:
        """Whether the misses are too many to be chance: `p_value` is below 0.01."""
        return self.p_value < SIGNIFICANCE

    def __str__(self) -> str:
        width = max(map(len, ["outcome", *self.outcomes]))
        rows = [
            f"{name:<{width}}  {c.below:>5}  {c.inside:>6}  {c.above:>5}"
            for name, c in self.outcomes.items()
        ]
        p_values = {repr(name): c.p_value for name, c in self.outcomes.items()}
        p_values["the allowances"] = self.exceeded_p_value
        missed = [name for name, p in p_values.items() if p * len(p_values) < SIGNIFICANCE]
        verdict = (
            f"The model is overconfident about {' and '.join(missed)} (p = {self.p_value:.1g}). "
            "Where that concerns a limit, the stated risks are too low. Look for drift, a "
            "mistyped result, undeclared noise or a jump in the plant."
            if self.overconfident
            else "No sign of overconfidence so far."
        )
        return "\n".join(
            [
                f"Measurements against their {INTERVAL_COVERAGE * 100:g} % prediction intervals:",
                f"{'outcome':<{width}}  below  inside  above",
                *rows,
                f"Allowance exceeded in {self.exceeded} of {self.trials} trials; the stated risks "
                f"add up to {self.expected_exceeded:.2g}.",
                verdict,
            ]
        )


def check_calibration(problem: Problem, history: Sequence[Trial]) -> Calibration:
    """Compare each reading with the prediction stored when its trial was proposed."""
    limits = problem.limit_by_name
    risks, exceeded = [], 0
    for trial in history:
        read = [name for name in trial.allowance if name in trial.outcomes and name in limits]
        over = any(limits[k].violation(trial.outcomes[k]) > trial.allowance[k] for k in read)
        if trial.risk is not None and read and (over or len(read) == len(trial.allowance)):
            risks.append(trial.risk)
            exceeded += over
    return Calibration(
        outcomes={name: _coverage(name, history, name in limits) for name in problem.all_outcomes},
        trials=len(risks),
        exceeded=exceeded,
        expected_exceeded=math.fsum(risks),
        exceeded_p_value=_chance_of_at_least(exceeded, risks),
    )


def _coverage(name: str, history: Sequence[Trial], limited: bool) -> Coverage:
    read = [trial for trial in as_listed(history) if name in trial.outcomes]
    sides = [
        _side(trial.outcomes[name], trial.predictions[name])
        for trial in read
        if name in trial.predictions
        and (limited or not is_placeholder(trial.predictions[name], read[0].outcomes[name]))
    ]
    below, inside, above = (sides.count(side) for side in (-1, 0, 1))
    p_value = _binomial_tail(below + above, len(sides), 1 - INTERVAL_COVERAGE)
    return Coverage(below=below, inside=inside, above=above, p_value=p_value)


def is_placeholder(prediction: Prediction, first_reading: float) -> bool:
    """Until its readings differ, nothing tells the model the scale of an unlimited objective."""
    return abs(prediction.median - first_reading) <= _UNMOVED * (
        prediction.upper - prediction.lower
    )


def _side(reading: float, prediction: Prediction) -> int:
    rounding = _ROUNDING * abs(reading)  # an exact repeat has an interval of no width
    return int(reading > prediction.upper + rounding) - int(reading < prediction.lower - rounding)


def _binomial_tail(count: int, size: int, chance: float) -> float:
    """P(X >= count) for X ~ Binomial(size, chance)."""
    if count == 0:
        return 1.0
    log_terms = (
        math.lgamma(size + 1)
        - math.lgamma(k + 1)
        - math.lgamma(size - k + 1)
        + k * math.log(chance)
        + (size - k) * math.log1p(-chance)
        for k in range(count, size + 1)
    )
    return min(math.fsum(map(math.exp, log_terms)), 1.0)


def _chance_of_at_least(count: int, chances: Sequence[float]) -> float:
    """The chance that at least `count` of some independent events happen."""
    at_least = [1.0] + [0.0] * count
    for chance in chances:
        for k in range(count, 0, -1):
            at_least[k] += chance * (at_least[k - 1] - at_least[k])
    return at_least[count]
