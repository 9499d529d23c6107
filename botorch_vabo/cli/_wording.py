"""The library's messages name its methods. The command names commands and keys instead."""

import re
from pathlib import Path

from botorch_vabo._system import quoted

_COMMAND_FOR = {
    "`add_observation`": "`vabo observe`",
    "`ask(current=...)`": "`vabo ask --current`",
    "`run(current=...)`": "`vabo run --current`",
    "`correct(trial, veto=False)`": "`vabo correct --no-veto`",
    "Name a `home` with `extend`": "Add [home] to the study file and run `vabo extend`",
    "Accept a larger budget or delta with `extend`": (
        "Raise `budget` or `delta` in the study file, and run `vabo extend`"
    ),
    "Accept a budget above what is spent with `extend`": (
        "Raise `budget` in the study file above what is spent, and run `vabo extend`"
    ),
    "state the limit's `typical_range` or `noise`, or `lengthscales`; use finer steps;": (
        "give the limit a `typical_range` or `noise`, or a knob a `lengthscale` or a finer `step`, "
        "in the study file and run `vabo revise`;"
    ),
    "Longer `lengthscales`, if you know them,": "A longer `lengthscale` of a knob, if you know it,",
    "`smooth=True` on the limit": "`smooth = true` on the limit, and `vabo revise`",
    "`extend` the budget or delta": "raise `budget` or `delta` there and run `vabo extend`",
    "`revise` the study to add": "edit the study file and run `vabo revise` to add",
    "as a `context`": "under [contexts]",
    "To change those, use `revise`": "To change those, edit the study file and run `vabo revise`",
    "`clear_simulations`": "`vabo simulate --clear` on the stored study (the .db file)",
    "`simulate` resumes": "`vabo simulate` resumes",
    "Give its reading as a Trace, or state the limit's `duration`": (
        "Give its log with --trace. With a `duration` on the limit, a number would do"
    ),
    "`tell`": "`vabo tell`",
    "`fail`": "`vabo tell --failed`",
    "`cancel`": "`vabo cancel`",
    "`correct`": "`vabo correct`",
    "`extend`": "`vabo extend`",
    "`on_pending` of `run`": "`vabo run --pending`",
}
_CORRECTION = re.compile(
    r"`correct\((study\.observations\[)?(\d+)\]?, "
    r"(?:\{['\"](.*)['\"]: \.\.\.\}|tripped=True)\)`"
)


def in_commands(text: str, study: Path | str = "STUDY") -> str:
    def correction(call: re.Match[str]) -> str:
        which = f"{call[2]}{' --observation' * bool(call[1])}"
        return (
            f"`vabo correct {quoted(study)} {which} {f'{call[3]}=...' if call[3] else '--tripped'}`"
        )

    for method, command in _COMMAND_FOR.items():
        text = text.replace(method, command)
    return _CORRECTION.sub(correction, text)
