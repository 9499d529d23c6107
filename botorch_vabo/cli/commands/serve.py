"""`vabo serve`: open the page for the person at the machine."""

import hashlib
import sys
import threading
import warnings
import webbrowser
from argparse import Namespace
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path

from botorch_vabo._errors import StorageError
from botorch_vabo.cli import _store, _twin, _workers
from botorch_vabo.cli._arguments import parse_import_options
from botorch_vabo.cli._reply import Refusal, Reply
from botorch_vabo.cli._wording import in_commands
from botorch_vabo.cli.commands import import_, run
from botorch_vabo.cli.study_file import LiveTable
from botorch_vabo.storage import FileLog, encode_problem
from botorch_vabo.study import Draft, Study, record_of
from botorch_vabo.web import Drive, Log, Server, Snapshot


def serve(args: Namespace) -> Reply:
    source = Served(args.study)
    drive = _drive(args) if args.drive else None
    server = Server(source, args.host, args.port, read_only=args.read_only, drive=drive)
    if not server.is_local:
        warnings.warn(
            f"With --host {args.host} other machines can reach the page, and nothing is encrypted. "
            "Whoever has the link, or can watch the network, can "
            f"{'read' if args.read_only else 'change'} the study"
            f"{' and move the plant' * args.drive}.",
            stacklevel=1,
        )

    def listen() -> None:
        if not args.no_browser:  # some browsers return only when they are closed
            threading.Thread(target=webbrowser.open, args=[server.url], daemon=True).start()
        with ExitStack() as stack:
            if drive is not None:  # however the page ends, the plant is parked first
                stack.enter_context(_workers.interruptible())
                stack.callback(drive.close)
            server.run()
            if drive is not None and drive.is_running:
                drive.stop()
                print("Stopping the run. Wait until the plant is parked.", file=sys.stderr)
        if drive is not None and drive.ending:
            print(source.in_commands(drive.ending), file=sys.stderr)

    text = (
        f"The {'read-only ' * args.read_only}page for {args.study} is at\n  {server.url}\n"
        "Keep this link to those who may use it. Ctrl-C stops the page, "
        f"{'after it has taken the plant home' if drive else 'and loses nothing'}."
    )
    return Reply(text, {"url": server.url, "read_only": args.read_only}, then=listen)


def _drive(args: Namespace) -> Drive:
    file = _store.read(args.study)
    if args.read_only:
        raise ValueError("A page cannot both be --read-only and --drive the plant.")
    if not isinstance(table := file.plant.plant, LiveTable):
        raise ValueError(
            f"--drive needs a study file with a [live] table, and {file.path} has none."
        )
    table.plant(record_of(_store.blank(file)).problem)  # a mistake in it shows now
    return Drive(partial(run.prepared, args.study))


class Served:
    """A study file as the source of the page. It and the stored study may change meanwhile."""

    def __init__(self, path: Path) -> None:
        self._file = _store.read(path)
        # A file that no longer matches is no reason to refuse: the page says how to settle that.
        self._study = (_store.stored if self._file.storage.exists() else _store.blank)(self._file)
        self._lock, self._written = threading.Lock(), False

    def snapshot(self) -> Snapshot:
        with self._lock:
            objection = self._reread()
            file, study = self._file, self._draft()
        changed = _store.UNREADABLE if objection else _store.changed_tables(file, study)
        if file.definition is not None and not objection:
            try:
                _store.require_match(file, study, takes_results=True)
            except Refusal as refusal:
                objection = str(refusal)
        reminder = _twin.to_do(file, study)
        terms = encode_problem(record_of(study).problem)  # it has no version until it is stored
        driven = FileLog(file.storage).is_driven
        state = study.version, terms, file.title, file.units, file.safe_points, objection, reminder
        return Snapshot(
            study=study,
            title=file.title,
            units=file.units,
            safe_points=file.safe_points,
            objection=objection,
            changed=changed,
            reminder=reminder,
            driven=driven,
            identity=_digest(file.path.resolve()),
            new_storage="" if study.version else str(file.storage),
            version=_digest(state, driven, file.storage),
        )

    def stored(self) -> Study:
        with self._lock:
            if self._study.storage is None:
                try:
                    self._study = _store.create(self._file)
                except Refusal as refusal:  # another process has just made another study there
                    raise ValueError(str(refusal)) from None
            self._written = True
            return self._study

    def read_log(self, path: Path, options: list[str], study: Study) -> Log:
        found, new = import_.new_rows(parse_import_options(path, options), self._file, study)
        summary = import_.summary(study, found, new, self._file.units, dry_run=True)
        advice = [*import_.bad_rows(found), *found.notes]
        return Log(found.verdicts.observations, new, summary, advice)

    def in_commands(self, text: str) -> str:
        return in_commands(text, self._file.path)

    def _reread(self) -> str:
        """What is wrong with the study file, if anything. Its last sound state then stays."""
        try:
            if self._file.definition is not None:
                self._file = _store.read(self._file.path)
        except (OSError, ValueError) as error:
            return str(error)
        return ""

    def _has_data(self) -> bool:
        return self._written or bool(record_of(Draft(self._study, catch_up=False)).history)

    def _draft(self) -> Draft:
        file = self._file
        if file.definition is not None and not file.storage.exists():
            if self._study.storage and not self._study.storage.exists() and self._has_data():
                raise FileNotFoundError(
                    f"{self._study.storage} is gone, and it held this study's results and budget. "
                    f"Put it back, or give its new place as `storage` in {file.path}. To begin a "
                    "new study instead, start `vabo serve` again."
                )
            self._study = _store.blank(file)
            return Draft(self._study)
        if self._study.storage == file.storage.resolve():
            with suppress(StorageError):  # it may have been replaced, as by a backup
                return Draft(self._study)
        self._study = _store.stored(file)
        return Draft(self._study)


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
