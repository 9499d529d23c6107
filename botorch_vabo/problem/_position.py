"""Where the plant stands, which is what `max_move` counts from.

Whatever puts the plant at some settings is a visit, and happens within a span of time: a trial
between its hand-out and its result, a statement at once. The plant may stand at any visit that can
have been the last. Its position is known if those agree.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

from botorch_vabo.problem._parameters import Knob, Parameter, Value, settings_text
from botorch_vabo.problem._places import same_settings, too_far
from botorch_vabo.problem._problem import Problem
from botorch_vabo.problem._trial import Trial, as_listed, has_run, is_open

Settings = Mapping[str, Value]
SAY_WHERE = "Say where the plant stands now, with `ask(current=...)` or `run(current=...)`."


@dataclass(frozen=True)
class Visit:
    """The plant was set to `settings` at some moment from `begin` to `end`.

    Attributes:
        settings: None if it may have gone anywhere.
        sure: False if it may never have happened.
        failed: Whether it ended in a trip, so that the plant may have refused the settings.
        reported: When it was recorded, if that was after its `end`. It may have been repeated
            until then.
        earlier: Whether it is earlier data from before the tuning began, taken as the start.
    """

    settings: Settings | None
    begin: float
    end: float
    sure: bool = True
    failed: bool = False
    reported: float = -math.inf
    earlier: bool = False


@dataclass(frozen=True)
class Position:
    """All that is known of where the plant stands.

    Attributes:
        places: The settings at which it may stand, the likeliest first.
        anywhere: Whether it may also stand anywhere else.
        unlikely: Further settings, which a move stays within `max_move` of if it can.
        assumed: Whether `max_move` rests on what need not be the plant's present: on earlier data,
            or on the time before a stop at which someone was advised to move it.
    """

    problem: Problem
    places: Sequence[Settings] = ()
    anywhere: bool = False
    unlikely: Sequence[Settings] = ()
    assumed: bool = False

    @classmethod
    def after(
        cls,
        problem: Problem,
        visits: Collection[Visit],
        observations: Sequence[Trial],
        paused: float | None = None,
    ) -> "Position":
        """Before all visits it is at the last earlier data that can be set, or else at `home`.

        `paused` is when the tuning last stood still, with the plant in a person's hands.
        """
        logged = [trial.parameters for trial in observations if has_run(trial)]
        last_row = logged[-1] if logged else problem.home
        start = next(filter(problem.can_apply, reversed(logged)), last_row)
        known = [v for v in visits if not (v.earlier and _was_never_allowed(problem, v))]
        starts = [visit.settings for visit in known if visit.earlier and visit.settings]
        assumed = bool(logged) and all(visit.earlier for visit in known)
        if starts:
            others = (visit.settings for visit in visits if visit.earlier and visit.settings)
            assumed &= any(too_far(problem, starts[-1], other) for other in others)
        known += [Visit(start, -math.inf, -math.inf)] if start else []
        known.sort(key=lambda visit: (visit.sure, visit.end, visit.begin), reverse=True)
        last = max((v.begin for v in known if v.sure), default=-math.inf)
        assumed |= paused is not None and paused > last
        last_good = max((v.begin for v in known if v.sure and not v.failed), default=-math.inf)
        likely = [visit.settings for visit in known if visit.end >= last]
        places: list[Settings] = []
        for settings in filter(None, likely):
            if not any(same_settings(problem, settings, place) for place in places):
                places.append(settings)
        unlikely = [
            visit.settings
            for visit in known
            if visit.settings and visit.end < last and max(visit.end, visit.reported) >= last_good
        ]
        return cls(problem, places, None in likely, unlikely, assumed and limits_moves(problem))

    @classmethod
    def of_history(cls, problem: Problem, history: Sequence[Trial]) -> "Position":
        """For a history without a journal, in which time goes by the trials' numbers."""
        trials = as_listed(trial for trial in history if not trial.earlier)
        ends = {index: trial.index for trial in trials for index in trial.beside}
        visits = [
            Visit(t.parameters, t.index, ends.get(t.index, t.index), has_run(t), t.tripped)
            for t in trials
            if has_run(t) or t.failure
        ]
        # Nothing keeps a trial that a person has attached within `max_move`, and it may be running.
        visits += [
            Visit(t.parameters, t.index, math.inf, sure=False)
            for t in trials
            if is_open(t) and t.epsilon is None
        ]
        return cls.after(problem, visits, as_listed(trial for trial in history if trial.earlier))

    @property
    def standing(self) -> Settings | None:
        """None if nobody knows."""
        return self.places[0] if len(self.places) == 1 and not self.anywhere else None

    @property
    def presumed(self) -> dict[str, Value]:
        """The likeliest settings, without the knobs with a `max_move` that may stand elsewhere."""
        if self.anywhere or not self.places:
            return {}
        return {
            name: value
            for name, value in self.places[0].items()
            if not _has_max_move(self.problem.parameters[name])
            or all(place[name] == value for place in self.places)
        }

    @property
    def doubt(self) -> str:
        """Why no move is sure to obey `max_move`; empty if one is."""
        if self.anywhere and limits_moves(self.problem):
            return "Nobody knows where the plant stands, so `max_move` cannot be kept."
        for one, other in combinations(self.places, 2):
            if apart := too_far(self.problem, one, other):
                return (
                    f"Nobody knows where the plant stands: it may be at {settings_text(one)} or at "
                    f"{settings_text(other)}, which are further apart than the `max_move` of "
                    f"{apart[0]!r}."
                )
        return ""

    @property
    def assumption(self) -> str:
        """Empty unless it is `assumed`."""
        if not (self.assumed and self.places):
            return ""
        where = settings_text(self.places[0])
        return f"`max_move` counts from {where}, where the plant was last known to be."

    def require(self) -> None:
        if doubt := self.doubt:
            raise ValueError(f"{doubt} {SAY_WHERE}")

    def too_far(self, settings: Settings) -> list[str]:
        """The knobs that may have to move by more than their `max_move` to get there."""
        found = (name for place in self.places for name in too_far(self.problem, place, settings))
        return list(dict.fromkeys(found))

    def in_reach(self, pending: Sequence[Trial]) -> list[Trial]:
        """Those open trials that can run next in any order. Of two that clash, the older yields."""
        kept: list[Trial] = []
        for trial in reversed(pending):
            clashes = (too_far(self.problem, t.parameters, trial.parameters) for t in kept)
            if not (self.too_far(trial.parameters) or any(clashes)):
                kept.append(trial)
        return kept[::-1]

    def origins(self, pending: Sequence[Trial] = ()) -> list[Settings]:
        """All that the next move must be within `max_move` of, if these open trials run first."""
        found = [*self.places, *(trial.parameters for trial in self.in_reach(pending))]
        for settings in self.unlikely:
            if not any(too_far(self.problem, settings, other) for other in found):
                found.append(settings)
        return found


def limits_moves(problem: Problem) -> bool:
    return any(map(_has_max_move, problem.parameters.values()))


def _has_max_move(knob: Knob) -> bool:
    return isinstance(knob, Parameter) and knob.max_move is not None


def _was_never_allowed(problem: Problem, visit: Visit) -> bool:
    """Then it is from an old log, and not where the tuning starts."""
    terms = (problem, *(then for _, then in problem.past))
    return all(then.why_ruled_out(visit.settings or {}) for then in terms)
