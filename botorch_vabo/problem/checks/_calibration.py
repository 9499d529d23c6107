"""How the measurements fell against what the model predicted before them. Needs no torch.

The evidence that events happen more often than stated is valid however often it is looked at. A
gambler stakes a share of a fortune of 1 on each event, at the odds that were stated for it. If
they are right the game is fair, and by Ville's inequality the fortune ever reaches 1 / α with a
probability of at most α. The fortune is the evidence. The mean of several is evidence too.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from statistics import fmean
from typing import NamedTuple

from botorch_vabo.budget import Limit
from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._trial import INTERVAL_COVERAGE, Prediction, Trial, as_listed, side_of
from botorch_vabo.problem._worst import unread_parts
from botorch_vabo.problem.checks._drift import sign_of_drift

SIGNIFICANCE = 0.05
"""The most that the chance can be that a calibrated model is ever called overconfident."""

_PRIOR_EXCESSES = 0.25  # so few that a first exceeded allowance about quadruples the risks
_UNMOVED = 1e-6  # of an interval's width: a median this near the first reading has learnt nothing
_IF_DRIFT = (
    "The model follows only a steady drift. Pause, and measure your safe settings again. If "
    "they read otherwise than before, let the plant settle or remove the cause; or `revise` the "
    "study to add the cause, such as the ambient or the running hours, as a `context`."
)
_OTHERWISE = "Look for a mistyped result, undeclared noise or a jump in the plant."
_STAKES = (0.15, 0.4, 0.8)  # each is best against events about as frequent as itself
_HALF_JOINED = 10  # rounds; the money joins bit by bit, so a good past cannot hide a late change
_LEAST_CHANCE = 1e-12  # a stated chance of 0 must not divide by it
_OVERWHELMING = 1e100  # where a fortune is capped, lest it overflow


class Event(NamedTuple):
    """What may happen in a trial, the chance that was stated for it, and whether it did."""

    trial: Trial
    chance: float
    happened: bool


def evidence(events: Iterable[Event]) -> float:
    """The fortune after these events, which are of different trials."""
    payouts = [
        fmean(event.happened / max(event.chance, _LEAST_CHANCE) for event in together)
        for together in _rounds(events)
    ]
    return fmean(_fortune(stake, payouts) for stake in _STAKES)


def _rounds(events: Iterable[Event]) -> Iterator[list[Event]]:
    """Trials that were in flight together share the model's error, and so share one stake."""
    by_trial = {id(event.trial): event for event in events}
    together: list[Event] = []
    for trial in as_listed(event.trial for event in by_trial.values()):
        if together and together[0].trial.index not in trial.beside:
            yield together
            together = []
        together.append(by_trial[id(trial)])
    if together:
        yield together


def _fortune(stake: float, payouts: Iterable[float]) -> float:
    playing, waiting = 0.0, 1.0
    for count, payout in enumerate(payouts, start=1):
        joining = waiting - _HALF_JOINED / (_HALF_JOINED + count)
        playing = min((playing + joining) * (1 - stake + stake * payout), _OVERWHELMING)
        waiting -= joining
    return playing + waiting


@dataclass(frozen=True, kw_only=True)
class Coverage:
    """Where the measurements of one outcome fell against their 95 % prediction intervals.

    Attributes:
        below: How many were below their interval.
        inside: How many were inside it.
        above: How many were above it.
        p_value: The chance that a calibrated model misses at least this often, on either side.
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
        p_value: The test of all that bears on the risks: exceeded allowances, and limited outcomes
            beyond their intervals on a side that has a limit. It allows for being repeated after
            each result, which the other p-values do not.
        doubted: The limited outcomes about which the model is overconfident.
        drift: What points to drift in time as the cause of that; empty if nothing does.
    """

    outcomes: Mapping[str, Coverage]
    trials: int
    exceeded: int
    expected_exceeded: float
    exceeded_p_value: float
    p_value: float = 1.0
    doubted: tuple[str, ...] = ()
    drift: str = ""

    @property
    def overconfident(self) -> bool:
        """Whether the stated risks have proved too low: `p_value` is below 0.05."""
        return self.p_value < SIGNIFICANCE

    def __str__(self) -> str:
        width = max(map(len, ["outcome", *self.outcomes]))
        rows = [
            f"{name:<{width}}  {c.below:>5}  {c.inside:>6}  {c.above:>5}"
            for name, c in self.outcomes.items()
        ]
        return "\n".join(
            [
                f"Measurements against their {INTERVAL_COVERAGE * 100:g} % prediction intervals:",
                f"{'outcome':<{width}}  below  inside  above",
                *rows,
                f"Allowance exceeded in {self.exceeded} of {self.trials} trials; the stated risks "
                f"add up to {self.expected_exceeded:.2g}.",
                self._verdict(),
            ]
        )

    def _verdict(self) -> str:
        if not self.overconfident:
            return "No sign of overconfidence about the limits so far."
        about = " and ".join(map(repr, self.doubted)) or "the allowances"
        advice = f"The likely cause is drift in time: {self.drift}. {_IF_DRIFT}"
        return (
            f"The model is overconfident about {about} (p = {self.p_value:.1g}), so the stated "
            f"risks are too low. {advice if self.drift else _OTHERWISE}"
        )


