"""The state of a study, rebuilt from the events in its log."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property, partial
from typing import Any

from botorch_vabo.problem import (
    Accounts,
    Position,
    Problem,
    Trial,
    Value,
    as_listed,
    has_run,
    is_home,
    is_open,
    limits_moves,
    meets,
    ran_at,
    with_worst,
)
from botorch_vabo.problem.checks import Surprise, overtaken, surprises
from botorch_vabo.storage._codec import (
    Json,
    decode_numbers,
    decode_problem,
    decode_simulation,
    decode_trial,
)
from botorch_vabo.storage._terms import differences, terms_of, with_terms
from botorch_vabo.storage._whereabouts import TrialKey, Whereabouts, key_of

_AMENDING = ("extension", "revision", "correction", "withdrawal")


@dataclass(frozen=True, kw_only=True)
class Amendment:
    """A change to what was recorded or agreed, kept in the record.

    Attributes:
        kind: "correction", "withdrawal", "extension", "revision" or "clearing", after the call that
            made it; or "plant" or "twin", where the command went on with another one in the study
            file.
        old: What was replaced. For a correction or a withdrawal, the whole trial or observation.
            For an extension, a mapping with "horizon", "delta", "budgets" and any "home". For a
            revision, the terms that changed, by names such as "limits.heat.upper", with None for
            one that was not set. For a clearing, the number of "simulations". For a plant or a
            twin, a digest of each key that changed.
        new: What replaced it, in the same form.
        reason: The reason that was given, if any.
        time: When the change was made, in UTC.
    """

    kind: str
    old: Any
    new: Any
    reason: str
    time: datetime


@dataclass(frozen=True)
class Record:
    """Everything that a study knows at one moment. It is replaced, never changed.

    Attributes:
        experiments: By `earlier` and index, in the order in which they were learnt.
        handed_out: Each proposed trial as it was before it had a result, by index.
        automatic: The trials that a run took on, so that it records their results itself.
        plant: A digest of each key of the plant that the command last ran, if it has run one.
        twin: The same of the twin, until the simulations are cleared.
        so_far: The value that each input which a revision added had before that.
        simulated_before: How many of today's simulations each of the `experiments` came after.
        trials_before: For each of them, the first trial that can have been chosen on its readings.
        unfounded: The trials that were chosen on a reading of a limit that has been taken back.
        confirmed: The readings of each experiment that were questioned, and saved all the same.
    """

    problem: Problem
    seed: int
    experiments: Mapping[TrialKey, Trial] = field(default_factory=dict)
    amendments: tuple[Amendment, ...] = ()
    warned_of_overconfidence: bool = False
    whereabouts: Whereabouts = field(default_factory=Whereabouts)
    handed_out: Mapping[int, Trial] = field(default_factory=dict)
    automatic: frozenset[int] = frozenset()
    plant: Mapping[str, str] | None = None
    twin: Mapping[str, str] | None = None
    so_far: Mapping[str, Value] = field(default_factory=dict)
    simulated_before: Mapping[TrialKey, int] = field(default_factory=dict)
    trials_before: Mapping[TrialKey, int] = field(default_factory=dict)
    unfounded: frozenset[int] = frozenset()
    confirmed: Mapping[TrialKey, Mapping[str, float]] = field(default_factory=dict)

    @cached_property
    def history(self) -> tuple[Trial, ...]:
        return tuple(self.experiments.values())

    @cached_property
    def observations(self) -> list[Trial]:
        return as_listed(trial for trial in self.history if trial.earlier)

    @cached_property
    def trials(self) -> list[Trial]:
        return as_listed(trial for trial in self.history if not trial.earlier)

    @cached_property
    def accounts(self) -> Accounts:
        return Accounts(self.problem, self.history)

    @cached_property
    def position(self) -> Position:
        where = self.whereabouts
        return Position.after(self.problem, where.visits.values(), self.observations, where.paused)

    @property
    def standing(self) -> Mapping[str, Value] | None:
        return self.position.standing

    @cached_property
    def conditions(self) -> Mapping[str, Value] | None:
        """Those last given. A log's count only if no others were; None if there are none at all."""
        for given in reversed(self.whereabouts.conditions):
            if not isinstance(given, tuple):
                return given
            if not (trial := self.experiments[given]).withdrawn or trial.epsilon is not None:
                return trial.context
        logged = (trial.context for trial in reversed(self.history) if has_run(trial))
        return next(logged, None if self.problem.contexts else {})

    @cached_property
    def amended(self) -> dict[TrialKey, list[Amendment]]:
        """The corrections and withdrawals of each experiment that has any, oldest first."""
        found: dict[TrialKey, list[Amendment]] = {}
        for entry in self.amendments:
            if isinstance(entry.new, Trial):
                found.setdefault(key_of(entry.new), []).append(entry)
        return found

    @cached_property
    def unconfirmed_surprises(self) -> list[Surprise]:
        def is_confirmed(trial: Trial, name: str) -> bool:
            return self.confirmed.get(key_of(trial), {}).get(name) == trial.outcomes[name]

        found = surprises(self.problem, self.history, self.history)
        return [each for each in found if not is_confirmed(each.trial, each.outcome)]

    @cached_property
    def overtaken(self) -> dict[int, str]:
        """By index, the open trials that should no longer be run, each with the reason."""
        if not (still_open := self.accounts.open):
            return {}
        unfounded = {
            trial.index: "it was chosen on a reading that has since been taken back"
            for trial in still_open
            if trial.index in self.unfounded and not is_home(self.problem, trial.parameters)
        }
        return unfounded | overtaken(self.problem, self.history, self.position)

    @cached_property
    def not_by_hand(self) -> dict[int, str]:
        """The `overtaken` trials, and those that only a live run may apply."""
        why = "it was chosen to be watched by a live run, and is too risky without"
        watched = {t.index: why for t in self.accounts.open if (t.watched or 1) < 1 and not t.home}
        return watched | self.overtaken

    def before(self, trial: Trial) -> tuple[Problem, tuple[Trial, ...]]:
        """Today's problem, with only the simulations and the history that came before this."""
        runs = self.problem.simulations[: self.simulated_before.get(key_of(trial), 0)]
        place = list(self.experiments).index(key_of(trial))
        return self.problem.with_simulations(runs), self.history[:place]

    def with_trials(self, changed: Sequence[Trial], timestamp: str = "") -> "Record":
        """Enter each trial or observation as the latest, unless it tells nothing new."""
        experiments, simulated = dict(self.experiments), dict(self.simulated_before)
        for trial in changed:
            old = experiments.get(key := key_of(trial))
            if old is not None and not self._is_news(old, trial):
                # Mending a typo in an old reading must not let it outrank a newer one.
                experiments[key] = replace(trial, timestamp=old.timestamp)
            else:
                experiments.pop(key, None)
                experiments[key] = replace(trial, timestamp=timestamp)
                if count := len(self.problem.simulations):
                    simulated[key] = count
        return replace(self, experiments=experiments, simulated_before=simulated)

    def revised(self, problem: Problem, so_far: Mapping[str, Value]) -> "Record":
        """Under another problem. `so_far` holds the value that each new input has had till now."""

        def filled(values: Any, names: Mapping[str, Any]) -> Any:
            return None if values is None else {k: {**values, **so_far}[k] for k in names}

        def whole(trial: Trial) -> Trial:
            return replace(
                trial,
                parameters=filled(trial.parameters, problem.parameters),
                proposed=filled(trial.proposed, problem.parameters),
                context=filled(trial.context, problem.contexts),
                outcomes=with_worst(problem.limits, trial.outcomes),
            )

        inputs = problem.inputs
        simulations = tuple(
            replace(
                run,
                parameters=filled(run.parameters, problem.parameters),
                context=filled(run.context, problem.contexts),
                outcomes={k: v for k, v in run.outcomes.items() if k not in inputs},
            )
            for run in self.problem.simulations
        )
        before = replace(self.problem, past=(), simulations=())
        past = (*self.problem.past, (len(self.trials), before))
        return replace(
            self,
            problem=replace(problem, past=past, simulations=simulations),
            experiments={key: whole(trial) for key, trial in self.experiments.items()},
            handed_out={index: whole(trial) for index, trial in self.handed_out.items()},
            so_far={**self.so_far, **so_far},
            whereabouts=self.whereabouts.filled(
                partial(filled, names=problem.parameters), partial(filled, names=problem.contexts)
            ),
        )

    def after_unrecorded_move(self) -> "Record":
        return self._after_position({"current": None, "automatic": True})

    def after(self, event: Json) -> "Record":
        if event.get("unrecorded_move"):
            return self.after_unrecorded_move().after({**event, "unrecorded_move": False})
        return self._paused_until(event)._after(event)

    def _paused_until(self, event: Json) -> "Record":
        """While a study is stopped or being revised, a person is told where to take the plant."""
        if event["kind"] not in _AMENDING or not self.trials:
            return self
        revising = event["kind"] == "revision"
        knobs = event["problem"]["parameters"] if revising else []
        if not (limits_moves(self.problem) or any(knob.get("max_move") for knob in knobs)):
            return self
        stopped = revising or (self.accounts.stop_reason and not self.accounts.open)
        if not stopped or (self.standing and self.whereabouts.was_stated(self.standing)):
            return self
        return replace(self, whereabouts=self.whereabouts.after_a_pause())

    def _after(self, event: Json) -> "Record":
        match event["kind"]:
            case "extension":
                terms = {**event["terms"], "budgets": decode_numbers(event["terms"]["budgets"])}
                record = replace(self, problem=with_terms(self.problem, **terms))
                return record._amended(event, terms_of(self.problem), terms_of(record.problem))
            case "revision":
                return self._after_revision(event)
            case "simulations":
                runs = self.problem.simulations + tuple(map(decode_simulation, event["runs"]))
                return replace(self, problem=self.problem.with_simulations(runs))
            case "clearing":
                bare = self.problem.with_simulations(())
                record = replace(self, problem=bare, twin=None, simulated_before={})
                count = len(self.problem.simulations)
                return record._amended(event, {"simulations": count}, {"simulations": 0})
            case "twin" if all(run.from_table for run in self.problem.simulations):
                return replace(self, twin=event["twin"])  # no run is of the one before
            case "plant" | "twin" as kind:
                old, new = getattr(self, kind) or event[kind], event[kind]
                changes = {k: (old.get(k), new.get(k)) for k in {**old, **new}}
                return replace(self, **{kind: new})._amended_by(event, changes)
            case "position":
                return self._after_position(event)._after_costs(event)
        return self._after_position(event)._after_trials(event)

    def _after_position(self, event: Json) -> "Record":
        where = self.whereabouts
        if "current" in event:
            still_open = {trial.index for trial in self.accounts.open}
            of_runs = {*self.automatic, *event.get("inherited", ())}
            where = where.standing_at(
                event["current"], still_open & of_runs if event.get("automatic") else ()
            )
        if "heading" in event:
            where = where.heading_for(event["heading"])
        if "conditions" in event:
            where = where.under(event["conditions"])
        if event.get("paused"):
            where = where.after_a_pause()
        return self if where is self.whereabouts else replace(self, whereabouts=where)

    def _after_costs(self, event: Json) -> "Record":
        """Those that a live plant ran up after a trial."""
        if "costs" not in event:
            return self
        trial, costs = self.experiments[False, event["after"]], decode_numbers(event["costs"])
        totals = {name: trial.afterwards.get(name, 0.0) + cost for name, cost in costs.items()}
        charged = replace(trial, afterwards={**trial.afterwards, **totals})
        return replace(self, experiments={**self.experiments, (False, trial.index): charged})

    def _after_revision(self, event: Json) -> "Record":
        limits = self.problem.limit_by_name
        kept = (v["outcome"] for v in event["problem"]["limits"] if v["cost"]["kind"] == "custom")
        problem = decode_problem(event["problem"], {name: limits[name].cost for name in kept})
        changes = {".".join(key): pair for key, pair in differences(self.problem, problem).items()}
        changes |= {f"so_far.{name}": (None, value) for name, value in event["so_far"].items()}
        return self.revised(problem, event["so_far"])._amended_by(event, changes)

    def _after_trials(self, event: Json) -> "Record":
        kind, trials = event["kind"], [decode_trial(data) for data in event["trials"]]
        key, indices = key_of(trials[0]), {trial.index for trial in trials}
        if kind == "withdrawal" and is_open(trials[0]):
            record = self._pending_again(trials[0])
        else:
            record = self.with_trials(trials, event["time"])
        changes = self._grounds_after(kind, trials)
        changes["whereabouts"] = self.whereabouts.after(event, trials, self.experiments)
        if event.get("overconfident"):
            changes["warned_of_overconfidence"] = True
        if event.get("confirmed"):
            readings = {key_of(trial): trial.outcomes or {} for trial in trials}
            changes["confirmed"] = {**self.confirmed, **readings}
        if event.get("automatic"):
            changes["automatic"] = self.automatic | indices
        elif kind == "result" and trials[0].tripped and not event.get("unwitnessed"):
            changes["automatic"] = self.automatic - indices  # a person has seen it trip
        if kind in ("proposals", "rerun"):
            pending = {index: record.experiments[False, index] for index in indices}
            changes["handed_out"] = {**self.handed_out, **pending}
        record = replace(record, **changes)
        if kind in ("correction", "withdrawal"):
            record = record._amended(event, self.experiments[key], record.experiments[key])
        return record

    def _grounds_after(self, kind: str, trials: Sequence[Trial]) -> dict[str, Any]:
        """The new `trials_before` and `unfounded`."""
        key, count = key_of(trials[0]), max(self.handed_out, default=-1) + 1
        read = {key_of(trial): count for trial in trials if trial.outcomes}
        before, unfounded = read | dict(self.trials_before), self.unfounded
        if kind == "rerun":  # the model has judged it anew
            unfounded -= {trials[0].index}
        elif kind in _AMENDING and key in self.trials_before:
            gone = self.experiments[key].outcomes.keys() - trials[0].outcomes.keys()
            if gone & self.problem.readings_of(self.problem.limit_by_name):
                unfounded |= set(range(before[key], count))
            if not trials[0].outcomes:
                del before[key]
        return {"trials_before": before, "unfounded": unfounded}

    def _pending_again(self, trial: Trial) -> "Record":
        """Back in its old place, so that all which was learnt since its hand-out can bar it."""
        key, then = (False, trial.index), self.handed_out[trial.index].timestamp
        others = [item for item in self.experiments.items() if item[0] != key]
        place = next((i for i, (_, t) in enumerate(others) if t.timestamp >= then), len(others))
        others.insert(place, (key, replace(trial, timestamp=then)))
        return replace(self, experiments=dict(others), automatic=self.automatic - {trial.index})

    def _is_news(self, old: Trial, new: Trial) -> bool:
        """Whether it says anything further of the plant's safety. Taking back says nothing."""
        verdicts = ([meets(v, t.outcomes) for v in self.problem.limits] for t in (old, new))
        found = {now for then, now in zip(*verdicts, strict=True) if now not in (then, None)}
        waiting = (t for t in self.history if is_open(t) and t is not old)
        if new.tripped > old.tripped and any(
            ran_at(self.problem, new, trial.parameters) for trial in waiting
        ):  # so that it bars those, which were handed out without that knowledge
            return True
        if old.partial:  # a sample is as old as its trial, however late the laboratory reports
            return False in found
        if has_run(new) and not has_run(old) and (old.withdrawn or not is_open(old)):
            # A result that is put back may be as old as its trial.
            return False in found or new.tripped or not self._bad_since(old, new, breaks=True)
        if len({(is_open(trial), has_run(trial), trial.vetoed) for trial in (old, new)}) > 1:
            return old.withdrawn or not new.withdrawn
        return False in found or (bool(found) and not self._bad_since(old, old, breaks=False))

    def _bad_since(self, old: Trial, new: Trial, *, breaks: bool) -> bool:
        """Whether the settings of `new` tripped after `old` or, with `breaks`, broke a limit."""
        return any(
            (trial.tripped or (breaks and self.problem.breaks_a_limit(trial.outcomes)))
            and ran_at(self.problem, trial, new.parameters)
            for trial in self.history[len(self.before(old)[1]) + 1 :]
        )

    def _amended_by(self, event: Json, pairs: Mapping[str, tuple[Any, Any]]) -> "Record":
        changed = {key: pair for key, pair in pairs.items() if pair[0] != pair[1]}
        old, new = ({key: pair[side] for key, pair in changed.items()} for side in (0, 1))
        return self._amended(event, old, new) if changed else self

    def _amended(self, event: Json, old: Any, new: Any) -> "Record":
        time = datetime.fromisoformat(event["time"])
        entry = Amendment(kind=event["kind"], old=old, new=new, reason=event["reason"], time=time)
        return replace(self, amendments=(*self.amendments, entry))
