"""`vabo status`: the best reading, the budget and the pending trials."""

from argparse import Namespace
from dataclasses import replace

from botorch_vabo._system import quoted
from botorch_vabo.cli import _by_hand, _leaving, _show, _twin_status, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.report import facts
from botorch_vabo.report.advice import where_it_stands


def main(args: Namespace) -> Reply:
    file, study = _by_hand.open_study(args)
    twin = _twin_status.described(file, study)
    blocks = [_show.status_text(study, file.units), twin.text, *_by_hand.about_best(file, study)]
    blocks.append(where_it_stands(study, file.units) if facts.history(study) else "")
    if not file.storage.exists():
        blocks.append(f"Nothing is stored at {file.storage}, so this is a new study.")
    text = "\n\n".join(filter(None, blocks))
    reply = Reply(text, {**_show.status_data(study), **twin.data}, _show.exit_code(study))
    if study.finished and not facts.overrun(study):  # the recommendation is slow to work out
        command = f"vabo recommend {quoted(file.path)} {_values.usage(study.contexts)}".rstrip()
        return replace(reply, text=f"{text}\n\nTo see where to leave the plant: {command}")
    return _leaving.advised(reply, file, study) if study.finished else reply