def check_calibration(problem: Problem, history: Sequence[Trial]) -> Calibration:
    """Compare each reading with the prediction stored when its trial was proposed."""
    limits = problem.limit_by_name
    judged = {name: judged_trials(problem, history, name) for name in problem.all_outcomes}
    excesses = _excesses(problem, history)
    by_limit = {name: evidence(_misses(limit, judged[name])) for name, limit in limits.items()}
    p_value = 1 / max(fmean([evidence(excesses), *by_limit.values()]), 1.0)
    suspects = limits if p_value < SIGNIFICANCE else {}
    doubted = tuple(name for name in suspects if by_limit[name] * SIGNIFICANCE > 1)
    exceeded = [event.trial for event in excesses if event.happened]
    causes = doubted or [k for k in suspects if any(_exceeds(problem, k, t) for t in exceeded)]
    signs = (sign_of_drift(problem, history, name, judged[name]) for name in causes)
    risks = [event.chance for event in excesses]
    return Calibration(
        outcomes={name: _coverage(name, trials) for name, trials in judged.items()},
        trials=len(risks),
        exceeded=len(exceeded),
        expected_exceeded=math.fsum(risks),
        exceeded_p_value=_chance_of_at_least(len(exceeded), risks),
        p_value=p_value,
        doubted=doubted,
        drift="; ".join(filter(None, signs)),
    )


def understatement(problem: Problem, history: Sequence[Trial]) -> float:
    """The factor, from 1, by which exceeded allowances show the stated risks to be too low.

    It is the posterior mean of their rate under a gamma prior, whose own mean is 1.
    """
    events = _excesses(problem, history)
    seen, stated = sum(e.happened for e in events), math.fsum(e.chance for e in events)
    return max((_PRIOR_EXCESSES + seen) / (_PRIOR_EXCESSES + stated), 1.0)


def judged_trials(problem: Problem, history: Sequence[Trial], name: str) -> list[Trial]:
    """The trials whose reading of `name` can be held against its prediction, as listed."""
    read = [trial for trial in as_listed(history) if name in trial.outcomes]
    predicted = [trial for trial in read if name in trial.predictions]
    if limit := problem.limit_by_name.get(name):
        return [trial for trial in predicted if not unread_parts(limit, trial.outcomes)]
    if problem.limits_on(name):
        return predicted
    return [
        t for t in predicted if not _is_placeholder(t.predictions[name], read[0].outcomes[name])
    ]


def _excesses(problem: Problem, history: Sequence[Trial]) -> list[Event]:
    """For each trial of which it is known, whether it exceeded an allowance."""
    events = []
    for trial in history:
        limits = problem.in_force(trial.index).limit_by_name
        over = any(_exceeds(problem, name, trial) for name in limits)
        known = (
            k in limits and not unread_parts(limits[k], trial.outcomes) for k in trial.allowance
        )
        if trial.risk is not None and trial.allowance and (over or all(known)):
            events.append(Event(trial, trial.risk, over))
    return events


def _exceeds(problem: Problem, name: str, trial: Trial) -> bool:
    limit = problem.in_force(trial.index).limit_by_name.get(name)
    if limit is None or name not in trial.outcomes:
        return False
    violation = limit.violation(trial.outcomes[name])
    if limit.per and limit.budget < math.inf:  # a brief peak may lie beyond the allowance
        too_dear = trial.accrued.get(name, 0.0) > trial.reserved.get(name, math.inf)
        return too_dear or (limit.max_violation is not None and violation > limit.max_violation)
    return violation > trial.allowance.get(name, math.inf)


def _misses(limit: Limit, judged: Sequence[Trial]) -> list[Event]:
    """For each trial, whether it read beyond its interval on a side that has a limit."""
    sides = [side for side, end in ((-1, limit.lower), (1, limit.upper)) if end is not None]
    chance = len(sides) * (1 - INTERVAL_COVERAGE) / 2
    return [Event(t, chance, side_of(t, str(limit.outcome)) in sides) for t in judged]


def _coverage(name: str, judged: Sequence[Trial]) -> Coverage:
    sides = [side_of(trial, name) for trial in judged]
    below, inside, above = (sides.count(side) for side in (-1, 0, 1))
    p_value = _binomial_tail(below + above, len(sides), 1 - INTERVAL_COVERAGE)
    return Coverage(below=below, inside=inside, above=above, p_value=p_value)


def _is_placeholder(prediction: Prediction, first_reading: float) -> bool:
    """Until its readings differ, nothing tells the model the scale of an unlimited objective."""
    return abs(prediction.median - first_reading) <= _UNMOVED * (
        prediction.upper - prediction.lower
    )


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
