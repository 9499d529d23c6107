"""Takes the forms: checks each, questions it if need be, and has the study record it once."""

import secrets
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from botorch_vabo import _errors, _system
from botorch_vabo._checks import located
from botorch_vabo.problem import TrialStatus, is_open, text_of
from botorch_vabo.report import sentences
from botorch_vabo.storage import Record, UncertainWrite
from botorch_vabo.study import Draft, Guarded, add_unknown, record_of
from botorch_vabo.web import _etags, _forms, _state
from botorch_vabo.web._etags import MEASUREMENT, NEXT, Stale
from botorch_vabo.web._forms import Mistyped, Reader, Typed
from botorch_vabo.web._notices import Notice, Recent, Refusal
from botorch_vabo.web._plausibility import doubts_of_log, doubts_of_trial, out_of_range
from botorch_vabo.web._source import Snapshot, Source
from botorch_vabo.web._wording import in_the_upload_form

ACTIONS = ("ask", "answer", "correct", "measure", "import")
_SUBJECTS = {"ask": NEXT, "measure": MEASUREMENT, "import": MEASUREMENT}  # the others name a trial
_KEPT = 200  # notices; far more than all open tabs show
_MOST_KEPT_BYTES = 256 * 2**20  # of an upload
# The page has asked about these before saving, or shows them for as long as they hold.
_SHOWN_ELSEWHERE = (_errors.SurpriseWarning, _errors.FallbackWarning, _errors.CalibrationWarning)
_NOT_ASKED = Notice(kind="refused")


@dataclass(frozen=True)
class Upload:
    """The latest is kept, so that it can be read again with other ticks. Its name is only shown."""

    name: str
    content: bytes
    key: str = field(default_factory=lambda: secrets.token_hex(8))


class FormHandler:
    def __init__(self, source: Source) -> None:
        self.notices = Recent[Notice](_KEPT)
        self._source = source
        self._saved = Recent[Notice](_KEPT)  # by what was sent
        self._upload: Upload | None = None
        self._lock = threading.Lock()

    def submit(self, action: str, typed: Typed) -> Notice:
        """The ETag keeps a form from counting twice. A double click also gets the one answer."""
        sent = _etags.digest(action, sorted(typed.items()))
        with self._lock:
            if (earlier := self._saved.get(sent)) and self._still_holds(earlier):
                return earlier
            notice = self._answer(action, typed)
            if notice.kind == "saved":
                self._saved.keep(sent, notice)
            return self.notices.keep(notice.name, notice)

    def upload(self, upload: Upload | None, typed: Typed) -> Notice:
        """Reads a log for a preview. It is later imported as that preview showed it."""
        if upload:
            self._upload = upload if len(upload.content) <= _MOST_KEPT_BYTES else None
        elif (kept := self._upload) and kept.key == typed.get("kept"):
            upload = kept
        if upload:
            notice = self._preview(upload, {**typed, "kept": upload.key, "kept_name": upload.name})
        else:
            typed = {**typed, "kept": ""}
            notice = Notice(kind="mistake", lines=["Choose a file first."], typed=typed)
        return self.notices.keep(notice.name, notice)

    def _still_holds(self, saved: Notice) -> bool:
        try:
            return saved.amendments == len(self._source.snapshot().record.amendments)
        except (OSError, ValueError):
            return False

    def _answer(self, action: str, typed: Typed) -> Notice:
        about = _SUBJECTS.get(action, typed.get("about", ""))
        try:
            submission = _Submission(self._source, self._source.snapshot(), about, typed)
            if action == "import":
                return submission.import_log(self.notices)
            return submission.ask() if action == "ask" else submission.record(action)
        except Stale:
            why = "That form was out of date: the study had changed since it was shown."
            why += " Nothing was changed. This page shows how it stands now."
            known = ""
            with suppress(OSError, ValueError):
                known = _state.already_recorded(self._source.snapshot(), about)
            return _refused(why, typed, known)
        except UncertainWrite as error:
            return replace(_refused(str(error), typed), heading="Perhaps not saved")
        except OSError as error:
            return _refused(str(error), typed)
        except ValueError as error:
            faults = error.faults if isinstance(error, Mistyped) else {}
            return Notice(kind="mistake", lines=[str(error)], typed=typed, faults=faults)

    def _preview(self, upload: Upload, typed: Typed) -> Notice:
        with TemporaryDirectory(prefix="vabo-") as folder:
            path = Path(folder, "log")
            try:
                options = [f"--{tick}" for tick in ("steady", "skip-bad") if tick in typed]
                with located("Further options"):
                    options += _system.split_words(typed.get("options", ""))
                path.write_bytes(upload.content)
                now = self._source.snapshot()
                log = self._source.read_log(path, options, now.study)
            except (OSError, ValueError) as error:
                why = in_the_upload_form("\n".join([str(error), *getattr(error, "__notes__", [])]))
                lines = why.replace(str(path), upload.name).splitlines()
                return Notice(kind="mistake", lines=lines, typed=typed)
        first, *rest = log.summary
        advice = ["\n".join(map(in_the_upload_form, log.advice))] if log.advice else []
        return Notice(
            kind="preview",
            lines=[f"{upload.name}: {first}", *(line for line in rest if line not in log.advice)],
            warnings=[*advice, *doubts_of_log(now.record, log.new)],
            typed={**typed, "etag": _etags.etag(now.record, MEASUREMENT)},  # what it was read for
            log=log,
        )


