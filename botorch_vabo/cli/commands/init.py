"""`vabo init`: a commented study file to start from."""

import json
import os
import re
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from botorch_vabo._system import quoted
from botorch_vabo.cli._reply import Reply
from botorch_vabo.cli.study_file import FORMAT_VERSION
from botorch_vabo.problem import MAX_PARAMETERS

if TYPE_CHECKING:
    from botorch_vabo.fmu import Variable

_MOST_LISTED = 100  # variables of each kind; a Modelica model can have thousands

_HEAD = """\
# A study for the `vabo` command. Paths count from the folder of this file.
version = {version}

minimize = {objective}  # the outcome to optimize, or a list of them; or maximize = ...
horizon = 20  # the number of trials
delta = 0.05  # the accepted probability that any budget is overrun
seed = 0

# The knobs to tune. Other forms:
#   gain = {{ low = 0.1, high = 100, log = true }}
#   speed = {{ low = 0, high = 50, step = 5, max_move = 10 }}
#   mode = {{ values = ["eco", "boost"] }}
[parameters]
{parameters}

# Conditions that are measured and cannot be set.
# [contexts]
# weather = {{ low = 20, high = 45 }}

# Known rules between the knobs, which are never broken.
# [[constraints]]
# rule = "speed * gain <= 400"

# One table for each limited outcome.
[limits.{limited}]
{bound}
cost = "quadratic"  # breaking it by s costs s^2; or "linear", or "count"
# max_violation = 2  # no single trial may break it by more
# per = 60  # the cost accrues with time, and is that of so many seconds
# noise = 0.1  # the standard deviation of a reading
# worst_of = ["probe_1", "probe_2"]  # if it is the worst of several readings

{start}

# For the output, and to check the headers of imported tables. Nothing is converted.
[units]
{units}

# For `vabo import`: the headers in your logs, where they differ from the names above.
# [import.columns]
# {limited} = "TT101.PV"
"""
_HOME = """\
# Where the plant runs when nobody tunes it. You vouch for these settings under all conditions:
# tuning starts there, and returns there whenever nothing else is safe enough.
# `vabo run` measures them first. If you tune by hand, record a measurement with `vabo observe`.
"""
# An FMU's own start values are a guess that nobody has vouched for yet.
_FMU_START = """\
# The FMU's start values, which `vabo run` measures first. They must meet every limit.
# If you vouch for them under all conditions, write [home] in place of the next line: tuning
# then returns there whenever nothing else is safe enough, where it would otherwise stop.
[[safe_points]]
"""
_EXAMPLE = {
    "objective": '"power"',
    "parameters": "valve = { low = 200, high = 300 }\nfan = { low = 500, high = 800 }",
    "limited": "temperature",
    "bound": "upper = 331  # or lower = ..., or both\n"
    "budget = 10  # the total cost of violations that you can afford; 0 and inf are allowed",
    "start": _HOME + "[home]\nvalve = 280\nfan = 700\n\n"
    "# Further settings known to meet every limit, or a start that you cannot vouch for always.\n"
    "# [[safe_points]]\n# valve = 270\n# fan = 720",
    "units": 'fan = "rpm"\npower = "W"\ntemperature = "K"',
}
_PLANTS = """
# For `vabo run`, name one plant. To run the experiments by hand, use `vabo ask` and `vabo tell`.

# [live]  # `vabo check` reads every channel, and writes nothing
# url = "opc.tcp://127.0.0.1:4840"  # or "modbus://127.0.0.1:502", or "epics://"
# settle = { window = 60, timeout = 1800 }  # seconds
# [live.parameters]  # rate: units a second
# valve = { write = "ns=2;s=Valve.SP", read = "ns=2;s=Valve.PV", tolerance = 1, rate = 0.5 }
# fan = { write = "ns=2;s=Fan.SP", rate = 2 }
# [live.outcomes]
# power = { read = "ns=2;s=Power" }
# temperature = { read = "ns=2;s=Discharge" }

# [function]
# call = "plant.py:measure"  # takes a dict of settings, and returns a dict of readings

# [program]
# command = ["./simulate", "--valve", "{valve}"]  # prints its readings as a JSON object

# [fmu]
# path = "model.fmu"
# stop_time = 3600
"""
_TWIN = """
# A twin is a model of the plant that is roughly right. `vabo simulate` runs it, at no cost, and
# the study trusts it as far as the plant bears it out.
# [twin]
# runs = 200
# lacks = []  # the knobs, conditions and outcomes that it does not have
# [twin.function]  # or [twin.fmu] or [twin.program], with the keys of such a plant
# call = "model.py:simulate"
# [twin.names]  # where the twin's names differ
# {limited} = "sensor.T"
"""
_FMU = """
# An FMU is native code that runs with your rights.
[fmu]
path = {path}
{stop_time}
# settle = {{ window = 600, relative = 1e-4 }}  # end early, and fail a trial that does not settle

# An outcome is the final value of the variable of that name, unless it is listed here.
# [fmu.outcomes]
# {limited} = {{ statistic = "max" }}

# Variables that can be read:
{readable}
"""


