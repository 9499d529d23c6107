"""Saying where to leave the plant, once the tuning has stopped."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import asdict, replace

from botorch_vabo._errors import FinishedError
from botorch_vabo.cli._reply import Reply
from botorch_vabo.cli._study_file import StudyFile
from botorch_vabo.problem import Value
from botorch_vabo.report import facts
from botorch_vabo.report.sentences import where_to_leave
from botorch_vabo.study import Study, record_of, where_to_park

Conditions = Mapping[str, Value] | None


def advised(reply: Reply, file: StudyFile, study: Study, context: Conditions = None) -> Reply:
    """The reply, with the advice if no trial is left to run."""
    record = record_of(study)
    accounts = record.accounts
    if not (accounts.overrun or (accounts.stop_reason and not accounts.open)):
        return replace(reply, data={**reply.data, "parking": None})
    parking = where_to_park(record, ended_well=not accounts.overrun, context=context, rounded=True)
    data = {**reply.data, "parking": parking and asdict(parking)}
    return Reply(f"{reply.text}\n\n{where_to_leave(study, parking, file.units)}", data, reply.code)


@contextmanager
def advised_on_error(
    file: StudyFile,
    study: Study,
    context: Conditions = None,
    kinds: tuple[type[BaseException], ...] = (BaseException,),
) -> Iterator[None]:
    try:
        yield
    except kinds as error:
        with suppress(OSError):  # then the study cannot be read, which the error says
            well = isinstance(error, FinishedError) and not facts.overrun(study)
            parking = where_to_park(
                record_of(study), ended_well=well, context=context, rounded=True
            )
            error.add_note(where_to_leave(study, parking, file.units))
        raise
