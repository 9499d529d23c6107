"""A log that is uploaded, and read for a preview. It is imported as that preview showed it."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from botorch_vabo import _system
from botorch_vabo._checks import located
from botorch_vabo.problem import is_in_range, text_of
from botorch_vabo.study import new_surprises
from botorch_vabo.web._entries import Typed
from botorch_vabo.web._notices import Notice
from botorch_vabo.web._source import Source
from botorch_vabo.web._stamps import MEASUREMENT, stamp
from botorch_vabo.web._wording import in_the_upload_form

_TICKS = ("steady", "skip-bad")
_MOST_NAMED = 5


class Upload(NamedTuple):
    """The latest is kept, so that it can be read again with other ticks. Its name is only shown."""

    name: str
    content: bytes
    key: str


def preview(source: Source, upload: Upload, typed: Typed) -> Notice:
    name, typed = upload.name, {**typed, "kept": upload.key, "kept_name": upload.name}
    with TemporaryDirectory(prefix="vabo-") as folder:
        path = Path(folder, "log")
        try:
            options = [f"--{tick}" for tick in _TICKS if tick in typed]
            with located("Further options"):
                options += _system.split_words(typed.get("options", ""))
            path.write_bytes(upload.content)
            now = source.snapshot()
            log = source.read_log(path, options, now.study)
        except (OSError, ValueError) as error:
            lines = in_the_upload_form("\n".join([str(error), *getattr(error, "__notes__", [])]))
            return Notice(
                kind="mistake", lines=lines.replace(str(path), name).splitlines(), typed=typed
            )
    surprises = new_surprises(now.record, now.record.with_trials(log.new), log.new)
    doubts = ["\n".join(map(in_the_upload_form, log.advice))] * bool(log.advice)
    doubts += [f"Check this: {doubt}" for doubt in surprises[:_MOST_NAMED]]
    if more := surprises[_MOST_NAMED:]:
        doubts.append(f"Further readings that stand out: {len(more)}.")
    for knob_name, knob in now.record.problem.inputs.items():
        values = ({**trial.parameters, **trial.context}[knob_name] for trial in log.new)
        if outside := [value for value in values if not is_in_range(knob, value)]:
            doubts.append(
                f"Check this: {knob_name} is outside its range in {len(outside)} of these, "
                f"such as {text_of(outside[0], 12)}."
            )
    return Notice(
        kind="preview",
        lines=[
            f"{name}: {log.summary[0]}",
            *(line for line in log.summary[1:] if line not in log.advice),
        ],
        warnings=doubts,
        typed={**typed, "stamp": stamp(now.record, MEASUREMENT)},  # that of what it was read for
        log=log,
    )
