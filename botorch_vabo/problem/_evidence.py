"""Evidence that events happen more often than stated, valid however often it is looked at.

A gambler stakes a share of a fortune of 1 on each event, at the odds that were stated for it. If
they are right the game is fair, and by Ville's inequality the fortune ever reaches 1 / α with a
probability of at most α. The fortune is the evidence. The mean of several is evidence too.
"""

from collections.abc import Iterable, Iterator
from statistics import fmean
from typing import NamedTuple

from botorch_vabo.problem._trial import Trial, as_listed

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
