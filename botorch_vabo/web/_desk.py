"""Takes the forms: checks each, questions it if need be, and has the study record it once."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from botorch_vabo._errors import (
    CalibrationWarning,
    FallbackWarning,
    FinishedError,
    NoSafePointError,
    SurpriseWarning,
)
from botorch_vabo.problem import (
    Trial,
    TrialStatus,
    is_in_range,
    is_open,
    name_of,
    start_of,
    text_of,
)
from botorch_vabo.report import facts, sentences
from botorch_vabo.storage import Record, UncertainWrite
from botorch_vabo.study import (
    Draft,
    Guarded,
    add_unknown,
    new_surprises,
    record_of,
)
from botorch_vabo.web import _entries, _forms, _stamps, _state
from botorch_vabo.web._entries import Mistyped, Reader, Typed
from botorch_vabo.web._notices import Notice, Recent, Refusal
from botorch_vabo.web._source import Snapshot, Source
from botorch_vabo.web._stamps import Stale

ACTIONS = ("ask", "answer", "correct", "measure", "import")
_RECENT = 3  # results, among which a double entry is looked for
_FAR_BEYOND = 0.1  # of a first reading: a violation that is questioned even if a budget affords it
_KEPT = 200  # notices; far more than all open tabs show
# The page has asked about these before saving, or shows them for as long as they hold.
_SHOWN_ELSEWHERE = (SurpriseWarning, FallbackWarning, CalibrationWarning)
_NOT_ASKED = Notice(kind="refused")


class Desk:
    def __init__(self, source: Source) -> None:
        self.notices = Recent[Notice](_KEPT)
        self._source = source
        self._saved = Recent[Notice](_KEPT)  # by what was sent
        self._lock = threading.Lock()

    def take(self, action: str, typed: Typed) -> Notice:
        """The stamp keeps a form from counting twice. A double click also gets the one answer."""
        sent = _stamps.digest(action, sorted(typed.items()))
        with self._lock:
            if (earlier := self._saved.get(sent)) and self._still_holds(earlier):
                return earlier
            notice = self._answer(action, typed)
            if notice.kind == "saved":
                self._saved.keep(sent, notice)
            return self.notices.keep(notice.name, notice)

    def _still_holds(self, saved: Notice) -> bool:
        try:
            return saved.amendments == len(self._source.snapshot().record.amendments)
        except (OSError, ValueError):
            return False

    def _answer(self, action: str, typed: Typed) -> Notice:
        about = {"ask": _stamps.NEXT, "measure": _stamps.MEASUREMENT, "import": _stamps.MEASUREMENT}
        subject = about.get(action, typed.get("about", ""))
        require = partial(_stamps.require, about=subject, expected=typed.get("stamp", ""))
        try:
            now = self._source.snapshot()
            require(now.record)
            form = Reader(now.record.problem, typed)
            if action == "ask":
                return self._ask(now, form, require)
            if action == "import":
                return self._import(form, require)
            return self._record(now, form, _call(action, now, form, subject), require)
        except Stale:
            why = "That form was out of date: the study had changed since it was shown."
            notice = _refused(
                f"{why} Nothing was changed. This page shows how it stands now.", typed
            )
            with suppress(OSError, ValueError):
                if known := _state.already_recorded(self._source.snapshot(), subject):
                    return replace(notice, lines=[*notice.lines, known])
            return notice
        except UncertainWrite as error:
            return replace(_refused(str(error), typed), heading="Perhaps not saved")
        except OSError as error:
            return _refused(str(error), typed)
        except ValueError as error:
            faults = error.faults if isinstance(error, Mistyped) else {}
            return Notice(kind="mistake", lines=[str(error)], typed=typed, faults=faults)

    def _ask(self, now: Snapshot, form: Reader, require: Callable[[Record], None]) -> Notice:
        call, conditions, current = _forms.ask(now.study, form)
        form.finish()
        presumed = now.record.position.presumed
        moved = {k: v for k, v in (current or {}).items() if presumed.get(k) != v}
        if question := _question(form, [*form.doubts, *_outside(now, {**conditions, **moved})]):
            return question
        if now.objection:
            return Notice(kind="refused", lines=["First settle the study file, as it says above."])
        if now.driven:
            return Notice(kind="refused", lines=["A run is driving the plant. Wait for its end."])
        study = Guarded(self._source.stored(), require)
        try:
            call(study)
        except (FinishedError, NoSafePointError) as error:
            then, well = Draft(study, catch_up=False), isinstance(error, FinishedError)
            leave = _state.where_to_leave(replace(now, study=then), ended_well=well)
            refusal = Refusal(why=str(error), leave=leave, version=then.version)
            return Notice(kind="refused", refusal=refusal)
        return _saved(study)

    def _record(
        self, now: Snapshot, form: Reader, call: _forms.Call, require: Callable[[Record], None]
    ) -> Notice:
        rehearsal = Draft(now.study)
        doubts = _doubts(now, call(rehearsal), rehearsal)
        if question := _question(form, [*form.doubts, *doubts]):
            return question
        study = Guarded(self._source.stored(), require, confirmed=bool(doubts))
        trial = call(study)
        # From here on it is stored, so nothing may pass for a failure to store it.
        after = Draft(study, catch_up=False)
        lines = sentences.recorded(after, trial, now.units, _remedy)
        lines += _given_back(now, record_of(after))
        goes_on = form.button == "next" and trial.status == TrialStatus.COMPLETED
        asked = self._go_on(replace(now, study=after)) if goes_on else _NOT_ASKED
        return replace(
            _saved(study, lines),
            warnings=[*_warnings(study), *asked.lines, *asked.warnings],
            experiment="" if is_open(trial) else _stamps.key_of(trial),
            refusal=asked.refusal,
        )

    def _go_on(self, now: Snapshot) -> Notice:
        """Ask for the next trial, unless another is waiting or somebody else just did."""
        record = now.record
        must_say = record.position.doubt or record.position.assumed
        if record.accounts.stop_reason or record.accounts.open or must_say or now.driven:
            return _NOT_ASKED
        stamp = _stamps.stamp(record, _stamps.NEXT)
        require = partial(_stamps.require, about=_stamps.NEXT, expected=stamp)
        try:
            return self._ask(now, Reader(record.problem, {}), require)
        except Stale:
            return _NOT_ASKED
        except (OSError, ValueError, RuntimeError, ArithmeticError) as error:  # also the model's
            why = f"The result is saved, but asking for the next settings failed: {error}"
            return Notice(kind="refused", lines=[why])

    def _import(self, form: Reader, require: Callable[[Record], None]) -> Notice:
        preview = self.notices.get(form.text("preview"))
        if preview is None or preview.log is None:
            raise Stale
        study = Guarded(self._source.stored(), require)
        count = len(add_unknown(study, preview.log.observations))
        line = f"Imported {count} earlier observation{'' if count == 1 else 's'}."
        return _saved(study, [line])


def _call(action: str, now: Snapshot, form: Reader, subject: str) -> _forms.Call:
    if action == "measure":
        call = _forms.measure(now.study, form)
    elif (trial := _stamps.find(now.record, subject)) is None:
        raise Stale
    elif action == "correct":
        call = _forms.correct(now.study, form, trial)
    elif trial.status == TrialStatus.PENDING:
        call = _forms.answer(now.study, form, trial)
    else:
        raise Stale
    form.finish()
    return call


def _doubts(now: Snapshot, trial: Trial, after: Draft) -> list[str]:
    """What looks mistyped in a change that has been tried on a draft."""
    before = now.record
    old = before.experiments.get((trial.earlier, trial.index))
    known = {**old.parameters, **old.context} if old else {}
    inputs = {k: v for k, v in {**trial.parameters, **trial.context}.items() if known.get(k) != v}
    found = [*map(str, new_surprises(before, record_of(after), [trial])), *_outside(now, inputs)]
    found += _copies(now, trial) if old is None or is_open(old) else []
    found += _far_start(now, trial, record_of(after)) if old is None else []
    found += _wild_noise(after, trial, old.noise if old else {})
    if found and facts.overrun(after) and not before.accounts.overrun:
        found.append(f"If this is right, the study stops: {after.stop_reason}.")
    return found


def _copies(now: Snapshot, trial: Trial) -> list[str]:
    """A result may be typed on two screens, or again into the form of the next trial."""
    before = [other for other in now.record.history if other.outcomes][-_RECENT:]
    is_repeat = trial.epsilon is not None
    return [
        f"These readings are already recorded, as those of {name_of(other)}."
        for other in before
        if other.outcomes == trial.outcomes
        and (other.parameters != trial.parameters if is_repeat else other.context == trial.context)
    ][-1:]


def _far_start(now: Snapshot, trial: Trial, after: Record) -> Iterator[str]:
    """With no other reading to hold it against, only its limit shows a slip."""
    problem = after.problem
    if trial.status != TrialStatus.COMPLETED or start_of(problem, now.record.history):
        return
    is_no_start = start_of(problem, after.history) is None
    for name, limit in problem.limit_by_name.items():
        size = limit.violation(value := trial.outcomes[name]) if name in trial.outcomes else 0.0
        if size and (is_no_start or size > _FAR_BEYOND * abs(value)):
            yield (
                f"{name} = {facts.quantity(name, value, now.units)} is far beyond its limit of "
                f"{facts.rule_of(limit, now.units)}. The start should be safe."
            )


def _wild_noise(after: Draft, trial: Trial, known: Mapping[str, float]) -> Iterator[str]:
    """It would also excuse any reading from being questioned."""
    history = record_of(after).history
    for name, noise in trial.noise.items():
        largest = max(abs(t.outcomes.get(name, 0.0)) for t in history)
        if noise != known.get(name) and noise >= largest > 0:
            yield f"A standard deviation of {noise:.12g} is as large as any reading of {name}."


def _outside(now: Snapshot, values: Mapping[str, Any]) -> Iterator[str]:
    for name, value in values.items():
        if not is_in_range(now.record.problem.inputs[name], value):
            yield f"{name} = {text_of(value, 12)} is outside its range."


def _given_back(now: Snapshot, after: Record) -> Iterator[str]:
    """A correction may lower a charge, which must not pass unnoticed."""
    old, new = now.record.accounts, after.accounts
    for name, spent in old.spent.items():
        if new.spent[name] < spent:
            lifted = " That lifts its overrun." * (name in old.overrun and name not in new.overrun)
            change = f"from {text_of(spent)} to {text_of(new.spent[name])}"
            yield f"The spend on {name} falls {change}.{lifted}"


def _question(form: Reader, doubts: Sequence[str]) -> Notice | None:
    """A yes holds for the values that were questioned, and for no others."""
    confirmation = _stamps.digest(doubts)
    if not doubts or form.text("confirmed") == confirmation:
        return None
    return Notice(kind="question", lines=doubts, typed=form.typed, confirmation=confirmation)


def _refused(why: str, typed: Typed) -> Notice:
    values = _entries.entered(typed, ["reading"])
    lines = [why, *([f"You had entered: {values}."] if values else [])]
    return Notice(kind="refused", lines=lines, typed=typed)


def _saved(study: Guarded, lines: Sequence[str] = ()) -> Notice:
    count = len(record_of(Draft(study, catch_up=False)).amendments)
    return Notice(kind="saved", lines=lines, warnings=_warnings(study), amendments=count)


def _warnings(study: Guarded) -> list[str]:
    return [str(warning) for warning in study.advice if not isinstance(warning, _SHOWN_ELSEWHERE)]


def _remedy(name: str) -> str:
    return f"If a reading turns up, or the limit on {name} was watched and held, correct this."