class _Submission:
    """One form. Its ETag is checked at once, and again inside the transaction of the write."""

    def __init__(self, source: Source, now: Snapshot, about: str, typed: Typed) -> None:
        self._source, self._now, self._about = source, now, about
        self._form = Reader(now.record.problem, typed)
        self._require = partial(_etags.require, about=about, expected=typed.get("etag", ""))
        self._require(now.record)

    def ask(self) -> Notice:
        now = self._now
        call, changed = _forms.ask(now.study, self._form)
        self._form.finish()
        if question := self._question([*out_of_range(now.record, changed)]):
            return question
        if now.objection:
            return Notice(kind="refused", lines=["First settle the study file, as it says above."])
        if now.driven:
            return Notice(kind="refused", lines=["A run is driving the plant. Wait for its end."])
        study = Guarded(self._source.stored(), self._require)
        try:
            call(study)
        except (_errors.FinishedError, _errors.NoSafePointError) as error:
            then, well = Draft(study, catch_up=False), isinstance(error, _errors.FinishedError)
            leave = _state.where_to_leave(replace(now, study=then), ended_well=well)
            refusal = Refusal(why=str(error), leave=leave, version=then.version)
            return Notice(kind="refused", refusal=refusal)
        return _saved(study)

    def record(self, action: str) -> Notice:
        now, call = self._now, self._call(action)
        self._form.finish()
        draft = Draft(now.study)
        doubts = doubts_of_trial(now, call(draft), record_of(draft))
        if question := self._question(doubts):
            return question
        study = Guarded(self._source.stored(), self._require, confirmed=bool(doubts))
        trial = call(study)
        # From here on it is stored, so nothing may pass for a failure to store it.
        after = replace(now, study=Draft(study, catch_up=False))
        lines = sentences.recorded(after.study, trial, now.units, _remedy)
        saved = _saved(study, [*lines, *_given_back(now.record, after.record)])
        goes_on = self._form.button == "next" and trial.status == TrialStatus.COMPLETED
        asked = self._ask_next(after) if goes_on else _NOT_ASKED
        return replace(
            saved,
            warnings=[*saved.warnings, *asked.lines, *asked.warnings],
            experiment="" if is_open(trial) else _etags.key_of(trial),
            refusal=asked.refusal,
        )

    def import_log(self, notices: Recent[Notice]) -> Notice:
        preview = notices.get(self._form.text("preview"))
        if preview is None or preview.log is None:
            raise Stale
        study = Guarded(self._source.stored(), self._require)
        count = len(add_unknown(study, preview.log.observations))
        return _saved(study, [f"Imported {count} earlier observation{'' if count == 1 else 's'}."])

    def _call(self, action: str) -> _forms.Call:
        if action == "measure":
            return _forms.measure(self._form)
        trial = _etags.find(self._now.record, self._about)
        if trial and action == "correct":
            return _forms.correct(self._form, trial)
        if trial and trial.status == TrialStatus.PENDING:
            return _forms.answer(self._now.study, self._form, trial)
        raise Stale

    def _question(self, doubts: Sequence[str]) -> Notice | None:
        """A yes holds for the values that were questioned, and for no others."""
        form, lines = self._form, [*self._form.doubts, *doubts]
        confirmation = _etags.digest(lines)
        if not lines or form.text("confirmed") == confirmation:
            return None
        return Notice(kind="question", lines=lines, typed=form.typed, confirmation=confirmation)

    def _ask_next(self, now: Snapshot) -> Notice:
        """Unless another trial is waiting, or somebody else just asked."""
        record = now.record
        must_say = record.position.doubt or record.position.assumed
        if record.accounts.stop_reason or record.accounts.open or must_say or now.driven:
            return _NOT_ASKED
        try:
            return _Submission(self._source, now, NEXT, {"etag": _etags.etag(record, NEXT)}).ask()
        except Stale:
            return _NOT_ASKED
        except (OSError, ValueError, RuntimeError, ArithmeticError) as error:  # also the model's
            why = f"The result is saved, but asking for the next settings failed: {error}"
            return Notice(kind="refused", lines=[why])


def _given_back(before: Record, after: Record) -> Iterator[str]:
    """A correction may lower a charge, which must not pass unnoticed."""
    old, new = before.accounts, after.accounts
    for name, spent in old.spent.items():
        if new.spent[name] < spent:
            lifted = " That lifts its overrun." * (name in old.overrun and name not in new.overrun)
            change = f"from {text_of(spent)} to {text_of(new.spent[name])}"
            yield f"The spend on {name} falls {change}.{lifted}"


def _refused(why: str, typed: Typed, more: str = "") -> Notice:
    values = _forms.typed_readings(typed)
    lines = [why, values and f"You had entered: {values}.", more]
    return Notice(kind="refused", lines=list(filter(None, lines)), typed=typed)


def _saved(study: Guarded, lines: Sequence[str] = ()) -> Notice:
    count = len(record_of(Draft(study, catch_up=False)).amendments)
    warnings = [str(each) for each in study.advice if not isinstance(each, _SHOWN_ELSEWHERE)]
    return Notice(kind="saved", lines=lines, warnings=warnings, amendments=count)


def _remedy(name: str) -> str:
    return f"If a reading turns up, or the limit on {name} was watched and held, correct this."