def init(args: Namespace) -> Reply:
    path = args.study
    if path.suffix.lower() == ".fmu":
        raise ValueError(f"To start from an FMU, write: vabo init --fmu {quoted(path)}")
    if path.exists():
        raise ValueError(f"{path} already exists, and is never overwritten. Give another name.")
    if args.fmu is None:
        text = _HEAD.format(version=FORMAT_VERSION, **_EXAMPLE) + _PLANTS + _TWIN.format(**_EXAMPLE)
        advice = "Replace its example with your own knobs, limits and home."
    else:
        text = _from_fmu(args.fmu, path.parent)
        advice = "Fill in each line marked TODO, and check the objective, knobs and safe start."
    with path.open("x", encoding="utf-8") as file:
        file.write(text)
    return Reply(f"Wrote {path}. {advice}", {"path": path})


def _from_fmu(fmu: Path, folder: Path) -> str:
    from botorch_vabo.fmu import open_archive, variables_of

    archive = open_archive(fmu)
    numeric = [
        v
        for v in variables_of(archive).values()
        if v.type not in ("String", "Binary", "Clock") and not v.shape
    ]
    knobs = [v for v in numeric if v.settable and v.causality in ("input", "parameter")]
    knobs.sort(key=lambda v: (not _is_bounded(v), v.causality != "input"))
    readable = [v for v in numeric if v.causality in ("output", "local")]
    readable.sort(key=lambda v: v.causality != "output")
    if not knobs or not readable:
        lacks = "parameter or input to tune" if not knobs else "variable to read"
        raise ValueError(f"{fmu} has no numerical {lacks}.")
    chosen = [v for v in knobs if _is_bounded(v)][:MAX_PARAMETERS]
    objective, limited = readable[0], readable[:2][-1]
    lines = (
        [] if chosen else ["# TODO: choose the knobs, and give each its range and a safe value."]
    )
    lines += [f"{'' if v in chosen else '# '}{_knob(v)}" for v in knobs[:_MOST_LISTED]]
    named = dict.fromkeys([*chosen, objective, limited])
    head = _HEAD.format(
        version=FORMAT_VERSION,
        objective=_toml(objective.name),
        parameters="\n".join([*lines, *_omitted(knobs)]),
        limited=_key(limited.name),
        # No FMU can know what its owner can afford, so the file does not run until they say.
        bound="# upper = ...  # TODO: or lower = ..., or both\n"
        "# budget = ...  # TODO: the total cost of violations that you can afford",
        start=_FMU_START + "\n".join(_start(v, tuned=v in chosen) for v in knobs[:_MOST_LISTED]),
        units="\n".join(f"{_key(v.name)} = {_toml(v.unit)}" for v in named if v.unit),
    )
    try:
        path = Path(os.path.relpath(fmu.resolve(), folder.resolve()))
    except ValueError:  # it is on another drive
        path = fmu.resolve()
    default = archive.description.defaultExperiment
    stop_time = "# stop_time = ...  # TODO: seconds of model time"
    if default is not None and default.stopTime is not None:
        seconds = float(default.stopTime) - float(default.startTime or 0)
        stop_time = f"stop_time = {_toml(seconds)}  # seconds of model time"
    variables = [f"#   {_key(v.name)}{_remark(v)}" for v in readable[:_MOST_LISTED]]
    plant = _FMU.format(
        path=_toml(path.as_posix()),
        stop_time=stop_time,
        limited=_key(limited.name),
        readable="\n".join([*variables, *_omitted(readable)]),
    )
    return head + plant + _TWIN.format(limited=_key(limited.name))


def _is_bounded(variable: "Variable") -> bool:
    """Whether the FMU gives a range that is meant, and not just that of the number type."""
    low, high = variable.min, variable.max
    return low is not None and high is not None and -1e9 < low < high < 1e9


def _knob(variable: "Variable") -> str:
    if variable.type == "Boolean":
        spec = "values = [false, true]"
    else:
        step = "" if variable.type in ("Real", "Float32", "Float64") else ", step = 1"
        spec = f"low = {_toml(variable.min)}, high = {_toml(variable.max)}{step}"
    return f"{_key(variable.name)} = {{ {spec} }}{_remark(variable)}"


def _start(variable: "Variable", *, tuned: bool) -> str:
    line = f"{_key(variable.name)} = {_toml(variable.start)}"
    return line if tuned and variable.start is not None else f"# {line}"


def _remark(variable: "Variable") -> str:
    text = f"{variable.description or ''} {f'[{variable.unit}]' if variable.unit else ''}"
    text = " ".join("".join(c if c.isprintable() else " " for c in text).split())
    return f"  # {text[:120]}" if text else ""


def _omitted(variables: list["Variable"]) -> list[str]:
    more = len(variables) - _MOST_LISTED
    return [f"# ... and {more} more"] if more > 0 else []


def _key(name: str) -> str:
    return name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _toml(name)


def _toml(value: Any) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "..." if value is None else json.dumps(value, ensure_ascii=False)
