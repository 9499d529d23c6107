"""Saying where to leave the plant, once the tuning has stopped."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace

from botorch_vabo._errors import AlreadyRunningError, FinishedError
from botorch_vabo.cli import _store
from botorch_vabo.cli._reply import Reply
from botorch_vabo.cli.study_file import StudyFile
from botorch_vabo.problem import Value
from botorch_vabo.report.advice import Advice, where_it_stands, where_to_leave
from botorch_vabo.study import PARKED, Study, record_of

Conditions = Mapping[str, Value] | None


def advised(reply: Reply, file: StudyFile, study: Study, *, after_run: bool = False) -> Reply:
    """The reply, with the advice if no trial is left to run. A run also says where the plant is."""
    accounts = record_of(study).accounts
    if not (accounts.overrun or (accounts.stop_reason and not accounts.open)):
        text = reply.text + f"\n\n{where_it_stands(study, file.units)}" * after_run
        return replace(reply, text=text, data={**reply.data, "parking": None})
    advice = _advice(file, study, None, ended_well=True, after_run=after_run)
    data = {**reply.data, "parking": advice.parking and asdict(advice.parking)}
    return Reply(f"{reply.text}\n\n{advice.text}", data, reply.code)


@contextmanager
def advised_on_error(
    file: StudyFile,
    study: Study,
    context: Conditions = None,
    kinds: tuple[type[BaseException], ...] = (BaseException,),
    *,
    after_run: bool = False,
) -> Iterator[None]:
    try:
        yield
    except AlreadyRunningError:
        raise  # the other run sees to the plant
    except kinds as error:
        with suppress(OSError):  # then the study cannot be read, which the error says
            well = isinstance(error, FinishedError)
            advice = _advice(file, study, context, ended_well=well, after_run=after_run)
            notes = getattr(error, "__notes__", [])
            if study.standing is not None:  # the advice says so, with units
                notes = [note for note in notes if not note.startswith(PARKED)]
            error.__notes__ = [*notes, advice.text]
        raise


def _advice(
    file: StudyFile, study: Study, context: Conditions, *, ended_well: bool, after_run: bool
) -> Advice:
    changed = _store.changed_by_now(file, study)
    advice = where_to_leave(
        study, file.units, ended_well=ended_well, context=context, changed=changed
    )
    if after_run and not advice.says_where_it_stands:
        return replace(advice, text=f"{where_it_stands(study, file.units)}\n{advice.text}")
    return advice
