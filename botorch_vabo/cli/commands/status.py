"""`vabo status`: the best reading, the budget and the pending trials."""

from argparse import Namespace
from dataclasses import replace

from botorch_vabo.cli import _leaving, _live, _show, _values
from botorch_vabo.cli._reply import Reply
from botorch_vabo.report import facts


def main(args: Namespace) -> Reply:
    file, study = _live.open_study(args)
    text = "\n\n".join([_show.status_text(study, file.units), *_live.about_best(file, study)])
    reply = Reply(text, _show.status_data(study), _show.exit_code(study))
    if study.finished and not facts.overrun(study):  # the recommendation is slow to work out
        command = f"vabo recommend {file.path} {_values.usage(study.contexts)}".rstrip()
        return replace(reply, text=f"{text}\n\nTo see where to leave the plant: {command}")
    return _leaving.advised(reply, file, study) if study.finished else reply
