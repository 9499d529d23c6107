"""What the events of a study say of the plant itself: where it has been, under what conditions."""

import math
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

from botorch_vabo.problem import Settings, Trial, TrialStatus, Visit, has_run, is_open
from botorch_vabo.storage._codec import Json

TrialKey = tuple[bool, int]


def key_of(trial: Trial) -> TrialKey:
    """Earlier data and trials are numbered apart."""
    return trial.earlier, trial.index


@dataclass(frozen=True)
class Whereabouts:
    """The plant's visits to settings, from which `Position` works out where it can stand now.

    It is replaced, never changed. Its times count the events, since a clock can be set back.

    Attributes:
        visits: Those since the position was last stated: an experiment's by its key, and any other
            by its time.
        handed_out: When each trial was handed out, or cleared to run again.
        given_up: When a trial that has no result was given up: it was cancelled, or a run that had
            taken it on went elsewhere.
        conditions: Each time that they were given, oldest first: an experiment's by its key.
        paused: When the tuning last stood still, so that a person may have moved the plant.
    """

    now: int = 0
    visits: Mapping[Hashable, Visit] = field(default_factory=dict)
    handed_out: Mapping[int, int] = field(default_factory=dict)
    given_up: Mapping[int, int] = field(default_factory=dict)
    conditions: tuple[TrialKey | Settings, ...] = ()
    paused: int | None = None

    def was_stated(self, settings: Settings) -> bool:
        """Whether a run or a person has said that the plant is there, since all trials began."""
        last = max((visit.begin for visit in self.visits.values()), default=None)
        stated = (visit for key, visit in self.visits.items() if isinstance(key, int))
        return any(visit.settings == settings and visit.begin == last for visit in stated)

    def standing_at(self, settings: Settings | None, abandoned: Collection[int] = ()) -> Self:
        """The plant stands here now, and the `abandoned` trials ran before, if at all."""
        now = self.now + 1
        given_up = {**dict.fromkeys(abandoned, self.now), **self.given_up}
        return replace(self, now=now, visits={now: Visit(settings, now, now)}, given_up=given_up)

    def heading_for(self, settings: Settings) -> Self:
        now = self.now + 1
        visits = {**self.visits, now: Visit(settings, now, now, sure=False)}
        return replace(self, now=now, visits=visits)

    def after_a_pause(self) -> Self:
        return replace(self, now=self.now + 1, paused=self.now + 1)

    def under(self, conditions: Settings) -> Self:
        return replace(self, conditions=(conditions,))

    def filled(
        self, settings: Callable[[Any], Settings], conditions: Callable[[Any], Settings]
    ) -> Self:
        """With the values of the inputs that a revision adds."""
        return replace(
            self,
            visits={k: replace(v, settings=settings(v.settings)) for k, v in self.visits.items()},
            conditions=tuple(c if isinstance(c, tuple) else conditions(c) for c in self.conditions),
        )

    def after(self, event: Json, trials: Sequence[Trial], known: Mapping[TrialKey, Trial]) -> Self:
        """`trials` are those in the event, and `known` the experiments before it."""
        if event.get("table"):  # a log says nothing of the present
            return self
        new = replace(self, now=self.now + 1)
        for trial in trials:
            new = new._after(event, trial, known.get(key_of(trial)))
        return new

    def _after(self, event: Json, trial: Trial, old: Trial | None) -> Self:
        key, index, new = key_of(trial), trial.index, self
        if event["kind"] in ("proposals", "rerun"):
            new = replace(new, handed_out={**self.handed_out, index: self.now})
        if is_open(trial):
            new = replace(new, given_up={k: v for k, v in self.given_up.items() if k != index})
        elif trial.status == TrialStatus.CANCELLED and not trial.earlier:
            new = replace(new, given_up={index: self.now, **self.given_up})
        if old is None or (event["kind"] == "result" and trial.context != old.context):
            new = replace(new, conditions=(*self.conditions, key))
        visits = {k: visit for k, visit in self.visits.items() if k != key}
        if visit := self._visit(event, trial, old, self.visits.get(key)):
            visits[key] = visit
        return replace(new, visits=visits)

    def _visit(
        self, event: Json, trial: Trial, old: Trial | None, visit: Visit | None
    ) -> Visit | None:
        now, settings = self.now, trial.parameters
        failed = trial.tripped or trial.trip is False  # a plant that is down may take no settings
        match event["kind"]:
            case "proposals" | "rerun":  # a person reports what was applied; a run may die first
                return Visit(settings, now, math.inf, False) if event.get("automatic") else None
            case "observations" if not event.get("safe_point"):
                # Once the tuning has begun it may be a check made just now, or an old reading.
                is_start = not self.handed_out and all(v.earlier for v in self.visits.values())
                return Visit(settings, now, now, sure=is_start, earlier=is_start)
            case "withdrawal":
                return visit and replace(visit, sure=False)
        if old is not None and (has_run(old) or old.epsilon is None):
            return visit and replace(visit, settings=settings, failed=failed)
        if not (has_run(trial) or trial.failure):
            return None
        if old is None:
            return Visit(settings, now, now, failed=failed)
        return Visit(
            settings,
            self.handed_out.get(trial.index, now),
            self.given_up.get(trial.index, now),
            sure=has_run(trial) and not event.get("unwitnessed"),
            failed=failed,
            reported=now,
        )
